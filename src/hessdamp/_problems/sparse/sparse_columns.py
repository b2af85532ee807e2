"""Columns of a sparse matrix, which stay where they are."""

import itertools
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._jit import kernel
from ..._threads import Team, thread_budget
from .columns import Columns

_ENTRIES_PER_THREAD = 100_000
_PLAIN, _MODULUS, _SQUARE = range(3)  # What a loop makes of each entry.


class SparseColumns(Columns):
    """Pointers into a CSC matrix; a CSR one is converted once."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape[0])
        self._matrix = matrix = matrix.tocsc()
        # Unsigned indices spare the compiled loops their test for negative ones.
        self._entries = matrix.data, matrix.indices.view(f"u{matrix.indices.itemsize}")
        self._team = Team(min(thread_budget(), 1 + matrix.nnz // (2 * _ENTRIES_PER_THREAD)))
        self._pointers = matrix.indptr.astype(np.uint64)
        self.change(None, self.indices)

    def change(self, kept: Array | None, new: Array) -> None:
        self.indices = np.concatenate((self.indices if kept is None else self.indices[kept], new))
        self.shifts = np.zeros(self.indices.size)
        self._starts, self._stops = self._pointers[self.indices], self._pointers[self.indices + 1]
        self._before = np.concatenate(([0], np.cumsum(self._stops - self._starts, dtype=np.int64)))
        self._cuts: Array = None

    def forward(self, x: Array) -> Array:
        if x.ndim > 1:
            return np.array([self.forward(np.ascontiguousarray(side)) for side in x.T]).T
        out = np.zeros(self.rows)
        _scatter(*self._entries, self._starts, self._stops, x, _PLAIN, out)
        return out

    def adjoint(self, r: Array, first: int = 0) -> Array:
        if r.ndim > 1:
            return np.array([self.adjoint(np.ascontiguousarray(side), first) for side in r.T]).T
        return self._gathered(self._starts[first:], self._stops[first:], r, _PLAIN)

    def correlations(self, r: Array) -> Array:
        if r.ndim > 1:
            return np.array([self.correlations(side) for side in r.T]).T
        r, pointers, size = np.ascontiguousarray(r, np.float64), self._pointers, self._team.size
        cuts = [
            0,
            *np.searchsorted(pointers, pointers[-1] // np.uint64(size) * np.arange(1, size, dtype=np.uint64)),
            pointers.size - 1,
        ]
        shares = [pointers[low : high + 1] for low, high in itertools.pairwise(cuts)]
        return np.concatenate(self._team.map(lambda p: self._gathered(p[:-1], p[1:], r, _PLAIN), shares))

    def squares(self, weights: Array | None, first: int) -> Array:
        weights = np.ones(self.rows) if weights is None else weights
        return self._gathered(self._starts[first:], self._stops[first:], weights, _SQUARE)

    def crowding(self, weights: Array | None, diagonal: Array) -> Any:
        """Gershgorin's row sums. A document's rare words are copies of one column, and would set L."""
        scales, mass = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf)), np.zeros(self.rows)
        _scatter(*self._entries, self._starts, self._stops, scales, _MODULUS, mass)
        sums = self._gathered(
            self._starts, self._stops, mass if weights is None else mass * weights, _MODULUS
        )
        sums = np.maximum(sums * scales, 1.0) ** 0.75
        return sums / np.median(sums)

    def _gathered(self, starts: Array, stops: Array, r: Array, form: int) -> Array:
        out = np.empty(starts.size)
        _gather(*self._entries, starts, stops, r, form, out)
        return out

    def normal(self, weights: Array | None, x: Array) -> Array:
        """Each thread takes a band of rows through both products."""
        if self._cuts is None:
            size = min(self._team.size, 1 + self._before[-1] // (2 * _ENTRIES_PER_THREAD))
            self._cuts = np.array([*[self._starts] * size, self._stops])
            for band in range(1, size):
                _first_from_row(self._entries[1], self._cuts[band], self._stops, self.rows * band // size)
        if x.ndim > 1 or len(self._cuts) == 2:
            return super().normal(weights, x)

        def share(band: int) -> Array:
            image, (starts, stops) = np.zeros(self.rows), self._cuts[band : band + 2]
            _scatter(*self._entries, starts, stops, x, _PLAIN, image)
            return self._gathered(starts, stops, image if weights is None else image * weights, _PLAIN)

        return sum(self._team.map(share, range(len(self._cuts) - 1)))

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


@kernel
def _scatter(data: Array, rows: Array, starts: Array, stops: Array, x: Array, form: int, out: Array) -> None:
    for j in range(x.size):
        factor = x[j]
        if factor != 0:
            for entry in range(starts[j], stops[j]):
                out[rows[entry]] += factor * (abs(data[entry]) if form else data[entry])


@kernel
def _gather(data: Array, rows: Array, starts: Array, stops: Array, r: Array, form: int, out: Array) -> None:
    for j in range(out.size):
        total = 0.0
        for entry in range(starts[j], stops[j]):
            value = np.float64(data[entry])
            total += (value if form == _PLAIN else abs(value) if form == _MODULUS else value * value) * r[
                rows[entry]
            ]
        out[j] = total


@kernel
def _first_from_row(rows: Array, starts: Array, stops: Array, row: int) -> None:
    """Move each start to its column's first entry at or below `row`."""
    for j in range(starts.size):
        low, high = np.int64(starts[j]), np.int64(stops[j])
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
        starts[j] = low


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
