"""The duality gap of the whole problem, from the sums of one pass."""

import math
from typing import Any

import numpy as np

from ..._core.arrays import Array, inner, norm
from ..._penalties.squared_l2 import split_ridge
from ..._penalties.term import Term
from .summary import SCALES, Summary, Survey

_EPS = float(np.finfo(float).eps)


class Gap:
    """As in memory, a ridge gives one bound and the rest of the penalty another. False if there is none."""

    def __init__(self, term: Term, survey: Survey, intercept: bool) -> None:
        rest, ridge = split_ridge(term)
        self._survey, self._intercept = survey, intercept
        self._routes: list[tuple[Term, Any]] = [(term, None)] if ridge and term.certifiable else []
        if rest.certifiable:
            self._routes.append((rest, rest.null_basis()))

    def __bool__(self) -> bool:
        return bool(self._routes)

    def blur(self, point: Array) -> float:
        """How far rounding moves the prediction."""
        return 2 * _EPS * norm(self._survey.lengths * point)

    def noise(self, point: Array, at: Summary) -> float:
        """How far rounding moves the gradient's entry for a column of length 1."""
        return 1e-12 * math.sqrt(at.dual_square) + 4 * self.blur(point)

    def rounding(self, point: Array, at: Summary, objective: float) -> float:
        blur = self.blur(point)
        return blur * (math.sqrt(at.dual_square) + blur) + 8 * _EPS * abs(objective)

    def lower_bound(self, point: Array, x: Array, at: Summary, penalty: float) -> float:
        """A number below the optimum. `point` is the trial point of `at`, and x the same in its own shape."""
        lengths, objective = self._survey.lengths, at.value + penalty
        noise = self.noise(point, at)
        drift = abs(at.dual_gradient[-1]) if self._intercept else 0.0
        if drift > noise * lengths[-1]:
            return 0.0
        least = objective
        for term, basis in self._routes:
            pull, leftover = -at.dual_gradient[:-1], drift * abs(point[-1])
            if basis is not None:
                # The dual must be blind to what the penalty ignores. Only rounding may be projected away.
                amounts = basis.T @ pull
                if (np.abs(amounts) > noise * (abs(basis).T @ lengths[:-1])).any():
                    continue
                pull = pull - basis @ amounts
                leftover += float(np.abs(amounts) @ np.abs(basis.T @ point[:-1]))
            pull = pull.reshape(x.shape)
            for scale, conjugate in term.conjugates(pull):
                slack = max(penalty + conjugate - scale * inner(pull, x), 0.0) + 4e-16 * abs(conjugate)
                least = min(least, slack + _chord(at.slacks, scale) + leftover)
        # The dual objective is concave and not negative at zero, so a shrunk dual keeps its share.
        return float(at.feasible * (objective - least) - self.rounding(point, at, objective))


def _chord(slacks: Array, scale: float) -> float:
    """The slack is convex in the scale, so the chord between its neighbours lies above it."""
    right = max(int(np.searchsorted(SCALES, scale)), 1)
    ends = slice(right - 1, right + 1)
    if not np.isfinite(slacks[ends]).all():
        return math.inf
    return max(float(np.interp(scale, SCALES[ends], slacks[ends])), 0.0)
