"""Feasible dual points of the whole problem, from the sums of one pass."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ..._core.arrays import Array, inner, norm
from ..._core.gap import Slacks, fenchel_slack
from ..._core.rounding import EPS, allowance, displacement
from ..._penalties.term import Near, Term
from .summary import SCALES, Summary, Survey


class Duals:
    """As in memory, a ridge gives one bound and the rest of the penalty another. False if there is none."""

    def __init__(self, term: Term, survey: Survey, intercept: bool) -> None:
        self._survey, self._intercept = survey, intercept
        self._terms = [term, term.unridged][: 2 if term.ridge else 1] if term.has_conjugate else []

    def __bool__(self) -> bool:
        return bool(self._terms)

    def _shift(self, point: Array) -> float:
        """How far rounding moves the prediction."""
        return displacement(norm(self._survey.lengths * point))

    def noise(self, point: Array, at: Summary) -> float:
        """How far rounding moves the gradient's entry for a column of length 1."""
        return 1e-12 * math.sqrt(at.dual_square) + 4 * self._shift(point)

    def rounding(self, point: Array, at: Summary, objective: float) -> float:
        return allowance(objective, 2 * EPS, self._shift(point), math.sqrt(at.dual_square))

    def slacks(self, point: Array, near: Near, at: Summary, penalty: float) -> Iterator[Slacks]:
        """`point` is the trial point of `at`, and `near.x` the same in its own shape."""
        lengths = self._survey.lengths
        noise = self.noise(point, at)
        drift = abs(at.dual_gradient[-1]) if self._intercept else 0.0
        if drift > noise * lengths[-1]:
            return
        for term in self._terms:
            correlation, leftover = -at.dual_gradient[:-1], drift * abs(point[-1])
            if directions := term.directions:
                # The dual must be blind to what the penalty ignores. Only rounding may be projected away.
                basis, amounts = directions.basis, directions.basis.T @ correlation
                sizes = abs(basis).T @ lengths[:-1] if scipy.sparse.issparse(basis) else norm(lengths[:-1])
                is_rounding = np.abs(amounts) <= noise * sizes
                if (directions.refused(amounts) & ~is_rounding).any():
                    continue
                correlation = correlation - basis @ (amounts * is_rounding)
                leftover += float(np.abs(amounts * is_rounding) @ np.abs(basis.T @ point[:-1]))
            correlation = correlation.reshape(near.x.shape)
            for scale, conjugate in term.conjugates(correlation, near):
                slack = fenchel_slack(penalty, conjugate, scale * inner(correlation, near.x)) + leftover
                yield Slacks(_chord(at.slacks, scale), slack).shrunk(at.feasible, Slacks(at.value, penalty))


def _chord(slacks: Array, scale: float) -> float:
    """The slack is convex in the scale, so the chord between its neighbours lies above it."""
    right = max(int(np.searchsorted(SCALES, scale)), 1)
    ends = slice(right - 1, right + 1)
    if not np.isfinite(slacks[ends]).all():
        return math.inf
    return max(float(np.interp(scale, SCALES[ends], slacks[ends])), 0.0)
