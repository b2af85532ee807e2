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
from ..._native import variation as native
from ..term import Term
from .denoiser import EXTRAPOLATION, Denoiser, Measure
from .levels import relevelled

_WAVE_BYTES = 8 << 20  # What one thread's wave may keep in cache.
_DEEPEST_WAVE = 24
# Moving the levels pays after so many iterations, and until their finite number shows.
_FEWEST_BEFORE_LEVELS, _MOST_WITH_LEVELS, _FINEST_BY_LEVELS = 48, 2000, 1e-5


class CompiledDenoiser(Denoiser):
    """Iterates in float32 on centred, scaled data until `widen`; the gap is always measured in float64."""

    cost, takes_field = 0.03, True

    def __init__(self, like: Array, lam: float, isotropic: bool, factors: Factors, rest: Term) -> None:
        super().__init__(lam, isotropic, factors)
        axes, self._is_complex = tuple(factors), like.dtype.kind == "c"
        weights = list(factors.values())
        assert rest.entrywise is not None
        self._each = rest.entrywise
        self._order = (*(axis for axis in range(like.ndim) if axis not in axes), *axes)
        self._shape = tuple(like.shape[axis] for axis in self._order)
        width, entries = (count * (1 + self._is_complex) for count in (self._shape[-1], like.size))
        height = self._shape[-2] if len(axes) == 3 else 1
        self._grid: native.Grid = {
            "depth": like.shape[axes[0]],
            "height": height,
            "width": width,
            "is_complex": self._is_complex,
            "isotropic": isotropic,
            "factors": {"down": weights[0], "middle": weights[-2], "across": weights[-1]},
        }
        self._slab = height * width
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
        return np.require(values, requirements=["C", "A"]).reshape(-1)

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
        self._x, self._v = (_aligned(self._data.size, self._field[0].dtype, i) for i in (3, 4))
        arrays = (self._x, self._v, self._data, *self._components())
        native.begin(*arrays, self._grid, self._working_penalty(), self._offset, self._scale)

    def _working_penalty(self) -> "native.Penalty":
        """In working units, and within the range of float32."""
        each, shrink = self._each, 1 / self._scale
        lower, upper = (
            min(max((side - self._offset) * shrink, -1e30), 1e30) for side in (each.lower, each.upper)
        )
        strength = min(each.strength * self._step * shrink, 1e30)
        return {"lam": self.lam * self._step * shrink, "strength": strength, "lower": lower, "upper": upper}

    def _components(self) -> tuple[Array, Array | None, Array]:
        return self._field[0], self._field[1] if len(self._field) == 3 else None, self._field[-1]

    def _iterate(self, taus: Array, sigmas: Array) -> None:
        dtype, penalty = self._x.dtype, self._working_penalty()
        steps = np.column_stack([taus, sigmas / penalty["lam"]])
        edge = np.ones(self._grid["width"], dtype)
        edge[self._shape[-1] - 1] = edge[-1] = 0
        ahead = _aligned(self._field[0].size, dtype, 5)
        ahead[-self._slab :] = 0
        arrays = (self._x, ahead, self._v, self._known, *self._components(), edge)
        sweep = functools.partial(native.sweep, *arrays, self._grid, penalty, EXTRAPOLATION)
        depth = max(1, min(_DEEPEST_WAVE, _WAVE_BYTES // (6 * self._slab * dtype.itemsize)))
        self._strips.sweep(sweep, steps, depth)

    def _finished(self, working: Array) -> Array:
        x = np.empty_like(self._data)
        lower, upper = self._each.inner_bounds
        native.finish(x, working, self._working_penalty(), self._offset, self._scale, lower, upper)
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
        moved = relevelled(self._x, self._v, self._grid, self._working_penalty()["lam"])
        found = self._measured(self._finished(moved))
        if found.gap < _FINEST_BY_LEVELS * found.objective or self.count >= _MOST_WITH_LEVELS:
            self.relevels = False
        return found

    def _measured(self, x: Array) -> Measure:
        each, weight = self._each, self.lam * self._step
        eps = float(np.finfo(self._x.dtype).eps)
        terms: native.Penalty = {
            "lam": weight,
            "strength": each.strength * self._step,
            "lower": each.lower,
            "upper": each.upper,
        }
        arrays = (x, self._data, self._known, *self._components())
        parts = self._strips.team.map(
            lambda cut: native.measure(*arrays, self._grid, terms, 1 - 4 * eps, *cut), self._strips.cuts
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
