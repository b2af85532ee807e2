"""The first-order methods for sums, as rows of the table."""

from collections.abc import Callable
from functools import partial

from ..._core.clock import SECOND
from ..._core.run import Run
from ..._problem.lifted.direct import product_cost
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.parts import QuadraticPart
from ..._problem.problem import Problem
from ..base import Request, Solver
from . import admm, generalised, pareto, photons, rows, stencil
from .run import Method, SumRun

_ILL_CONDITIONED, _BEHIND_DIFFERENCES = 1e-3, 5000  # A smooth gain, and the iterations below it.
_TO_A_VERTEX = 15 * admm.QUICK  # Iterations, where all terms are piecewise linear or quadratic.
# The least in which ADMM usually certifies a sum, and a vertex (`benchmarks.medium`).
_LEAST_GRACE, _LEAST_FOR_A_VERTEX = 0.03 * SECOND, 0.25 * SECOND
_PROGRAMME_GRACE = 30 * SECOND


def _special(
    name: str, applies: Callable[[Problem], object], start: Callable[[Problem, Request], Run]
) -> Solver:
    """A method for one pattern of terms. ADMM goes on from where it ends."""
    return Solver(
        name,
        lambda problem: problem.needs_splitting and bool(applies(problem)),
        start,
        rounds=False,
        is_finite=True,
    )


def _for_form(name: str, method_for: Callable[[LiftedProblem], Method | None]) -> Solver:
    def method(problem: Problem) -> Method | None:
        return problem.derived(LiftedProblem).derived(method_for)

    return _special(name, method, lambda problem, request: SumRun(method(problem), problem, request))  # type: ignore[arg-type]


def _start_admm(problem: Problem, request: Request) -> Run:
    if request.method is not None:
        raise ValueError(
            "method must be None here: the paper's methods need a smooth loss, and a penalty with a prox"
        )
    return SumRun(admm.guesses, problem, request)


def _grace(problem: Problem) -> float:
    """The cost of the iterations that ADMM is expected to need at the least.

    It is slow to find a vertex, and slow behind high differences. On a linear or quadratic programme it is
    slower still, and needs a factorisation to certify anything.
    """
    form, iterations, least = problem.derived(LiftedProblem), admm.QUICK, _LEAST_GRACE
    if all(part.piecewise or part.is_polytope or isinstance(part, QuadraticPart) for part in form.parts):
        has_rows = any(not part.is_identity for part in form.constraints.parts)
        if form.loss.loss.is_absent and (form.is_rigid or has_rows):
            return _PROGRAMME_GRACE
        iterations, least = _TO_A_VERTEX, _LEAST_FOR_A_VERTEX
    if any(link.is_along_lines and link.smooth_gain < _ILL_CONDITIONED for link in form.links):
        iterations = _BEHIND_DIFFERENCES
    return max(iterations * product_cost(form), least)


PARETO = _special(
    "working sets",
    pareto.applies,
    lambda problem, request: SumRun(partial(pareto.guesses, problem), problem, request),
)
STENCIL = _for_form("primal-dual", stencil.method_for)
GENERALISED = _for_form("primal-dual", generalised.method_for)
PHOTONS = _for_form("primal-dual", photons.method_for)
ROWS = _for_form("dual ascent", rows.method_for)
ADMM = Solver(
    "splitting",
    lambda problem: problem.needs_splitting,
    _start_admm,
    takes_method=True,
    rounds=False,
    has_rivals=True,
    grace=_grace,
)
