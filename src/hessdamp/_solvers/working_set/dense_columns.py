"""A few columns of a dense matrix."""

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.vectors import chunks
from .columns import Columns


class DenseColumns(Columns):
    """A copy of the columns, as rows. Centring them keeps a large mean from cancelling in the Gram matrix."""

    def __init__(self, matrix: Array, centred: bool) -> None:
        super().__init__(matrix)
        self._centred = centred
        self._store = self._used = np.empty((0, self.rows))

    def change(self, kept: Array | None, new: Array) -> None:
        if kept is not None:
            self.indices, self.shifts = self.indices[kept], self.shifts[kept]
            for block in chunks(0, kept.size, self.rows):
                self._store[block] = self._store[kept[block]]
        first, count = self.indices.size, self.indices.size + new.size
        if count > len(self._store):
            self._used = self._used[:0].copy()
            room = min(
                max(2 * count + 64, min(2**19 // self.rows, self._matrix.shape[1] // 4)),
                self._matrix.shape[1],
            )
            if self._store.size < 2**21 or first + count <= self._matrix.shape[1]:
                self._store, old = np.empty((room, self.rows)), self._store
                self._store[:first] = old[:first]
            else:  # Slower, but both stores together would pass the size of the matrix.
                self._store.resize((room, self.rows), refcheck=False)
        self._used, fresh = self._store[:count], self._store[first:count]
        if self._matrix.flags.f_contiguous:
            if self._matrix.dtype == fresh.dtype:
                self._matrix.T.take(new, axis=0, out=fresh, mode="clip")
            else:
                for block in chunks(0, new.size, self.rows):
                    fresh[block] = self._matrix.T[new[block]]
        else:
            for block in chunks(0, self.rows, new.size, 2**15):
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

    def squares(self, weights: Array | None, first: int) -> Array:
        part = self._used[first:]
        if weights is None:
            return np.einsum("ij,ij->i", part, part)
        return np.einsum("ij,ij,j->i", part, part, weights)

    def gram(self, weights: Array | None, first: int) -> Array:
        used = self._used
        if weights is None:
            return used[first:] @ used.T
        total: Values = 0
        roots = np.sqrt(weights)
        for block in chunks(0, self.rows, len(used), 2**21):
            part = used[:, block] * roots[block]
            total = total + part[first:] @ part.T
        return total

    def costs(self, first: int) -> tuple[float, float]:
        size, count = self._used.size, len(self._used)
        return 8000 + 0.4 * size, (count - first) * (0.025 * size + 3 * count)
