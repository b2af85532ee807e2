"""The work of a sparse Cholesky factorisation, counted before any is done.

It follows the approximate minimum degree ordering (Amestoy, Davis and Duff 1996), which PIQP, Clarabel and
QDLDL all use. None of them reports the count before it has taken the memory for the factor.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._native.counting import minimum_degree_fill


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
    # Nodes of a high degree, such as an intercept, go last. AMD draws the line at 10 √n; this is quicker.
    is_hub = degrees > max(16, 5 * math.sqrt(count))
    first, second = np.ascontiguousarray(first, np.intp), np.ascontiguousarray(second, np.intp)
    entries, operations = minimum_degree_fill(first, second, is_hub)
    hubs = float(is_hub.sum())
    # A column of the factor meets about as many hubs as its own node, or at most as many as it has entries.
    met = min(hubs, float(degrees[is_hub].sum()) / count * (1 + entries / count))
    return (
        Fill(entries, operations + 2 * met * entries) + dense_fill(hubs) + Fill(count * met, count * met**2)
    )
