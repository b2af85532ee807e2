"""Total variation along one axis, where the prox is exact."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ..._core.arrays import Array, Values, along, double
from ..._core.jit import exact_kernel
from ..norm_sum import gauge_of_sum
from ..term import Near, Term, Variation
from .base import TotalVariation
from .split import anchor_step


class LineTV(TotalVariation):
    """lam Σ |differences along one axis| plus a rest that treats all entries alike, whose prox comes last."""

    def __init__(self, like: Array, form: Variation, with_rest: Callable[[Term], Term]) -> None:
        super().__init__(like, form, with_rest)
        shape, (self.axis,), each = self._shape, self.axes, form.rest.entrywise
        assert each is not None
        self.is_costly = not (self.rest.is_zero or (each.strength > 0 and each.is_cone))
        self._lines = (math.prod(shape[: self.axis]), shape[self.axis], math.prod(shape[self.axis + 1 :]))
        self._scratch: tuple[Array, Array] | None = None

    def value(self, x: Array, inside: bool = False) -> float:
        jumps = np.diff(double(x), axis=self.axis)
        return self.lam * float(np.abs(jumps, out=jumps).sum()) + self.rest.value(x, inside)

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        return self.rest.prox(self._smoothed(v, step), step)

    def _field_for(self, v: Array, x: Array) -> list[Array]:
        step = anchor_step(x, self.lam)
        point = x + step * v
        field = np.cumsum(self._smoothed(point.copy(), step) - point, self.axis) / (step * self.lam)
        field[along(self.axis, slice(-1, None))] = 0
        return [field]

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        return super().conjugates(v, near) if self.is_costly else Term.conjugates(self, v, near)

    def _smoothed(self, v: Array, step: float) -> Array:
        if self._scratch is None:
            length = self._lines[1]
            self._scratch = np.empty((2 * length, 3)), np.empty((length, 2))
        _denoise_lines(v.reshape(self._lines), self.lam * step, *self._scratch)
        return v

    def gauge(self, v: Array, exact: bool = False) -> float:
        if self.rest.is_zero:
            sums = np.cumsum(v, axis=self.axis)
            return float(np.abs(sums, out=sums).max()) / self.lam
        if self.is_costly:
            return super().gauge(v)
        return gauge_of_sum(self, v, self.rest.gauge, exact)


@exact_kernel
def _denoise_lines(v: Array, lam: float, knots: Array, limits: Array) -> None:
    """Johnson's dynamic programme (2013, doi:10.1080/10618600.2012.681238) along the middle axis, in place.

    The derivative of the best cost so far, as a function of the latest value, is piecewise linear. Its knots
    (place, change of slope, change of offset) sit in a double-ended queue; each entry adds two and each is
    removed once, so the time is linear whatever the signal.
    """
    n = v.shape[1]
    for outer in range(v.shape[0]):
        for inner in range(v.shape[2]):
            mean = spread = 0.0
            for k in range(n):
                mean += v[outer, k, inner]
            mean /= n
            for k in range(n):
                spread += abs(v[outer, k, inner] - mean)
            # Beyond this the answer is constant anyway, and a larger weight would only swamp the data.
            weight = min(lam, spread)
            first, last, bound = n, n - 1, 0.0
            for k in range(n):
                value = v[outer, k, inner] - mean
                target = -weight if k < n - 1 else 0.0
                slope, offset = 1.0, -value - bound
                while first <= last and slope * knots[first, 0] + offset <= target:
                    slope += knots[first, 1]
                    offset += knots[first, 2]
                    first += 1
                limits[k, 0] = (target - offset) / slope
                if k == n - 1:
                    break
                high_slope, high_offset = 1.0, bound - value
                while first <= last and high_slope * knots[last, 0] + high_offset >= weight:
                    high_slope -= knots[last, 1]
                    high_offset -= knots[last, 2]
                    last -= 1
                limits[k, 1] = (weight - high_offset) / high_slope
                first, last, bound = first - 1, last + 1, weight
                knots[first, 0], knots[first, 1], knots[first, 2] = limits[k, 0], slope, offset + weight
                knots[last, 0], knots[last, 1] = limits[k, 1], -high_slope
                knots[last, 2] = weight - high_offset
            level = limits[n - 1, 0]
            v[outer, n - 1, inner] = level + mean
            for k in range(n - 2, -1, -1):
                level = min(max(level, limits[k, 0]), limits[k, 1])
                v[outer, k, inner] = level + mean
