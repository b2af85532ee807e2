"""Sparse matrices as lists of entries. Slicing and stacking these costs far less than it does in SciPy."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from .._core.arrays import Array, Sparse


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Sparse | None) -> "Entries":
        """Those that are not zero, of a dense or sparse matrix, by rows."""
        if matrix is None:
            return cls(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))
        if isinstance(matrix, np.ndarray):
            rows, columns = matrix.nonzero()
            return cls(rows, columns, matrix[rows, columns])
        matrix = matrix.tocsr()
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        entries = cls(rows, matrix.indices.astype(np.intp), matrix.data)
        return entries if matrix.data.all() else entries.where(matrix.data != 0)

    @classmethod
    def joined(cls, *parts: tuple[Any, Any, Any]) -> "Entries":
        """Of parts whose rows and columns are final. A part's values may be one number."""
        rows, columns, _ = zip(*parts, strict=True)
        values = [np.full(len(part[0]), part[2]) if np.ndim(part[2]) == 0 else part[2] for part in parts]
        return cls(np.concatenate(rows), np.concatenate(columns), np.concatenate(values))

    def where(self, chosen: Array) -> "Entries":
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def taken(self, places: Array, count: int) -> "Entries":
        """These of its `count` rows, which may repeat, in their order. It must be sorted by rows."""
        lengths = np.bincount(self.rows, minlength=count)
        starts, taken = (lengths.cumsum() - lengths)[places], lengths[places]
        at = np.arange(taken.sum()) + (starts - taken.cumsum() + taken).repeat(taken)
        return Entries(np.arange(places.size).repeat(taken), self.columns[at], self.values[at])

    def scaled(self, of_rows: Array, of_columns: Array) -> "Entries":
        return self._replace(values=self.values * of_rows[self.rows] * of_columns[self.columns])

    def times(self, x: Array, count: int) -> Array:
        return np.bincount(self.rows, self.values * x[self.columns], count).astype(float, copy=False)

    @property
    def T(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)

    def by_columns(self, shape: tuple[int, int]) -> Sparse:
        """As CSC, with sorted indices and with repeated entries added."""
        return scipy.sparse.csc_matrix((self.values, (self.rows, self.columns)), shape)
