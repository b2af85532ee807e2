"""Least squares with a banded matrix, by plane rotations without square roots (Gentleman, 1973).

Forming K*K would square the condition, which for third differences already grows like the cube of a length.
"""

import numpy as np

from .._core.arrays import Array, Product, Sparse
from .._native.bands import band_of, factorise_band, fill_band, solve_band
from .sparse import csr_arrays, index_arrays

NARROW = 8  # Up to this width the loops are compiled for it, and are several times quicker.
_WIDEST = 64  # Beyond it, a general sparse factor is the quicker. The compiled loops take no more.


def bandwidth(matrix: Sparse) -> int:
    """The most columns that a row of a CSR matrix spans."""
    return band_of(*index_arrays(matrix), np.empty(matrix.shape[0], np.intp))


def is_banded(matrix: Sparse) -> bool:
    """Whether its band is narrow, or at least is well filled, unlike that of a grid."""
    width = bandwidth(matrix)
    return width <= NARROW or (width <= _WIDEST and 4 * matrix.nnz >= width * matrix.shape[1])


class Banded:
    def __init__(self, matrix: Sparse) -> None:
        rows, self._size = matrix.shape
        firsts = np.empty(rows, np.intp)
        width = band_of(*index_arrays(matrix), firsts)
        self._order = np.argsort(firsts, kind="stable")
        self._firsts, self._values = firsts[self._order], np.zeros((rows, width))
        fill_band(*csr_arrays(matrix), self._order, self._firsts, self._values)
        self.width = width
        self.cost = self.repeat_cost = 10 + rows * width * max(0.004, 0.0004 * width)

    def solver(self, weights: Array) -> Product:
        width, weights = self.width, np.ascontiguousarray(weights, float)
        factor, diagonal = np.zeros((self._size + width, width)), np.zeros(self._size + width)
        factorise_band(self._values, self._firsts, self._order, weights, factor, diagonal)

        def solve(r: Array) -> Array:
            x = np.zeros(self._size + width)
            x[: self._size] = r
            solve_band(factor, x)
            return x[: self._size]

        return solve
