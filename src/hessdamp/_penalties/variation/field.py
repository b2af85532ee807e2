"""Compiled passes over a dual field of any dimension, real or complex, that need no copy of it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._core.arrays import Array, Factors, is_complex
from ..._core.vectors import real_view
from ..._native import fields as native


class Field:
    """One C-contiguous array for each axis, zero at that axis's last index. It is changed in place."""

    def __init__(self, parts: list[Array], factors: Factors, isotropic: bool) -> None:
        self._shape, self._factors, self._isotropic = parts[0].shape, factors, isotropic
        self.dtype = parts[0].dtype
        self._is_complex = is_complex(parts[0])
        self._parts = tuple(real_view(np.ascontiguousarray(part)) for part in parts)
        strides = [math.prod(self._shape[axis + 1 :]) * (1 + self._is_complex) for axis in factors]
        self._strides = np.array(strides, np.intp)  # In real numbers.

    def project(self, radius: float, relaxation: float, reflection: float, total: Array) -> float:
        """With m the move to the ball, add div(field + reflection·m) to total, and relaxation·m to the field.

        Gives the longest norm before the move.
        """
        highest = np.zeros(native.LANES, self._parts[0].dtype)
        with _flattened(total) as flat:
            native.project(
                self._parts,
                self._strides,
                np.array(list(self._factors.values()), float),
                flat,
                highest,
                is_complex=self._is_complex,
                isotropic=self._isotropic,
                radius=radius,
                relaxation=relaxation,
                reflection=reflection,
            )
        return math.sqrt(highest.max())

    def add_divergence(self, total: Array) -> None:
        with _flattened(total) as flat:
            for part, factor, stride in zip(self._parts, self._factors.values(), self._strides, strict=True):
                native.add_divergence(flat, part, stride, factor)

    def add_gradient(self, w: Array, factor: float) -> None:
        flat = real_view(np.ascontiguousarray(w))
        for part, (axis, own), stride in zip(self._parts, self._factors.items(), self._strides, strict=True):
            lines = -1, stride * self._shape[axis]
            native.add_differences(part.reshape(lines), flat.reshape(lines), stride, factor * own)


@contextmanager
def _flattened(total: Array) -> Iterator[Array]:
    """A flat real array to change in place of `total`. It is a copy only if `total` is not C-contiguous."""
    contiguous = np.ascontiguousarray(total)
    yield real_view(contiguous)
    if contiguous is not total:
        total[...] = contiguous
