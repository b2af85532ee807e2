"""Least squares with a banded matrix, by plane rotations without square roots (Gentleman, 1973).

Forming K*K would square the condition, which for third differences already grows like the cube of a length.
"""

from collections.abc import Sized

import numpy as np

from .._core.arrays import Array, Product, Sparse
from .._jit import kernel

NARROW = 8  # Up to this width the loops are compiled for it, and are several times quicker.
_WIDEST = 64  # Beyond it, a general sparse factor is the quicker.


def bandwidth(matrix: Sparse) -> int:
    """The most columns that a row of a CSR matrix spans."""
    return int(_spans(matrix.indices, matrix.indptr, np.empty(matrix.shape[0], np.int64)))


def is_banded(matrix: Sparse) -> bool:
    """Whether its band is narrow, or at least is well filled, unlike that of a grid."""
    width = bandwidth(matrix)
    return width <= NARROW or (width <= _WIDEST and 4 * matrix.nnz >= width * matrix.shape[1])


class Banded:
    def __init__(self, matrix: Sparse) -> None:
        rows, self._size = matrix.shape
        firsts = np.empty(rows, np.int64)
        width = _spans(matrix.indices, matrix.indptr, firsts)
        self._order = np.argsort(firsts, kind="stable")
        self._firsts, self._values = firsts[self._order], np.zeros((rows, width))
        _spread(matrix.data, matrix.indices, matrix.indptr, self._order, self._firsts, self._values)
        self.width = width
        self._band = (0,) * width if width <= NARROW else np.empty(width)  # A tuple's length is a constant.
        self.cost = self.repeat_cost = 10 + rows * width * max(0.004, 0.0004 * width)

    def solver(self, weights: Array) -> Product:
        width = len(self._band)
        factor, work = np.zeros((self._size + width, width)), np.zeros(self._size + 2 * width)
        _factorise(self._values, self._firsts, self._order, weights, factor, work, self._band)

        def solve(r: Array) -> Array:
            x = np.zeros(self._size + width)
            x[: self._size] = r
            _substitute(factor, x, self._band)
            return x[: self._size]

        return solve


@kernel
def _spans(indices: Array, pointers: Array, firsts: Array) -> int:
    widest = 1
    for row in range(firsts.size):
        low = high = indices[pointers[row]] if pointers[row] < pointers[row + 1] else 0
        for place in range(pointers[row], pointers[row + 1]):
            low, high = min(low, indices[place]), max(high, indices[place])
        firsts[row], widest = low, max(widest, high - low + 1)
    return widest


@kernel
def _spread(data: Array, indices: Array, pointers: Array, order: Array, firsts: Array, values: Array) -> None:
    for i in range(order.size):
        for place in range(pointers[order[i]], pointers[order[i] + 1]):
            values[i, indices[place] - firsts[i]] += data[place]


@kernel
def _factorise(
    values: Array, firsts: Array, order: Array, weights: Array, factor: Array, work: Array, band: Sized
) -> None:
    """K*·weights·K = R*·D·R, with R's unit diagonal replaced by 1/D in the end. Rows come by first column."""
    width = len(band)
    row, totals = work[:width], work[width:]
    for i in range(order.size):
        weight, first = weights[np.uint64(order[i])], np.uint64(firsts[i])
        for j in range(width):
            row[j] = values[i, j]
            totals[first + np.uint64(j)] += weight * row[j] * row[j]
        for k in range(width):
            at, lead = first + np.uint64(k), row[k]
            pivot = factor[at, 0] + weight * lead * lead
            if pivot > 0:
                kept, gain = factor[at, 0] / pivot, weight * lead / pivot
                factor[at, 0], weight = pivot, weight * kept
                for j in range(1, width - k):
                    old = factor[at, j]
                    factor[at, j] = kept * old + gain * row[k + j]
                    row[k + j] -= lead * old
    for i in range(factor.shape[0]):
        factor[i, 0] = 1 / factor[i, 0] if factor[i, 0] > 1e-29 * totals[i] else 0.0


@kernel
def _substitute(factor: Array, x: Array, band: Sized) -> None:
    width, size = len(band), np.uint64(x.size - len(band))
    for i in range(size):
        for j in range(1, width):
            x[i + np.uint64(j)] -= factor[i, j] * x[i]
        x[i] *= factor[i, 0]
    for j in range(width):
        x[size + np.uint64(j)] = 0.0
    for back in range(size):
        at = size - np.uint64(1) - back
        total = x[at]
        for j in range(width - 1, 0, -1):
            total -= factor[at, j] * x[at + np.uint64(j)]
        x[at] = total
