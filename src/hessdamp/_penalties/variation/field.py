"""Compiled passes over a dual field of any dimension, real or complex, that need no copy of it."""

import math

import numpy as np

from ..._core.arrays import Array, Factors, is_complex
from ..._core.vectors import real_view
from ..._jit import kernel

_PIECE = 1024  # Entries that are worked on together, within the first cache.


class Field:
    """One C-contiguous array for each axis, zero at that axis's last index. It is changed in place."""

    def __init__(self, parts: list[Array], factors: Factors, isotropic: bool) -> None:
        self._shape, self._factors, self._isotropic = parts[0].shape, factors, isotropic
        self.dtype = parts[0].dtype
        self._parts = tuple(np.ascontiguousarray(part).reshape(-1) for part in parts)
        self._strides = np.array([math.prod(self._shape[axis + 1 :]) for axis in factors], np.uint64)

    def project(self, radius: float, relaxation: float, reflection: float, total: Array) -> float:
        """With m the move to the ball, add div(field + reflection·m) to total, and relaxation·m to the field.

        Gives the longest norm before the move.
        """
        real = np.finfo(self.dtype).dtype
        numbers = np.array([radius, relaxation, reflection, 1.0, *self._factors.values()], real)
        scratch = np.empty(_PIECE, real), np.empty(_PIECE, self.dtype), np.zeros(_PIECE, real)
        _project(self._parts, self._strides, self._isotropic, numbers, total.reshape(-1), *scratch)
        return math.sqrt(scratch[2].max())

    def add_divergence(self, total: Array) -> None:
        for part, factor, stride in zip(self._parts, self._factors.values(), self._strides, strict=True):
            flat, step = real_view(total), np.uint64(stride) * np.uint64(1 + is_complex(total))
            _add_divergence(flat, real_view(part), step, flat.dtype.type(factor))

    def add_gradient(self, w: Array, factor: float) -> None:
        for part, (axis, own), stride in zip(self._parts, self._factors.items(), self._strides, strict=True):
            lines = -1, int(stride) * self._shape[axis]
            _add_differences(part.reshape(lines), w.reshape(lines), stride, w.real.dtype.type(factor * own))


@kernel
def _project(
    parts: tuple[Array, ...],
    strides: Array,
    isotropic: bool,
    numbers: Array,
    total: Array,
    moves: Array,
    flow: Array,
    highest: Array,
) -> None:
    radius, relaxation, reflection, one = numbers[0], numbers[1], numbers[2], numbers[3]
    size = np.uint64(parts[0].size)
    for start in range(np.uint64(0), size, np.uint64(moves.size)):
        count = min(np.uint64(moves.size), size - start)
        for axis in range(len(parts)):
            if axis == 0 or not isotropic:
                for j in range(count):
                    moves[j] = 0
                for other in range(axis, len(parts) if isotropic else axis + 1):
                    part = parts[other]
                    for j in range(count):
                        moves[j] += part[start + j].real ** 2 + part[start + j].imag ** 2
                for j in range(count):
                    highest[j] = max(highest[j], moves[j])
                    moves[j] = radius / np.sqrt(max(moves[j], radius * radius)) - one
            part, stride, factor = parts[axis], strides[axis], numbers[4 + axis]
            for j in range(count):
                flow[j] = part[start + j] * (factor * (one + reflection * moves[j]))
                part[start + j] *= one + relaxation * moves[j]
            if total.size:
                for j in range(count):
                    total[start + j] += flow[j]
                for j in range(min(count, size - min(start + stride, size))):
                    total[start + stride + j] -= flow[j]


@kernel
def _add_differences(part: Array, w: Array, stride: int, factor: float) -> None:
    for line in range(part.shape[0]):
        for j in range(np.uint64(part.shape[1]) - stride):
            part[line, j] += factor * (w[line, j + stride] - w[line, j])


@kernel
def _add_divergence(total: Array, part: Array, stride: int, factor: float) -> None:
    for k in range(stride):
        total[k] += factor * part[k]
    for k in range(np.uint64(total.size) - stride):
        total[k + stride] += factor * (part[k + stride] - part[k])
