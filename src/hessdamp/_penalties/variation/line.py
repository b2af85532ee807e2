"""Total variation along one axis, where the prox is exact."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ..._core.arrays import Array, Values, along, double
from ..._core.gap import Slacks
from ..._native.taut_string import denoise_lines, judge_lines
from ..norm_sum import gauge_of_sum
from ..term import Near, Term, Variation
from .base import TotalVariation
from .rounds import anchor_step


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

    def field_for(self, v: Array, x: Array) -> list[Array]:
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
        v = np.ascontiguousarray(v)
        denoise_lines(v.reshape(self._lines), self.lam * step, *self._scratch)
        return v

    def judge_prox(self, x: Array, v: Array) -> tuple[float, float, Slacks] | None:
        if not self.rest.is_zero:
            return None
        loss, variation, slack = judge_lines(x.reshape(self._lines), v.reshape(self._lines), self.lam)
        return loss, self.lam * variation, Slacks(slack, 0.0)

    def gauge(self, v: Array, exact: bool = False) -> float:
        if self.rest.is_zero or self.is_costly:
            return super().gauge(v)
        return gauge_of_sum(self, v, self.rest.gauge, exact)
