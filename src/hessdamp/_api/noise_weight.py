"""Choose the penalty's weight behind any A, for white Gaussian noise in y.

The weight minimises an estimate of the error of the prediction Ax. With a known noise level that estimate
comes from two independent copies of y, as in `deblur`. An unknown level is estimated first, from the residual
and the degrees of freedom of the fit that generalised cross-validation prefers (Golub, Heath and Wahba 1979).
"""

import math
from dataclasses import replace

import numpy as np

from .._core import checks
from .._core.arrays import Array, deviation, double, inner, is_complex, random_like
from .._penalties.base import with_lam
from .._penalties.custom import PenaltyLike
from .._problem.data_term import DataTerm
from .._problem.problem import Problem
from .weight_search import MOST_DOUBLINGS, NUDGE, RoughFits, lowest

_FIRST_WEIGHT = 0.6  # In units of the noise that A* passes to one entry of x; the same as for denoising.
_FIRST_NOISE = 0.05  # Of y's deviation. It only says where the search begins.
_SCORED_ENTRIES, _MOST_COPIES = 2**12, 8  # A short y is copied several times, to steady the score.
# Plain cross-validation often prefers a fit through all of y. It counts the degrees of freedom so many times
# instead (Kim and Gu 2004).
_INFLATION = 1.4


def weight_for_noise(data: DataTerm, penalty: PenaltyLike | None, noise: object) -> float:
    """`noise` is a standard deviation, or "estimate"."""
    if isinstance(noise, str):
        checks.choice("noise", noise, ("estimate",))
    else:
        noise = checks.number("noise", noise, strict=True)
    if not data.family.kind.quadratic:
        raise ValueError(
            f"noise chooses a weight only for the squared loss, not the {data.family.kind.name} loss"
        )
    if data.A.is_distributed or not isinstance(data.y, np.ndarray):
        raise TypeError("noise chooses a weight only for NumPy arrays in memory")
    search = _Search(data, with_lam(penalty, 1.0))  # type: ignore[arg-type]
    if not search.count:
        return 1.0  # A is zero, and every weight has the same answer.
    if isinstance(noise, float):
        return search.for_level(noise, search.first_weight(noise))
    return search.for_level(*search.estimated_level())


class _Search:
    """Its residuals and noise are times the roots of the sample weights, so that all have one level."""

    def __init__(self, data: DataTerm, penalty: PenaltyLike) -> None:
        self._data, self._penalty, weights = data, penalty, data.loss.weights
        roots = 1.0 if weights is None else np.sqrt(double(weights))
        self._is_seen = (data.A.forward(random_like(data.A.zero)) != 0) & (roots > 0)
        self._units = self._is_seen / np.where(self._is_seen, roots, 1.0)  # From such a noise to one of y.
        self.count = int(self._is_seen.sum())
        self._gain = math.sqrt(float(data.A.column_squares.mean()) * np.mean(roots**2))
        copies = min(max(_SCORED_ENTRIES // max(self.count, 1), 1), _MOST_COPIES)
        # Opposite signs in turn cancel most of the score's own noise. The seed is unlike any user's.
        unit = self._is_seen / math.sqrt(2 if is_complex(data.y) else 1)
        self._noises = [
            (-1) ** i * unit * random_like(double(data.y), 0x5EED + i // 2) for i in range(copies)
        ]

    def first_weight(self, level: float) -> float:
        return _FIRST_WEIGHT * level * self._gain

    def _fits(self, noise: Array | float) -> RoughFits:
        data = self._data
        noisier = replace(data, source=(data.y + self._units * noise).astype(data.y.dtype))
        return RoughFits(noisier, lambda lam, data: Problem(data, with_lam(self._penalty, lam)))

    def _residual(self, fits: RoughFits, lam: float) -> Array:
        return self._units * double(fits.data.loss.gradient(fits.prediction(lam)))

    def for_level(self, level: float, first: float) -> float:
        copies = [(self._fits(NUDGE * level * noise), noise) for noise in self._noises]

        def score(lam: float) -> float:
            misses = (
                self._residual(fits, lam) / level + (NUDGE + 1 / NUDGE) * noise for fits, noise in copies
            )
            return sum(inner(miss, miss) for miss in misses) / (self.count * len(copies))

        return lowest(score, first) / (1 + NUDGE**2)  # The fitted copy is noisier, and wants more weight.

    def estimated_level(self) -> tuple[float, float]:
        """With the weight at which it was found. A nudge of y shows the degrees of freedom (Girard 1989)."""
        plain, levels = self._fits(0.0), {}

        def score(lam: float) -> float:
            residual, left = self._residual(plain, lam), 0.0  # The share of the degrees of freedom.
            if not (square := inner(residual, residual) / self.count):
                return math.inf
            for noise in self._noises:
                nudged = self._fits(NUDGE * math.sqrt(square) * noise)
                nudged.x = plain.x
                change = (residual - self._residual(nudged, lam)) / (NUDGE * math.sqrt(square))
                left += inner(change, noise) / (inner(noise, noise) * len(self._noises))
            if (counted := 1 - _INFLATION * (1 - left)) <= 0:
                return math.inf
            levels[lam] = math.sqrt(square / left)
            return math.log(square / counted**2)

        level = _FIRST_NOISE * (deviation(double(self._data.y)[self._is_seen]) or 1.0)
        first = self.first_weight(level)
        for _ in range(MOST_DOUBLINGS):
            if score(first) < math.inf:
                best = lowest(score, first)
                return levels[min(levels, key=lambda lam: abs(math.log(lam / best)))], best
            first *= 4
        return level, self.first_weight(level)  # y is fitted exactly throughout.
