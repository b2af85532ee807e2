"""The observed entries of a matrix: as an operator, and in the compact form in which they are solved."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ..._core.arrays import Array, Shape, double, norm, zero_like
from ..._problem.data_term import DataTerm
from ..._problem.linear_map import LinearMap
from .low_rank import LowRank


class Entries(NamedTuple):
    """Observations, no place twice."""

    rows: Array
    cols: Array
    values: Array
    shape: Shape

    def take(self, chosen: Array) -> "Entries":
        return Entries(self.rows[chosen], self.cols[chosen], self.values[chosen], self.shape)


class Sampling(LinearMap):
    """Reads some entries of x, which may be too large to form."""

    squared_norm = 1.0

    def __init__(self, entries: Entries) -> None:
        super().__init__(zero_like(entries.shape, entries.values.dtype), entries.values)
        self.places = entries.rows, entries.cols

    def _apply(self, v: Array, adjoint: bool) -> Array:
        if adjoint:
            return scipy.sparse.coo_array((v, self.places), self.zero.shape).toarray()
        return v[self.places]


class Compact:
    """Its `entries` are float64 near 1, with no empty row or column, and no more rows than columns.

    Attributes:
        unit: The power of two by which the values were divided.
        used: For the rows and for the columns, whether each has an entry.
        lost: The loss where nothing is observed, which no x changes.
    """

    def __init__(self, data: DataTerm) -> None:
        A, self.lost = data.A, 0.0
        if A.mask is None:
            assert A.places is not None
            (rows, cols), values = A.places, data.y
        else:
            y = data.y.reshape(A.mask.shape)
            (rows, cols), values, self.lost = A.mask.nonzero(), y[A.mask], norm(double(y[~A.mask])) ** 2 / 2
        self.unit = 2.0 ** math.frexp(max(values.max(), -values.min()) or 1.0)[1]
        values = np.divide(values, self.unit, dtype=np.float64)
        self.used = [np.zeros(size, dtype=bool) for size in A.zero.shape]
        self.used[0][rows] = self.used[1][cols] = True
        rows, cols = (
            index if used.all() else (np.cumsum(used) - 1)[index]
            for index, used in zip((rows, cols), self.used, strict=True)
        )
        m, n = (int(used.sum()) for used in self.used)
        self._transposed = m > n
        self.entries = Entries(cols, rows, values, (n, m)) if m > n else Entries(rows, cols, values, (m, n))

    def restore(self, x: LowRank) -> LowRank:
        """A solution for `entries`, in the user's shape and units."""
        x = x.T if self._transposed else x
        u, v = np.zeros((self.used[0].size, x.rank)), np.zeros((self.used[1].size, x.rank))
        u[self.used[0]], v[self.used[1]] = x.u, x.vt.T
        return LowRank(u, x.s * self.unit, v.T)

    def reduce(self, x0: Array | LowRank) -> LowRank:
        """A point of the user's, as one for `entries`."""
        rows, cols = self.used
        if isinstance(x0, LowRank):
            left, a = np.linalg.qr(x0.u[rows].astype(float))
            right, b = np.linalg.qr(x0.vt.T[cols].astype(float))
            u, s, vt = np.linalg.svd((a * x0.s) @ b.T, full_matrices=False)
            u, vt = left @ u, vt @ right.T
        else:
            u, s, vt = np.linalg.svd(x0[np.ix_(rows, cols)].astype(float), full_matrices=False)
        rank = np.count_nonzero(s > 16 * np.finfo(x0.dtype).eps * s.max(initial=0))
        x = LowRank(u[:, :rank], s[:rank] / self.unit, vt[:rank])
        return x.T if self._transposed else x
