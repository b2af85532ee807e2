"""Inexact proximal steps of TV + rest, which each start from the last one's dual field."""

import math

from ..._core.arrays import Array, inner, norm
from ..._core.vectors import descend
from ..._penalties.variation.denoiser import Denoiser, Measure
from ..._penalties.variation.differences import cosine_transform
from ..._penalties.variation.iterative import MOST_INNER_STEPS, warm_tau
from ..._problem.cosine_metric import CosineMetric

_RELAXATION = 1.4
_FEWEST_ROUNDS, _MOST_ROUNDS, _RESIDUAL_SHARE = 2, 8, 0.1
_SWEEPS_IN_A_ROUND = 6


class PlainStep:
    """z = prox(x − gradient/curvature). After `take`, the denoiser holds z."""

    longest_block = 4

    def __init__(self, denoiser: Denoiser, curvature: float, fewest: int) -> None:
        self.denoiser, self.curvature = denoiser, curvature
        self._sweeps = self._fewest = fewest

    def take(self, x: Array, gradient: Array) -> None:
        """It overwrites the gradient."""
        self._approach(descend(gradient, x, 1 / self.curvature, gradient))

    def _approach(self, v: Array) -> None:
        self.denoiser.load(v, 1 / self.curvature, warm_tau(self._sweeps))
        self.denoiser.advance(self._sweeps)

    def adapt(self, found: Measure, target: float) -> bool:
        """Steer the prox's gap towards the target, and say whether rounding prevents that."""
        if found.gap <= target:
            if found.gap < target / 2:
                self._sweeps = max(self._fewest, self._sweeps * 4 // 5)
            return False
        if found.gap <= 2 * found.rounding:
            return True
        growth = min(max((found.gap / target) ** 0.4, 1.2), 2.0) if target else 2.0
        self._sweeps = min(math.ceil(self._sweeps * growth), MOST_INNER_STEPS)
        return False


class MetricStep(PlainStep):
    """The same in a metric, by Douglas–Rachford rounds between its transform and the plain prox.

    They need no product with A. `curvature` is the weight that ties the two sides together.
    """

    longest_block = 2

    def __init__(self, denoiser: Denoiser, curvature: float, metric: CosineMetric, z: Array) -> None:
        super().__init__(denoiser, curvature, _SWEEPS_IN_A_ROUND)
        self.metric, self._axes = metric, tuple(denoiser.factors)
        self._z, self._state = z, z.copy()
        self.retune(curvature)

    def retune(self, curvature: float) -> None:
        self._state = self._z + (self._state - self._z) * (self.curvature / curvature)
        self.curvature, self._diagonal = curvature, self.metric.spectrum()
        self._inverse = self.metric.spectrum(curvature, power=-1)

    def take(self, x: Array, gradient: Array) -> None:
        self._state += x - self._z  # Else z would lag, and lose part of its momentum.
        self._z = x
        for k in range(1, _MOST_ROUNDS + 1):
            pull = self._z - self._state
            pull += self._z - x
            pull *= self.curvature
            pull -= gradient
            move = cosine_transform(pull, self._axes)
            move *= self._inverse
            energy = inner(move, self._diagonal * move)
            apart = cosine_transform(move, self._axes, inverse=True)
            apart += x - self._z
            self._state = descend(self._state, self._state, -_RELAXATION, apart)
            self._approach(self._state)
            self._z = self.denoiser.point()
            if k >= _FEWEST_ROUNDS and self.curvature * norm(apart) ** 2 <= _RESIDUAL_SHARE * energy:
                break
