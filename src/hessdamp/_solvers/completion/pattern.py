"""The observed places. A matrix that is zero off them is handled as a flat array of `values`."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy

from ..._core.arrays import Array, Sparse
from .entries import Entries
from .low_rank import sample


class Pattern(ABC):
    y: Array  # The values of the data.

    def __init__(self, entries: Entries) -> None:
        self.shape = entries.shape
        self.density = entries.values.size / math.prod(entries.shape)

    @abstractmethod
    def sample(self, left: Array, right: Array) -> Array:
        """The values of `left @ right.T`."""

    @abstractmethod
    def matrix(self, values: Array) -> Array | Sparse:
        """The dense or sparse matrix with these values; it shares their memory."""


def pattern_of(entries: Entries) -> Pattern:
    """Dense products are about ten times faster per entry, but a dense run takes 80 bytes per entry."""
    size = math.prod(entries.shape)
    least_density = 0.0 if size <= 100_000 else 0.1 if size <= 10_000_000 else 0.3
    return DensePattern(entries) if entries.values.size >= least_density * size else SparsePattern(entries)


class DensePattern(Pattern):
    """One value for every place."""

    def __init__(self, entries: Entries) -> None:
        super().__init__(entries)
        m, n = self.shape
        self.y, self.known = np.zeros(m * n), np.zeros(m * n, dtype=np.uint8)
        places = entries.rows * n + entries.cols
        self.y[places], self.known[places] = entries.values, 1

    def sample(self, left: Array, right: Array) -> Array:
        values = (left @ right.T).ravel()
        values *= self.known
        return values

    def matrix(self, values: Array) -> Array:
        return values.reshape(self.shape)


class SparsePattern(Pattern):
    """One value for every observed place, row by row."""

    def __init__(self, entries: Entries) -> None:
        super().__init__(entries)
        self._data = scipy.sparse.csr_array((entries.values, (entries.rows, entries.cols)), self.shape)
        self._cols = self._data.indices.astype(np.intp, copy=False)
        self._rows = np.repeat(np.arange(self.shape[0]), np.diff(self._data.indptr))
        self.y = self._data.data

    def sample(self, left: Array, right: Array) -> Array:
        return sample(left, right, self._rows, self._cols)

    def matrix(self, values: Array) -> Array | Sparse:
        return scipy.sparse.csr_array((values, self._data.indices, self._data.indptr), self.shape)
