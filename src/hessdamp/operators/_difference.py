"""Differences of any order along one axis."""

import math

import numpy as np
import scipy

from .._core import checks
from .._core.arrays import Array, Sizes, Sparse, along
from ._base import Differences, Operator, Structure
from ._support import on_axis


class Difference(Operator):
    """`np.diff(x, order, axis)` for an x of this shape. `L1(lam) @ Difference(n, 2)` is trend filtering."""

    def __init__(self, shape: Sizes, order: int = 1, axis: int = -1) -> None:
        self.input_shape, self._order = checks.shape("shape", shape), checks.integer("order", order)
        ndim = len(self.input_shape)
        if checks.integer("axis", axis, minimum=-ndim) >= ndim:
            raise ValueError(f"axis {axis} does not fit shape {self.input_shape}")
        self._axis = int(axis) % ndim
        if (length := self.input_shape[self._axis]) <= order:
            raise ValueError(f"order must be less than the axis's length, {length}, not {order}")
        self.output_shape = tuple(n - self._order * (i == self._axis) for i, n in enumerate(self.input_shape))
        self._structure = Structure(
            norm_is_tight=True, differences=Differences({self._axis: 1.0}, self._order)
        )
        self.norm = 2.0**self._order

    def _forward(self, x: Array) -> Array:
        return np.diff(x, self._order, self._axis)

    def _adjoint(self, y: Array) -> Array:
        for _ in range(self._order):
            longer = np.zeros([n + (i == self._axis) for i, n in enumerate(y.shape)], y.dtype)
            longer[along(self._axis, slice(1, None))] = y
            longer[along(self._axis, slice(-1))] -= y
            y = longer
        return y

    def _entries(self) -> Sparse:
        order, length = self._order, self.input_shape[self._axis]
        taps = [(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
        starts: Array = np.arange(
            length - order + 1, dtype=np.int32 if length * len(taps) < 2**31 else np.int64
        )
        columns = (starts[:-1, None] + np.arange(len(taps), dtype=starts.dtype)).reshape(-1)
        line = scipy.sparse.csr_array((np.tile(taps, length - order), columns, starts * len(taps)))
        return on_axis(line, self.input_shape, self._axis)
