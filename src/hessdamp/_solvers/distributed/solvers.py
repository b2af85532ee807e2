"""The two routes for Dask arrays. What neither takes goes to the default method, with passes as products."""

from typing import Any

from ..._core.run import Relay
from ..._methods.damped import Damped
from ..._problem.problem import Problem
from ..base import Request, Solver
from .columns import MAX_COLUMNS
from .newton import NewtonRun, TooManyColumns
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


class _Shrunk(Relay):
    """A run on the triangle, whose intercept follows from the means."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(request.delegate(shrunk(problem), request._replace(lipschitz=None)))
        self._data = problem.data

    def intercept(self) -> Any:
        return self._data.derived(Triangle.of).intercept(self.answer()) if self._data.intercept else 0.0


class _Newton(Relay):
    """Newton's method while its Hessian is small enough, then the default method from the same point."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(NewtonRun(problem, request))
        self._problem, self._request = problem, request

    def step(self) -> None:
        try:
            super().step()
        except TooManyColumns:
            x0 = self.answer() if self.products else self._request.x0
            self._hand_to(
                self._request.delegate(self._problem, self._request._replace(x0=x0, method=Damped()))
            )
            super().step()


QR = Solver("dask qr", _shrinks, _Shrunk, takes_method=True)
NEWTON = Solver("dask newton", _has_hessian, _Newton)
