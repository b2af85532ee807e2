"""The squared loss."""

import math

import numpy as np

from .._core.arrays import Array, double, inner, namespace
from .._core.piecewise import Piecewise
from .._native import losses as native
from .base import Factory, Loss, column_sums


class SquaredLoss(Loss):
    """φ = ½|prediction − y|²."""

    name = "squared"
    is_compiled = True
    quadratic = of_residual = takes_complex = True

    def value(self, prediction: Array) -> float:
        return self._half_square(prediction - self.y)

    def gradient(self, prediction: Array) -> Array:
        return self._weighted(prediction - self.y)

    def gradient_and_value(self, prediction: Array) -> tuple[Array, float]:
        residual = prediction - self.y
        return self._weighted(residual), self._half_square(residual)

    def curvature(self, prediction: Array) -> Array:
        xp = namespace(prediction)
        return self._weighted(xp.ones_like(xp.abs(prediction)))

    def slack(self, prediction: Array, dual: Array) -> float:
        return self._half_square(prediction - self.y - self._unweighted(dual))

    def best_intercepts(self, prediction: Array, columns: int) -> Array:
        mass = prediction.size / columns if self.weights is None else column_sums(self.weights, columns)
        return -column_sums(self.gradient(prediction), columns) / mass

    def piecewise(self) -> Piecewise:
        return bounded_square(self.y, self.weights, math.inf)

    def compiled(self, columns: int) -> Factory:
        return self._compiled(columns, native.Squared)

    def _half_square(self, residual: Array) -> float:
        residual = double(residual)
        return 0.5 * inner(residual, self._weighted(residual))


def bounded_square(y: Array, weights: Array | None, steepest: float) -> Piecewise:
    if weights is None:
        return Piecewise(y, -steepest, steepest, 1.0)
    divisors = np.where(weights > 0, weights, 1.0)
    slopes = np.where(weights > 0, divisors * steepest, 0.0)
    return Piecewise(y, -slopes, slopes, 1 / divisors)
