"""½‖x − y‖² + g(x) with an exact prox, which is the answer."""

from .._core.arrays import Array, copy, double, namespace, norm
from .._core.gap import Slacks, duality_gap
from .._core.rounding import allowance
from .._core.run import Assessment, Run
from .._problem.data_term import DataTerm, Evaluation
from .._problem.linear_map import Identity
from .._problem.problem import Problem
from .base import Request, Solver


class Finished(Run):
    """A run whose answer was found before its first step."""

    default_max_iter, patience = 1, 0

    def __init__(self, x: Array, seen: Assessment) -> None:
        self._x, self._seen = x, seen._replace(at_rounding=True)

    def step(self) -> None:
        pass

    def answer(self) -> Array:
        return copy(self._x)

    def assess(self) -> Assessment:
        return self._seen


def _start(problem: Problem, request: Request) -> Run:
    """In double precision; single-precision data gets the rounded answer and its own gap."""
    xp = namespace(problem.A.y)
    given = xp.reshape(problem.A.y, problem.A.zero.shape)
    y = double(given)
    wide = Problem(DataTerm(Identity(y, y)), problem.penalty)
    term = wide.term
    exact = term.prox(copy(y), 1.0)
    x = exact if y is given else xp.asarray(exact, dtype=given.dtype)
    penalty, residual = term.value(exact, inside=True), exact - y
    objective = least = norm(residual) ** 2 / 2 + penalty
    if x is not exact:
        objective = wide.loss.value(double(x)) + term.value(double(x), inside=True)
    if not term.is_own:
        return Finished(x, Assessment(objective, first_order=0.0))
    # Without a certificate the term only clips and shrinks, and rounding is all of the error.
    at = Evaluation(exact, residual, residual)
    slacks = wide.certificate.slacks(exact, at, penalty) if wide.certificate else [Slacks(0.0, 0.0)]
    gap = duality_gap(least, slacks, allowance(objective) + max(objective - least, 0.0))
    return Finished(x, Assessment(objective, gap, is_zero=problem.is_zero(objective)))


SOLVER = Solver(
    "prox",
    lambda problem: problem.A.is_identity and problem.data.is_plain and not problem.term.iterative,
    _start,
)
