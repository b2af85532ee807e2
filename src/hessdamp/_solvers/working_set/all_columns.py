"""All columns of a tall dense matrix, where they are."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.vectors import chunks
from ..._problem.linear_map import LinearMap
from .columns import Columns
from .shrinkage import Shrinkage

_LARGE = 2**21  # Entries.


def wants_all(A: LinearMap, penalty: Shrinkage, present: int, support: int, violators: float) -> bool:
    """Whether the matrix is large and tall, and the support likely to take a good part of it."""
    matrix, labels = A.matrix, penalty.labels
    rows, count = matrix.shape
    if not (A.is_dense and matrix.dtype == np.float64 and matrix.size >= _LARGE and rows >= 2 * count):
        return False
    in_order = not penalty.free.size and (labels is None or bool((labels[1:] >= labels[:-1]).all()))
    filled = support > 0.8 * present > 0
    return in_order and (
        support > count / 4 or (filled and support + violators > count / 2 and count <= 1000)
    )


def has_large_means(A: LinearMap) -> bool:
    """Whether some column needs centring in a copy, lest its mean cancel digits in every product."""
    rows, squares = len(A.matrix), A.column_squares
    spread = squares - (np.ones(rows) @ A.matrix) ** 2 / rows
    return bool(((1e-13 * squares < spread) & (spread < 0.01 * squares)).any())


class AllColumns(Columns):
    """For a tall matrix of which many columns are in play, copying them costs more than it saves.

    While `rough`, the Gram matrix is formed in single precision, twice as fast. The gradients stay exact, so
    the next step corrects what that gets wrong, unless the columns are badly conditioned.
    """

    def __init__(self, matrix: Array, centred: bool, squares: Array) -> None:
        super().__init__(matrix)
        self.indices = np.arange(matrix.shape[1])
        self.shifts = np.full(self.rows, 1 / self.rows) @ matrix if centred else np.zeros(matrix.shape[1])
        self.rough = 1e-20 < squares.min(where=squares > 0, initial=1) <= squares.max() < 1e20

    def change(self, kept: Array | None, new: Array) -> None:
        raise AssertionError("all columns are in play already")

    def forward(self, x: Array) -> Array:
        return self._matrix @ x - self.shifts @ x

    def adjoint(self, r: Array, first: int = 0) -> Array:
        return (self.correlations(r) - np.multiply.outer(self.shifts, r.sum(axis=0)))[first:]

    def squares(self, weights: Array | None, first: int) -> Array:
        parts = [np.einsum("ij,ij->j", band, band) for band in self._bands(weights, np.float64)]
        return np.sum(parts, axis=0)[first:]

    def gram(self, weights: Array | None, first: int) -> Array:
        total = np.zeros((self.indices.size,) * 2)
        for band in self._bands(weights, np.float32 if self.rough else np.float64):
            total += band.T @ band
        if self.rough:  # Rounding must not make it indefinite.
            total.flat[:: len(total) + 1] *= 1 + 1e-6 * math.sqrt(len(total))
        return total[first:]

    def _bands(self, weights: Array | None, dtype: type) -> Iterator[Array]:
        """A few rows at a time, centred and weighted, in one buffer."""
        blocks = chunks(0, self.rows, self.indices.size, 2**20)
        buffer: Array = np.empty_like(self._matrix[blocks[0]], dtype)
        for block in blocks:
            band = buffer[: block.stop - block.start]
            if self.shifts.any():
                np.subtract(self._matrix[block], self.shifts, out=band)
            else:
                band[...] = self._matrix[block]
            if weights is not None:
                band *= np.sqrt(weights[block, None], dtype=dtype)
            yield band

    def costs(self, first: int) -> tuple[float, float]:
        return 0.6 * self._matrix.size, (self.indices.size - first) * 0.01 * self._matrix.size
