"""Columns of a dense matrix: a copy of a few, or all of them where they are."""

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import Array
from .columns import Columns


class DenseColumns(Columns):
    """A copy of the columns, as rows. Centring them keeps a large mean from cancelling in the Gram matrix."""

    def __init__(self, matrix: Array, centred: bool) -> None:
        super().__init__(len(matrix))
        self._matrix, self._centred = matrix, centred
        self._store = self._used = np.empty((0, self.rows))

    def change(self, kept: Array | None, new: Array) -> None:
        if kept is not None:
            self.indices, self.shifts = self.indices[kept], self.shifts[kept]
            for block in _chunks(0, kept.size, self.rows):
                self._store[block] = self._store[kept[block]]
        first, count = self.indices.size, self.indices.size + new.size
        if count > len(self._store):
            self._used = self._used[:0].copy()
            room = min(
                max(2 * count + 64, min(2**19 // self.rows, self._matrix.shape[1] // 4)),
                self._matrix.shape[1],
            )
            if self._store.size < 2**21:
                self._store, old = np.empty((room, self.rows)), self._store
                self._store[:first] = old[:first]
            else:  # In place, so that there are never two copies.
                self._store.resize((room, self.rows), refcheck=False)
        self._used, fresh = self._store[:count], self._store[first:count]
        if self._matrix.flags.f_contiguous:
            if self._matrix.dtype == fresh.dtype:
                self._matrix.T.take(new, axis=0, out=fresh, mode="clip")
            else:
                for block in _chunks(0, new.size, self.rows):
                    fresh[block] = self._matrix.T[new[block]]
        else:
            for block in _chunks(0, self.rows, new.size, 2**15):
                fresh[:, block] = self._matrix[block].take(new, axis=1).T
        shifts = np.zeros(new.size)
        if self._centred:
            shifts += fresh[:, 0]  # First, so that a constant column becomes exactly zero.
            fresh -= shifts[:, None]
            means = fresh.mean(axis=1)
            fresh -= means[:, None]
            shifts += means
        self.indices, self.shifts = np.concatenate((self.indices, new)), np.concatenate((self.shifts, shifts))

    def forward(self, x: Array) -> Array:
        return self._used.T @ x

    def adjoint(self, r: Array, first: int = 0) -> Array:
        return self._used[first:] @ r

    def correlations(self, r: Array) -> Array:
        return (r.T @ self._matrix).T

    def squares(self, weights: Array | None, first: int) -> Array:
        part = self._used[first:]
        return (
            np.einsum("ij,ij->i", part, part)
            if weights is None
            else np.einsum("ij,ij,j->i", part, part, weights)
        )

    def gram(self, weights: Array | None, first: int) -> Array:
        used = self._used
        if weights is None:
            return used[first:] @ used.T
        total, roots = 0, np.sqrt(weights)
        for block in _chunks(0, self.rows, len(used), 2**21):
            part = used[:, block] * roots[block]
            total = total + part[first:] @ part.T
        return total

    def costs(self, first: int) -> tuple[float, float]:
        size, count = self._used.size, len(self._used)
        return 8000 + 0.4 * size, (count - first) * (0.025 * size + 3 * count)


class AllColumns(Columns):
    """For a tall matrix of which many columns are in play, copying them costs more than it saves.

    While `rough`, the Gram matrix is formed in single precision, twice as fast. The gradients stay exact, so
    the next step corrects what that gets wrong, unless the columns are badly conditioned.
    """

    def __init__(self, matrix: Array, centred: bool, squares: Array, rough: bool) -> None:
        super().__init__(len(matrix))
        self._matrix, self.indices = matrix, np.arange(matrix.shape[1])
        self.shifts = np.full(self.rows, 1 / self.rows) @ matrix if centred else np.zeros(matrix.shape[1])
        self.rough = rough and 1e-20 < squares.min(where=squares > 0, initial=1) <= squares.max() < 1e20

    def change(self, kept: Array | None, new: Array) -> None:
        raise AssertionError("all columns are in play already")

    def forward(self, x: Array) -> Array:
        return self._matrix @ x - self.shifts @ x

    def adjoint(self, r: Array, first: int = 0) -> Array:
        return (self.correlations(r) - np.multiply.outer(self.shifts, r.sum(axis=0)))[first:]

    def correlations(self, r: Array) -> Array:
        return (r.T @ self._matrix).T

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
        blocks = _chunks(0, self.rows, self.indices.size, 2**20)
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


def _chunks(start: int, stop: int, width: int, entries: int = 2**17) -> list[slice]:
    """Ranges of rows of this width, short enough that a temporary copy stays small."""
    step = max(1, entries // max(width, 1))
    return [slice(at, min(at + step, stop)) for at in range(start, stop, step)]
