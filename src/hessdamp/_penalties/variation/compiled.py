"""The primal-dual iteration for images and volumes: compiled, blocked for the cache, and threaded."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from ..._core.arrays import Array, Factors, epsilon
from ..._core.gap import Slacks, duality_gap
from ..._core.rounding import allowance
from ..._core.strips import Strips
from ..term import Term
from . import kernels
from .denoiser import EXTRAPOLATION, Denoiser, Measure
from .levels import relevelled

_WAVE_BYTES = 8 << 20  # What one thread's wave may keep in cache.
_DEEPEST_WAVE = 24
# Moving the levels pays after so many iterations, and until their finite number shows.
_FEWEST_BEFORE_LEVELS, _MOST_WITH_LEVELS, _FINEST_BY_LEVELS = 48, 2000, 1e-5


class CompiledDenoiser(Denoiser):
    """Iterates in float32 on centred, scaled data until `widen`; the gap is always measured in float64."""

    cost = 0.03

    def __init__(self, like: Array, lam: float, isotropic: bool, factors: Factors, rest: Term) -> None:
        super().__init__(lam, isotropic, factors)
        axes, self._is_complex = tuple(factors), like.dtype.kind == "c"
        weights = list(factors.values())
        self._factors = weights[0], weights[-2], weights[-1]
        assert rest.entrywise is not None
        self._each = rest.entrywise
        self._order = (*(axis for axis in range(like.ndim) if axis not in axes), *axes)
        self._shape = tuple(like.shape[axis] for axis in self._order)
        self._twin = np.uint64(self._shape[-1]) if self._is_complex else None
        self._width, entries = (count * (1 + self._is_complex) for count in (self._shape[-1], like.size))
        self._sizes = (like.shape[axes[0]], self._shape[-2] if len(axes) == 3 else 1)
        self._slab = self._sizes[1] * self._width
        self._strips = Strips(entries // self._slab, entries)
        self._field = [_aligned(entries + self._slab, np.float32, i) for i in range(len(axes))]
        for part in self._field:
            part[:] = 0
        self._step, self.relevels = 1.0, not (isotropic or self._is_complex or self._each.strength)
        self._known: Array | None = None
        self._x: Array = np.empty(0, np.float32)
        self._data = self._v = self._x

    def widen(self) -> bool:
        if self._field[0].dtype == np.float64:
            return False
        for i, part in enumerate(self._field):
            self._field[i] = part.astype(np.float64)
        if self._x.size:
            self._x = self._x.astype(np.float64)
            self._v = self._wide_v()
        return True

    def _wide_v(self) -> Array:
        self._v = self._x  # Frees the old one first.
        return self._working(self._data)

    def start_from(self, field: Iterable[Array]) -> None:
        for own, given in zip(self._field, field, strict=True):
            own[self._slab :] = self._flat(given)

    def unload(self) -> None:
        self._data = self._x = self._v = np.empty(0, self._field[0].dtype)

    def _flat(self, values: Array) -> Array:
        values = values.transpose(self._order)
        if self._is_complex:
            values = np.stack([values.real, values.imag], axis=-2)
        return np.require(values, requirements=["C", "W"]).reshape(-1)

    def _working(self, flat: Array) -> Array:
        values = np.subtract(flat, self._offset, dtype=np.float64)
        values /= self._scale
        return values

    def _load(self, v: Array, step: float) -> None:
        self.unload()
        self._step, self._data = step, self._flat(v)
        low, high = float(self._data.min()), float(self._data.max())
        low, high = min(low, self._each.upper), max(high, self._each.lower)
        self._offset = np.float64(0.0 if self._each.strength else (low + high) / 2)
        self._scale = max(high - self._offset, self._offset - low) or self.lam * step
        if not 1e-8 < self.lam * step / self._scale < 1e8:  # Squares would leave float32's range.
            self.widen()
        numbers = np.array([*self._working_numbers(), self._offset, 1 / self._scale])
        self._x, self._v = (_aligned(self._data.size, self._field[0].dtype, i) for i in (3, 4))
        kernels.begin(self._x, self._v, self._data, *self._components(), self._width, self._factors, numbers)

    def _working_numbers(self) -> list[float]:
        each, shrink = self._each, 1 / self._scale
        bounds = [min(max((side - self._offset) * shrink, -1e30), 1e30) for side in (each.lower, each.upper)]
        return [self.lam * self._step * shrink, min(each.strength * self._step * shrink, 1e30), *bounds]

    def _components(self) -> tuple[Array, Array | None, Array]:
        return self._field[0], self._field[1] if len(self._field) == 3 else None, self._field[-1]

    def _iterate(self, taus: Array, sigmas: Array) -> None:
        dtype = self._x.dtype
        fixed = np.array([*self._working_numbers(), EXTRAPOLATION, 1.0, 1e30], dtype)
        steps = np.column_stack([taus / (1 + taus), sigmas / fixed[0], taus]).astype(dtype)
        edge = np.ones(self._width, dtype)
        edge[self._shape[-1] - 1] = edge[-1] = 0
        ahead = _aligned(self._field[0].size, dtype, 5)
        ahead[-self._slab :] = 0
        arrays = (self._x, ahead, self._v, self._known, *self._components())
        settings = (
            edge,
            self._sizes,
            self.isotropic,
            self._twin,
            tuple(map(dtype.type, self._factors)),
            fixed,
        )
        depth = max(1, min(_DEEPEST_WAVE, _WAVE_BYTES // (6 * self._slab * dtype.itemsize)))
        self._strips.sweep(functools.partial(kernels.sweep, *arrays, *settings), steps, depth)

    def _finished(self, working: Array) -> Array:
        x = np.empty_like(self._data)
        ends = np.array(self._working_numbers()[2:], self._x.dtype)
        kernels.finish(x, working, self._offset, self._scale, *self._each.inner_bounds, ends)
        return x

    def _shaped(self, flat: Array) -> Array:
        if self._is_complex:
            parts = flat.reshape(-1, 2, self._shape[-1])
            flat = np.empty_like(parts[:, 0], np.result_type(flat, np.complex64))
            flat.real, flat.imag = parts[:, 0], parts[:, 1]
        return np.ascontiguousarray(flat.reshape(self._shape).transpose(np.argsort(self._order)))

    def dual_field(self) -> list[Array]:
        return [self._shaped(part[self._slab :]) for part in self._field]

    def point(self) -> Array:
        return self._shaped(self._finished(self._x))

    def measure(self) -> Measure:
        return self._measured(self._finished(self._x))

    def best_measure(self) -> Measure:
        if not self.relevels or self.count < _FEWEST_BEFORE_LEVELS:
            return self.measure()
        weights = tuple(self._working_numbers()[0] * factor for factor in self._factors)
        shape = -1, *self._sizes, self._width
        found = self._measured(self._finished(relevelled(self._x, self._v, shape, weights)))
        if found.gap < _FINEST_BY_LEVELS * found.objective or self.count >= _MOST_WITH_LEVELS:
            self.relevels = False
        return found

    def _measured(self, x: Array) -> Measure:
        each, weight = self._each, self.lam * self._step
        eps = float(np.finfo(self._x.dtype).eps)
        numbers = np.array([weight, each.strength * self._step, each.lower, each.upper, 1 - 4 * eps])
        arrays = (x, self._data, self._known, *self._components())
        settings = (self._width, self._sizes, self.isotropic, self._twin, self._factors, numbers)
        parts = self._strips.team.map(
            lambda cut: kernels.measure(*arrays, *settings, *cut), self._strips.cuts
        )
        misfit, penalty, *slacks = map(sum, zip(*parts, strict=True))
        objective, coarse = misfit + penalty, max(eps, epsilon(x))
        grain = max(eps * self._scale, epsilon(x) * (self._scale + abs(self._offset))) * math.sqrt(x.size)
        rounding = allowance(objective, coarse, grain, weight * math.sqrt(x.size))
        gap = duality_gap(objective, [Slacks(*slacks)], allowance(objective))
        return Measure(self._shaped(x), objective, gap, rounding, penalty)


def _aligned(size: int, dtype: DTypeLike, slot: int) -> Array:
    """Memory that starts on a cache line. Slots differ within a page, so that they share no cache set."""
    width = np.dtype(dtype).itemsize
    room = np.empty(size + 4096 // width, dtype)
    start = (slot * 640 - room.ctypes.data) % 4096 // width
    return room[start : start + size]
