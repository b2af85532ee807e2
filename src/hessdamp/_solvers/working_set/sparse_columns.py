"""Columns of a sparse matrix."""

from typing import Any

import numpy as np

from ..._core.arrays import Array, Sparse
from ..._core.threads import Team, thread_budget
from ..._jit import exact_kernel, kernel
from .columns import Columns
from .packed_rows import ENTRIES_PER_THREAD, PackedRows

_PACKED_BESIDE_A_COPY = 2**23  # Entries, which take 100 MB.
_PLAIN, _MODULUS, _SQUARE = range(3)  # What a loop makes of each entry.


class SparseColumns(Columns):
    """Pointers into a CSC matrix; a CSR one is converted once."""

    def __init__(self, matrix: Sparse) -> None:
        self._most_packed = matrix.nnz if matrix.format == "csc" else _PACKED_BESIDE_A_COPY
        matrix = matrix.tocsc()
        super().__init__(matrix)
        # Unsigned indices spare the compiled loops their test for negative ones.
        self._entries = matrix.data, matrix.indices.view(f"u{matrix.indices.itemsize}")
        self._team = Team(min(thread_budget(), max(1, matrix.nnz // ENTRIES_PER_THREAD)))
        self._pointers = matrix.indptr.astype(np.uint64)
        self._all_shares = self._team.shares(self._pointers, 2 * ENTRIES_PER_THREAD)
        self.change(None, self.indices)

    def change(self, kept: Array | None, new: Array) -> None:
        self.indices = np.concatenate((self.indices if kept is None else self.indices[kept], new))
        self.shifts = np.zeros(self.indices.size)
        self._starts, self._stops = self._pointers[self.indices], self._pointers[self.indices + 1]
        self._before = np.concatenate(([0], np.cumsum(self._stops - self._starts, dtype=np.int64)))
        self._shares = self._team.shares(self._before, 2 * ENTRIES_PER_THREAD)
        self._packed: PackedRows | None = None

    def forward(self, x: Array) -> Array:
        if x.ndim > 1:
            return np.array([self.forward(np.ascontiguousarray(side)) for side in x.T]).T
        out = np.zeros(self.rows)
        _scatter(*self._entries, self._starts, self._stops, x, _PLAIN, out)
        return out

    def adjoint(self, r: Array, first: int = 0) -> Array:
        if r.ndim > 1:
            return np.array([self.adjoint(np.ascontiguousarray(side), first) for side in r.T]).T
        return self._chosen(r, _PLAIN, first)

    def correlations(self, r: Array) -> Array:
        if r.ndim > 1:
            return np.array([self.correlations(side) for side in r.T]).T
        r, pointers = np.ascontiguousarray(r, np.float64), self._pointers
        return self._gathered(pointers[:-1], pointers[1:], r, _PLAIN, self._all_shares)

    def squares(self, weights: Array | None, first: int) -> Array:
        weights = np.ones(self.rows) if weights is None else weights
        return self._chosen(weights, _SQUARE, first)

    def crowding(self, weights: Array | None, diagonal: Array) -> Any:
        """Gershgorin's row sums. A document's rare words are copies of one column, and would set L."""
        scales, mass = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf)), np.zeros(self.rows)
        _scatter(*self._entries, self._starts, self._stops, scales, _MODULUS, mass)
        sums = self._chosen(mass if weights is None else mass * weights, _MODULUS)
        sums = np.maximum(sums * scales, 1.0)
        return sums / np.median(sums)

    def _gathered(self, starts: Array, stops: Array, r: Array, form: int, shares: list[slice]) -> Array:
        out = np.empty(starts.size)
        self._team.map(lambda s: _gather(*self._entries, starts[s], stops[s], r, form, out[s]), shares)
        return out

    def _chosen(self, r: Array, form: int, first: int = 0) -> Array:
        shares = [slice(None)] if first else self._shares
        return self._gathered(self._starts[first:], self._stops[first:], r, form, shares)

    def normal(self, weights: Array | None, x: Array) -> Array:
        if self._before[-1] > self._most_packed:
            return super().normal(weights, x)
        if x.ndim > 1:
            return np.array([self.normal(weights, np.ascontiguousarray(side)) for side in x.T]).T
        if self._packed is None:
            self._packed = PackedRows(*self._entries, self._starts, self._stops, self.rows, self._team)
        return self._packed.normal(weights, x)

    def gram(self, weights: Array | None, first: int) -> Array:
        by_row = self._matrix[:, self.indices].tocsr()
        out = np.zeros((self.indices.size - first, self.indices.size))
        rows = by_row.data, by_row.indices.astype(np.uint32), by_row.indptr.astype(np.uint64)
        weights = np.ones(self.rows) if weights is None else weights
        _cross(*self._entries, self._starts[first:], self._stops[first:], weights, *rows, out)
        return out

    def costs(self, first: int) -> tuple[float, float]:
        entries, count = float(self._before[-1]), self.indices.size
        pairs = (entries - self._before[first]) * (10 + min(3 * entries / self.rows, count))
        gram = 150_000 + 10 * entries + pairs + 5 * count * (count - first) if first < count else 0.0
        return 10_000 + 1.2 * entries + 15 * count + self.rows, gram


@exact_kernel
def _scatter(data: Array, rows: Array, starts: Array, stops: Array, x: Array, form: int, out: Array) -> None:
    for j in range(x.size):
        factor = x[j]
        if factor != 0:
            for entry in range(starts[j], stops[j]):
                out[rows[entry]] += factor * (abs(data[entry]) if form else data[entry])


@exact_kernel  # Reordered sums would use vector gathers, which are slower than plain loads.
def _gather(data: Array, rows: Array, starts: Array, stops: Array, r: Array, form: int, out: Array) -> None:
    for j in range(out.size):
        even = odd = 0.0
        for entry in range(starts[j], stops[j]):
            value = np.float64(data[entry])
            value = value if form == _PLAIN else abs(value) if form == _MODULUS else value * value
            even, odd = odd, even + value * r[rows[entry]]
        out[j] = even + odd


@kernel
def _cross(
    data: Array,
    rows: Array,
    starts: Array,
    stops: Array,
    weights: Array,
    row_data: Array,
    row_columns: Array,
    row_starts: Array,
    out: Array,
) -> None:
    for j in range(starts.size):
        for entry in range(starts[j], stops[j]):
            i = rows[entry]
            factor = weights[i] * data[entry]
            for other in range(row_starts[i], row_starts[i + np.uint32(1)]):
                out[j, row_columns[other]] += factor * row_data[other]
