"""The compiled primal-dual iteration as one side of a splitting, whose other side moves v between sweeps."""

import numpy as np

from ..._core.arrays import Array
from ..term import Variation
from .compiled import CompiledDenoiser
from .denoiser import Measure


class TiedDenoiser(CompiledDenoiser):
    """Its working arrays are open to the caller. They are centred and scaled, with the channels first."""

    def __init__(self, usual: Array, x0: Array, form: Variation, step: float) -> None:
        """`usual` has about the range of the answer."""
        super().__init__(usual, *form)
        self.load(usual, step, 1.0)
        self.usual_jump = super().measure().penalty / (form.lam * step * usual.size)
        self._v[:] = self._x[:] = self._working(self._flat(x0))
        self._data, self.scale = np.empty(0, usual.dtype), float(self._scale)

    @property
    def x(self) -> Array:
        return self._x.reshape(self._shape)

    @property
    def v(self) -> Array:
        return self._v.reshape(self._shape)

    def to_working(self, values: Array) -> Array:
        return self._working(self._flat(values)).astype(self._x.dtype, copy=False).reshape(self._shape)

    def from_working(self, values: Array) -> Array:
        """Unlike `point`, it ignores the bounds."""
        return self._shaped(self._in_units(values))

    def _in_units(self, values: Array) -> Array:
        flat = np.multiply(values.reshape(-1), self.scale, dtype=self._data.dtype)
        flat += float(self._offset)
        return flat

    def sweep(self, step: float, tau: float, count: int) -> None:
        self._step, self.tau = step, tau
        self._iterate(*self._steps(np.full(count + 1, tau)))

    def measure(self) -> Measure:
        self._data = self._in_units(self._v)
        found = super().measure()
        self._data = np.empty(0, self._data.dtype)
        return found

    def _wide_v(self) -> Array:
        return self._v.astype(np.float64)
