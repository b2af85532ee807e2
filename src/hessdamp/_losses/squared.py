"""The squared loss."""

from .._core.arrays import Array, double, inner, namespace
from .base import Loss


class SquaredLoss(Loss):
    """φ = ½|prediction − y|²."""

    quadratic = True

    def value(self, prediction: Array) -> float:
        return self._half_square(prediction - self.y)

    def gradient(self, prediction: Array) -> Array:
        return self._weighted(prediction - self.y)

    def curvature(self, prediction: Array) -> Array:
        xp = namespace(prediction)
        return self._weighted(xp.ones_like(xp.abs(prediction)))

    def slack(self, prediction: Array, dual: Array) -> float:
        return self._half_square(prediction - self.y - self._unweighted(dual))

    def _half_square(self, residual: Array) -> float:
        residual = double(residual)
        return 0.5 * inner(residual, self._weighted(residual))
