"""The two routes for Dask arrays. What neither takes goes to the default method, with passes as products."""

from ..._core.run import Run, Yielded
from ..._core.stages import Stage, Staged
from ..._problem.problem import Problem
from ..base import Request, Solver
from .columns import MAX_COLUMNS
from .newton import newton_steps
from .products import rows_of
from .triangle import Triangle


def _sums_by_rows(problem: Problem) -> bool:
    if not problem.A.is_distributed:
        return False
    weights = rows_of(problem.A).weights
    return problem.data.family.kind.by_rows and (weights is None or weights.ndim == 1)


def _shrinks(problem: Problem) -> bool:
    is_quadratic = _sums_by_rows(problem) and problem.data.family.kind.quadratic
    return is_quadratic and rows_of(problem.A).shape[1] + problem.A.columns <= MAX_COLUMNS + 1


def _has_hessian(problem: Problem) -> bool:
    if not _sums_by_rows(problem):
        return False
    rows = rows_of(problem.A)
    return rows.y.ndim == 1 and "c" not in (rows.dtype.kind, rows.y.dtype.kind)


def shrunk(problem: Problem) -> Problem:
    return Problem(problem.data.derived(Triangle.of).data, problem.penalty)


def _start_on_triangle(problem: Problem, request: Request) -> Run:
    """The intercept follows from the means."""
    stage = Stage(
        lambda _: request.delegate(shrunk(problem), request._replace(lipschitz=None)), label=lambda _: QR.name
    )
    intercept = problem.data.derived(Triangle.of).intercept if problem.data.intercept else None
    return Staged(lambda _: iter([stage]), request.tol, intercept=intercept)


def _start_newton(problem: Problem, request: Request) -> Run:
    return Yielded(newton_steps(problem, request), patience=8, confirmations=1)


QR = Solver("dask qr", _shrinks, _start_on_triangle, takes_method=True)
NEWTON = Solver("dask newton", _has_hessian, _start_newton, is_finite=True)
