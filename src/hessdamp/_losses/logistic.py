"""The logistic loss."""

import numpy as np

from .._core.arrays import Array, extremes, namespace
from .base import Loss

_FEW = 300  # Up to here one call is quicker than several vectorised ones.


class LogisticLoss(Loss):
    """φ = log(1 + exp(−y·prediction)) for labels y of ±1."""

    max_curvature = 0.25

    def value(self, prediction: Array) -> float:
        return self._total(_softplus(-self.y * prediction))

    def gradient(self, prediction: Array) -> Array:
        return self._weighted(-self.y * _sigmoid(-self.y * prediction))

    def curvature(self, prediction: Array) -> Array:
        xp = namespace(prediction)
        decay = xp.exp(-xp.abs(prediction))
        return self._weighted(decay / (1 + decay) ** 2)

    def slack(self, prediction: Array, dual: Array) -> float:
        xp = namespace(dual)
        doubt = -self.y * self._unweighted(dual)
        lowest, highest = extremes(doubt)
        if lowest < -1e-14 or highest > 1 + 1e-14:
            return float("inf")
        if lowest <= 0 or highest >= 1:
            doubt = xp.clip(doubt, 1e-300, 1 - 2e-16)
        margin = self.y * prediction
        # The Kullback-Leibler divergence from the model's own doubt, σ(−margin).
        return self._total(
            doubt * (xp.log(doubt) + margin) + (1 - doubt) * xp.log1p(-doubt) + _softplus(-margin)
        )


def _softplus(t: Array) -> Array:
    if isinstance(t, np.ndarray) and t.size <= _FEW:
        return np.logaddexp(0, t)
    xp = namespace(t)
    magnitude = xp.abs(t)
    return (t + magnitude) / 2 + xp.log1p(xp.exp(-magnitude))


def _sigmoid(t: Array) -> Array:
    xp = namespace(t)
    with np.errstate(over="ignore"):  # An infinite denominator gives the right limit.
        return 1 / (1 + xp.exp(-t))
