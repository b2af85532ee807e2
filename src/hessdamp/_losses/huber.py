"""Huber's loss."""

from dataclasses import dataclass

from .._core import checks
from .._core.arrays import Array, namespace
from .._core.piecewise import Piecewise
from .._native import losses as native
from .base import Factory, Family, Loss, LossSettings
from .squared import bounded_square


@dataclass(frozen=True)
class Huber(LossSettings):
    """The loss Σ h(y − Ax), with h(r) = r²/2 up to |r| = delta and delta·(|r| − delta/2) beyond.

    `delta` is in the units of y. `loss="huber"` stands for `Huber(1.0)`.
    """

    delta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", checks.number("delta", self.delta, strict=True))

    def _family(self) -> Family:
        return Family(HuberLoss, (self.delta,))


class HuberLoss(Loss):
    name = "huber"
    of_residual = grows_linearly = is_compiled = True

    def __init__(self, y: Array, weights: Array | None, delta: float = 1.0) -> None:
        super().__init__(y, weights)
        self.delta = delta

    def value(self, prediction: Array) -> float:
        residual = prediction - self.y
        slope = self._slope(residual)
        return self._total(slope * (residual - slope / 2))

    def gradient(self, prediction: Array) -> Array:
        return self._weighted(self._slope(prediction - self.y))

    def curvature(self, prediction: Array) -> Array:
        # Exactly zero beyond delta would leave Newton's method without a scale when all points are outliers.
        xp = namespace(prediction)
        distance = xp.abs(prediction - self.y)
        far = 1e-3 * self.delta / xp.clip(distance, self.delta, None)
        return self._weighted(xp.where(distance <= self.delta, xp.ones_like(distance), far))

    def slack(self, prediction: Array, dual: Array) -> float:
        residual = prediction - self.y
        slope, other = self._slope(residual), self._unweighted(dual)
        return self._total((slope - other) * (residual - (slope + other) / 2))

    def piecewise(self) -> Piecewise:
        return bounded_square(self.y, self.weights, self.delta)

    def compiled(self, columns: int) -> Factory:
        return self._compiled(columns, native.Huber, self.delta)

    def feasible_scale(self, dual: Array) -> float:
        xp = namespace(dual)
        return self.delta / max(self.delta, float(xp.max(xp.abs(self._unweighted(dual)))))

    def _slope(self, residual: Array) -> Array:
        return namespace(residual).clip(residual, -self.delta, self.delta)
