"""The norm of the residual, as a loss or within a radius. Weights apply to the squares under the root."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core import checks
from .._core.arrays import Array, Values, deviation, inner, norm
from .._core.conic import Rows, at_most, linear, norm_bounds, picking
from .._core.piecewise import Piecewise
from .._core.rounding import EPS
from .base import Family, LossSettings, Nonsmooth


@dataclass(frozen=True)
class Within(LossSettings):
    """The constraint ‖y − Ax‖ ≤ radius in place of a loss; with a radius of 0, Ax = y.

    It is met in the limit: `result.violation` is the distance that is left.
    """

    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", checks.number("radius", self.radius))

    def _family(self) -> Family:
        return Family(WithinLoss, (self.radius,))


class NormLoss(Nonsmooth):
    name = "norm"
    of_residual = takes_complex = True

    def length(self, residual: Array) -> float:
        return math.sqrt(inner(residual, self._weighted(residual)))

    def _dual_length(self, dual: Array) -> float:
        return math.sqrt(inner(dual, self._unweighted(dual)))

    def value(self, prediction: Array) -> float:
        return self.length(prediction - self.y)

    def slack(self, prediction: Array, dual: Array) -> float:
        return self.value(prediction) - inner(dual, prediction - self.y)

    def feasible_scale(self, dual: Array) -> float:
        return 1 / max(1.0, self._dual_length(dual))

    def conic(self, centre: Array) -> list[Rows]:
        roots = 1.0 if self.weights is None else np.sqrt(self.weights).repeat(centre.size // self.y.size)
        rows, bound, width = norm_bounds(np.zeros(centre.size, np.intp), 1, centre, roots)
        return [*rows, Rows(at_most(self.radius) if self.is_set else linear(1.0), picking(bound, width))]

    def prox(self, v: Array, step: Values) -> Array:
        residual = v - self.y
        if self.weights is None:
            return v - residual * (step / max(norm(residual), step))
        counted = residual * (self.weights > 0)
        if self._dual_length(counted) <= step:
            return v - counted
        t = _root(np.abs(counted) * np.sqrt(self.weights), self.weights, np.ones(()), step)
        return v - counted * (self.weights / (self.weights + t + (self.weights == 0)))

    @cached_property
    def usual_curvature(self) -> float:
        heaviest = 1.0 if self.weights is None else float(self.weights.mean())
        return math.sqrt(heaviest / self.y.size) / (deviation(self.y) or 1.0)


class WithinLoss(NormLoss):
    name = "within"
    is_set = True
    is_regression = False

    def __init__(self, y: Array, weights: Array | None, radius: float) -> None:
        super().__init__(y, weights)
        self.radius = radius

    def value(self, prediction: Array) -> float:
        """As it counts in the objective."""
        return 0.0

    def slack(self, prediction: Array, dual: Array) -> float:
        return self.radius * self._dual_length(dual) - inner(dual, prediction - self.y)

    def feasible_scale(self, dual: Array) -> float:
        return 1.0

    def piecewise(self) -> Piecewise | None:
        slopes = math.inf if self.weights is None else np.where(self.weights > 0, math.inf, 0.0)
        return None if self.radius else Piecewise(self.y, -slopes, slopes)

    def prox(self, v: Array, step: Values) -> Array:
        residual = v - self.y
        if (length := self.length(residual)) <= self.radius:
            return v
        if self.weights is None:
            return self.y + residual * (self.radius / length)
        t = _root(np.abs(residual) * np.sqrt(self.weights), np.ones(()), self.weights, self.radius)
        return v - residual * (1 - 1 / (1 + t * self.weights))


def _root(sizes: Array, base: Array, rates: Array, length: float) -> float:
    """The t > 0 at which ‖sizes / (base + t rates)‖ falls to `length`. Newton's method rises to it."""
    t, base = 0.0, np.where(sizes > 0, base, 1.0)
    for _ in range(100):
        divisors = base + t * rates
        shrunk = sizes / divisors
        step = (norm(shrunk) / length - 1) * norm(shrunk) ** 2 / inner(shrunk * rates, shrunk / divisors)
        if not step > 4 * EPS * t:
            break
        t += step
    return t
