"""½‖x − y‖² + g(x) with an exact prox, which is the answer."""

from .._core.arrays import Array, copy, double, namespace, norm
from .._core.run import Assessment, Run
from .._losses.squared import SquaredLoss
from .._penalties.term import Term
from .._problem.certificate import Certificate
from .._problem.linear_map import Identity
from .._problem.problem import Evaluation, Problem


class ProxRun(Run):
    """`term` is fitted to double precision; single-precision data gets the rounded answer and its own gap."""

    default_max_iter = 1

    def __init__(self, y: Array, term: Term) -> None:
        self._y, self._term = y, term
        self._seen: Assessment | None = None

    def step(self) -> None:
        if self._seen is not None:
            return
        xp, y, term = namespace(self._y), double(self._y), self._term
        problem = Problem(Identity(y, y), SquaredLoss(y, None), term)
        exact = term.prox(copy(y), 1.0)
        self._x = exact if y is self._y else xp.asarray(exact, dtype=self._y.dtype)
        penalty, residual = term.value(exact, inside=True), exact - y
        objective = least = norm(residual) ** 2 / 2 + penalty
        if self._x is not exact:
            objective = problem.loss.value(double(self._x)) + term.value(double(self._x), inside=True)
        if not term.trusted:
            self._seen = Assessment(objective, None, 0.0)
            return
        # Without a certificate the term only clips and shrinks, and rounding is all of the error.
        certificate = Certificate(problem)
        gap = certificate.gap(exact, Evaluation(exact, residual, residual), penalty) if certificate else 0.0
        gap = min(gap, least) + max(objective - least, 0.0) + 1e-15 * objective
        negligible = objective <= float(xp.finfo(self._y.dtype).eps) ** 1.5 * problem.baseline
        self._seen = Assessment(objective, gap, 0.0, negligible, exhausted=True)

    def answer(self) -> Array:
        return copy(self._x)

    def assess(self) -> Assessment:
        assert self._seen is not None
        return self._seen
