"""The logistic loss."""

import math

import numpy as np

from .._core.arrays import Array, Sparse, extremes, namespace
from .._native import losses as native
from .base import Factory, Loss

_FEW = 300  # Up to here one call is quicker than several vectorised ones.


class LogisticLoss(Loss):
    """φ = log(1 + exp(−y·prediction)) for labels y of ±1, where 0 may stand for −1."""

    name = "logistic"
    is_compiled = True
    is_regression = False
    max_curvature = 0.25
    no_minimum = "the classes are separable, wholly or in part, by coefficients that are not penalised"

    def __init__(self, y: Array, weights: Array | None) -> None:
        super().__init__(2 * y - 1 if extremes(y)[0] == 0 else y, weights)

    @staticmethod
    def tally(y: Array, weights: Array | None) -> Array:
        counted = np.ones(y.shape) if weights is None else weights
        return np.array([np.abs(y) != 1, y * y != y, counted * (y > 0), counted * (y <= 0)]).sum(axis=1)

    @staticmethod
    def check(tally: Array, intercept: bool) -> None:
        if tally[0].any() and tally[1].any():
            raise ValueError("y must hold the labels -1 and +1, or 0 and 1, for the logistic loss")
        if intercept and not tally[2:].all():
            raise ValueError("y holds one class only, so a logistic model has no finite intercept")

    @staticmethod
    def mean(prediction: Array) -> Array:
        return np.tanh(prediction / 2)

    @staticmethod
    def link(mean: float) -> float:
        return 2 * math.atanh(min(max(mean, -1 + 1e-15), 1 - 1e-15))

    def value(self, prediction: Array) -> float:
        return self._total(_softplus(-self.y * prediction))

    def gradient(self, prediction: Array) -> Array:
        return self._weighted(-self.y * _sigmoid(-self.y * prediction))

    def curvature(self, prediction: Array) -> Array:
        xp = namespace(prediction)
        decay = xp.exp(-xp.abs(prediction))
        return self._weighted(decay / (1 + decay) ** 2)

    def compiled(self, columns: int) -> Factory:
        return self._compiled(columns, native.Logistic)

    def margins(self) -> tuple[Sparse, Array]:
        return self._row_margins(self.y, np.ones(self.y.shape, bool))

    def slack(self, prediction: Array, dual: Array) -> float:
        xp = namespace(dual)
        share = -self.y * self._unweighted(dual)
        lowest, highest = extremes(share)
        if lowest < -1e-15 * highest or highest > 1 + 1e-14:
            return float("inf")
        if lowest <= 0 or highest >= 1:
            share = xp.clip(share, 1e-300, 1 - 2e-16)
        margin = self.y * prediction
        # The Kullback-Leibler divergence from the model's probability of the wrong label, σ(−margin).
        return self._total(
            share * (xp.log(share) + margin) + (1 - share) * xp.log1p(-share) + _softplus(-margin)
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
