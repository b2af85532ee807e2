"""Some columns of a sparse matrix, copied row by row so that Cᵀ diag(weights) C x takes one pass.

Rows are sorted by length and interleaved in fours, padded with zeros. A loop then has four independent sums,
and a length that the processor can predict. That is about three times faster than two products by columns.
"""

import numpy as np

from ..._core.arrays import Array
from ..._core.threads import Team
from ..._jit import exact_kernel

ENTRIES_PER_THREAD = 150_000  # Below this, waking a thread takes as long as its share.
_ONE, _TWO, _THREE, _FOUR = map(np.uint64, range(1, 5))


class PackedRows:
    """Column j has the entries from `starts[j]` to `stops[j]` of `data` and `rows`."""

    def __init__(
        self, data: Array, rows: Array, starts: Array, stops: Array, height: int, team: Team
    ) -> None:
        lengths = np.zeros(height + 3, np.int64)
        _count(rows, starts, stops, lengths)
        order = np.argsort(-lengths)[: (np.count_nonzero(lengths) + 3) // 4 * 4]
        pointers = np.concatenate(([0], np.cumsum(4 * lengths[order[::4]]))).astype(np.uint64)
        places = np.empty(height + 3, np.uint64)
        places[order] = (pointers[:-1, None] + np.arange(4, dtype=np.uint64)).reshape(-1)
        total = int(pointers[-1])
        self._entries = np.zeros(total, data.dtype), np.zeros(total, np.uint32)
        _fill(data, rows, starts, stops, places, *self._entries)
        self._order, self._pointers, self._team = np.minimum(order, height - 1), pointers, team
        self._shares = team.shares(pointers, ENTRIES_PER_THREAD)
        self._given: Array | None = None
        self._weights = np.ones(order.size)

    def normal(self, weights: Array | None, x: Array) -> Array:
        if weights is not self._given:
            self._weights = np.ones(self._order.size) if weights is None else weights[self._order]
            self._given = weights

        def product(share: slice) -> Array:
            out = np.zeros(x.size)
            _normal(*self._entries, self._pointers, share.start, share.stop, self._weights, x, out)
            return out

        first, *others = self._team.map(product, self._shares)
        return sum(others, first)


@exact_kernel
def _count(rows: Array, starts: Array, stops: Array, lengths: Array) -> None:
    for j in range(starts.size):
        for entry in range(starts[j], stops[j]):
            lengths[rows[entry]] += 1


@exact_kernel
def _fill(
    data: Array, rows: Array, starts: Array, stops: Array, places: Array, values: Array, columns: Array
) -> None:
    for j in range(starts.size):
        for entry in range(starts[j], stops[j]):
            place = places[rows[entry]]
            values[place], columns[place], places[rows[entry]] = data[entry], j, place + _FOUR


@exact_kernel  # Reordered sums would use vector gathers, which are slower than plain loads.
def _normal(
    values: Array,
    columns: Array,
    pointers: Array,
    first: int,
    last: int,
    weights: Array,
    x: Array,
    out: Array,
) -> None:
    for four in range(first, last):
        a = b = c = d = 0.0
        at, stop = pointers[four], pointers[four + 1]
        while at < stop:
            a += values[at] * x[columns[at]]
            b += values[at + _ONE] * x[columns[at + _ONE]]
            c += values[at + _TWO] * x[columns[at + _TWO]]
            d += values[at + _THREE] * x[columns[at + _THREE]]
            at += _FOUR
        a, b = a * weights[4 * four], b * weights[4 * four + 1]
        c, d = c * weights[4 * four + 2], d * weights[4 * four + 3]
        at = pointers[four]
        while at < stop:
            out[columns[at]] += a * values[at]
            out[columns[at + _ONE]] += b * values[at + _ONE]
            out[columns[at + _TWO]] += c * values[at + _TWO]
            out[columns[at + _THREE]] += d * values[at + _THREE]
            at += _FOUR
