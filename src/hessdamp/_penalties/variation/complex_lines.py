"""The denoiser for complex values along one axis, where the prox has no direct method."""

import math
from collections.abc import Iterable

import numpy as np

from ..._core.arrays import Array, Factors, epsilon, inner, norm
from ..._core.gap import Slacks, duality_gap
from ..._core.rounding import allowance
from ..._native import complex_lines as native
from ..term import Term
from .denoiser import Denoiser, Measure

_LAG = 8  # Sweeps, over which ω goes from 1 a third of the way to its limit.
_ERROR = 0.02  # Of a prox, beside the outer step. Five times as much costs outer steps on the cine phantoms.


class ComplexLineDenoiser(Denoiser):
    """Projected over-relaxation on the dual, in double precision. The rest must be zero."""

    cost, takes_field = 0.02, True

    def __init__(self, like: Array, lam: float, isotropic: bool, factors: Factors, rest: Term) -> None:
        super().__init__(lam, isotropic, factors)
        (self._axis,), self._dtype = factors, like.dtype
        self._shape = np.moveaxis(like, self._axis, 0).shape
        self._field = np.zeros((self._shape[0], 2 * math.prod(self._shape[1:])))
        # The best ω for a line that is constant throughout (Young 1954). Shorter pieces want less.
        self._limit = 2 / (1 + math.sin(math.pi / self._shape[0]))

    def _rows(self, values: Array) -> Array:
        lines = np.ascontiguousarray(np.moveaxis(values, self._axis, 0), complex)
        return lines.reshape(len(lines), -1).view(float)

    def _shaped(self, rows: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(rows.view(complex).reshape(self._shape), 0, self._axis))

    def _load(self, v: Array, step: float) -> None:
        self._v, self._weight = self._rows(v), self.lam * step
        self._x: Array | None = None

    def _iterate(self, taus: Array, sigmas: Array) -> None:
        done = self.count + np.arange(taus.size)
        relaxations = np.minimum(2 * (done + 2 * _LAG) / (done + 3 * _LAG), self._limit)
        relaxations[-1:] = 1  # An overshoot would leave jumps where x is constant.
        self._x = np.empty_like(self._v)
        native.relax(self._x, self._field, self._v, self._weight, relaxations)

    def gap_beside(self, distance: float) -> float:
        """This x has small jumps where it should have none, so its gap is linear in its error."""
        return max(super().gap_beside(distance), _ERROR * self._weight * distance * math.sqrt(self._v.size))

    def is_too_narrow(self) -> bool:
        return False

    def start_from(self, field: Iterable[Array]) -> None:
        (part,) = field
        self._field[:-1] = self._rows(part)[:-1]

    def dual_field(self) -> list[Array]:
        return [self._shaped(self._field).astype(self._dtype, copy=False)]

    def measure(self) -> Measure:
        if self._x is None:
            self._iterate(np.empty(0), np.empty(0))
        assert self._x is not None
        x = self._shaped(self._x).astype(self._dtype, copy=False)
        rows = self._rows(x)
        variation, slack = native.measure(rows, self._field)
        residual, miss = rows - self._v, 0.0 if x.dtype == complex else norm(rows - self._x)
        penalty = self._weight * variation
        objective, eps = inner(residual, residual) / 2 + penalty, epsilon(x)
        # The field may be too long by a few rounding units.
        slacks = Slacks(miss**2 / 2, self._weight * slack + 2 * allowance(penalty))
        rounding = allowance(objective, eps, eps * norm(rows), self._weight * math.sqrt(x.size))
        return Measure(
            x, objective, duality_gap(objective, [slacks], allowance(objective)), rounding, penalty
        )
