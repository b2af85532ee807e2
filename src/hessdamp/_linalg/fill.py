"""The work of a sparse Cholesky factorisation, counted before any is done.

It follows the approximate minimum degree ordering (Amestoy, Davis and Duff 1996), which PIQP, Clarabel and
QDLDL all use. None of them reports the count before it has taken the memory for the factor.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._jit import kernel, subroutine

_NONE, _GONE = -1, -2


class Fill(NamedTuple):
    """The entries of the factor, and the sum of the squared lengths of its columns."""

    entries: float
    operations: float

    def __add__(self, other: "Fill") -> "Fill":  # type: ignore[override]
        return Fill(self.entries + other.entries, self.operations + other.operations)


def dense_fill(side: float, border: float = 0.0) -> Fill:
    """Of a full matrix, with so many further columns that meet only it."""
    return Fill(side**2 / 2 + border * side, side**3 / 3 + border * side**2)


def fill_of(count: int, first: Array, second: Array) -> Fill:
    """For a graph of so many nodes, with an edge between each first node and its second."""
    degrees = np.bincount(first, minlength=count) + np.bincount(second, minlength=count)
    starts, links = np.append(0, degrees.cumsum()), np.empty(2 * first.size, np.int32)
    # Nodes of a high degree, such as an intercept, go last. AMD draws the line at 10 √n; this is quicker.
    is_hub = degrees > max(16, 5 * math.sqrt(count))
    nodes = np.full((7, count + 1), _NONE, np.int64)
    pool = np.empty(6 * links.size + 16 * count, np.int32)
    entries, operations = _eliminate(first, second, starts, links, is_hub, nodes, pool)
    hubs = float(is_hub.sum())
    # A column of the factor meets about as many hubs as its own node, or at most as many as it has entries.
    met = min(hubs, float(degrees[is_hub].sum()) / count * (1 + entries / count))
    return (
        Fill(entries, operations + 2 * met * entries) + dense_fill(hubs) + Fill(count * met, count * met**2)
    )


@subroutine
def _file(i: int, degree: int, degrees: Array, heads: Array, after: Array, before: Array) -> None:
    """Put node i at the head of the list for its degree."""
    degrees[i], after[i], before[i] = degree, heads[degree], _NONE
    if heads[degree] != _NONE:
        before[heads[degree]] = i
    heads[degree] = i


@subroutine
def _unfile(i: int, degrees: Array, heads: Array, after: Array, before: Array) -> None:
    if before[i] == _NONE:
        heads[degrees[i]] = after[i]
    else:
        after[before[i]] = after[i]
    if after[i] != _NONE:
        before[after[i]] = before[i]


@kernel
def _eliminate(
    ones: Array, others: Array, starts: Array, links: Array, is_hub: Array, nodes: Array, pool: Array
) -> tuple[float, float]:
    """Elimination on the quotient graph. A node's links name variables, and elements, which are cliques.

    An eliminated node becomes the element of its neighbours, which are listed in `pool`. For a variable,
    `lengths` counts its links; for an element, its members. An element has a degree of _NONE.
    """
    degrees, heads, after, before = nodes[0], nodes[1], nodes[2], nodes[3]
    lengths, marks, outside = nodes[4], nodes[5], nodes[6]
    left = 0
    for i in range(is_hub.size):
        degrees[i], lengths[i] = _GONE, 0
    for edge in range(ones.size):
        i, j = ones[edge], others[edge]
        if not (is_hub[i] or is_hub[j]):
            links[starts[i] + lengths[i]], links[starts[j] + lengths[j]] = j, i
            lengths[i] += 1
            lengths[j] += 1
    for i in range(is_hub.size):
        if not is_hub[i]:
            _file(i, min(lengths[i], is_hub.size), degrees, heads, after, before)
            left += 1
    entries = operations = 0.0
    lowest = used = 0
    while left:
        while heads[lowest] == _NONE:
            lowest += 1
        if lowest >= left - 1 or used + left > pool.size:
            break  # What is left is full, or is taken to be.
        pivot = heads[lowest]
        _unfile(pivot, degrees, heads, after, before)
        degrees[pivot], marks[pivot], first = _NONE, pivot, used
        # The new element holds the pivot's neighbours, and absorbs the pivot's elements.
        for at in range(starts[pivot], starts[pivot] + lengths[pivot]):
            j = links[at]
            is_element = degrees[j] == _NONE
            for place in range(lengths[j] if is_element else 1):
                i = pool[starts[j] + place] if is_element else j
                if degrees[i] >= 0 and marks[i] != pivot:
                    marks[i], pool[used] = pivot, i
                    used += 1
            if is_element:
                degrees[j] = _GONE
        # For each other element, count its members outside the new one.
        for i in pool[first:used]:
            for j in links[starts[i] : starts[i] + lengths[i]]:
                if degrees[j] == _NONE and j != pivot:
                    outside[j] = (outside[j] if marks[j] == pivot else lengths[j]) - 1
                    marks[j] = pivot
        width, members = used - first, 0
        for i in pool[first:used]:
            _unfile(i, degrees, heads, after, before)
            kept = external = 0
            for j in links[starts[i] : starts[i] + lengths[i]]:
                is_element = degrees[j] == _NONE and j != pivot
                gain = outside[j] if is_element else int(degrees[j] >= 0 and marks[j] != pivot)
                if gain:
                    links[starts[i] + kept] = j
                    kept += 1
                    external += gain
            degrees[i] = external if external else _GONE  # With no other link, it goes with the pivot.
            if external:
                links[starts[i] + kept], lengths[i] = pivot, kept + 1
                pool[first + members] = i
                members += 1
        for column in range(members, width + 1):
            entries += column + 1
            operations += float(column) ** 2
            left -= 1
        for i in pool[first : first + members]:
            _file(i, min(degrees[i] + members - 1, left - 1), degrees, heads, after, before)
            lowest = min(lowest, degrees[i])
        starts[pivot], lengths[pivot], used = first, members, first + members
    return entries + float(left) ** 2 / 2, operations + float(left) ** 3 / 3
