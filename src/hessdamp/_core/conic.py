"""A convex function as an interior-point method takes it: linear maps into simple functions and cones.

The function of a flat real z is the least, over auxiliary unknowns t, of a sum of `Rows`.
"""

from typing import Literal, NamedTuple

import numpy as np
import scipy

from .arrays import Array, Sparse, Values
from .piecewise import Piecewise


class Cones(NamedTuple):
    """0 where consecutive runs of the argument plus `offset`, of these lengths, each lie in a cone.

    A second-order cone holds (t, v) with ‖v‖ ≤ t. A semidefinite one holds the upper half of a matrix, by
    columns, with the entries off the diagonal times √2. An exponential one holds (a, b, c) with
    b·exp(a/b) ≤ c.
    """

    kind: Literal["second order", "semidefinite", "exponential"]
    lengths: Array
    offset: Values = 0.0


class Rows(NamedTuple):
    """function(matrix·[z; t]). Without a matrix, it is function(z)."""

    function: Piecewise | Cones
    matrix: Sparse | None = None


def linear(slopes: Values) -> Piecewise:
    return Piecewise(0.0, slopes, slopes)


def at_most(limit: Values) -> Piecewise:
    return Piecewise(limit, 0.0, np.inf)


def at_least(limit: Values) -> Piecewise:
    return Piecewise(limit, -np.inf, 0.0)


def equal_to(value: Values) -> Piecewise:
    return Piecewise(value, -np.inf, np.inf)


def picking(columns: Array, width: int, values: Values = 1.0) -> Sparse:
    """The matrix whose i-th row has one entry, in the i-th of these columns."""
    data = np.ones(columns.size) * values
    return scipy.sparse.csr_array((data, columns, np.arange(columns.size + 1)), (columns.size, width))


def summing(columns: Array, width: int) -> Sparse:
    """The row that adds these columns."""
    return scipy.sparse.csr_array((np.ones(columns.size), columns, [0, columns.size]), (1, width))


def norm_bounds(
    labels: Array, count: int, centre: Values = 0.0, factors: Values = 1.0
) -> tuple[list[Rows], Array, int]:
    """‖(factors·(z − centre))_g‖ ≤ t_g for `count` groups. An entry labelled −1 is in no group.

    Any function of t that never falls is then that function of the norms. Returns the rows, the columns of
    t, and the width of [z; t].
    """
    size, members = labels.size, np.flatnonzero(labels >= 0)
    bounds, width = size + np.arange(count), size + count
    factors, centre = (np.broadcast_to(values, size)[members] for values in (factors, centre))
    if members.size == count:  # Each norm is an absolute value, which takes two inequalities.
        entries, bound = picking(members, width, factors), picking(bounds[labels[members]], width)
        rows = [
            Rows(at_most(factors * centre), entries - bound),
            Rows(at_least(factors * centre), entries + bound),
        ]
        return rows, bounds, width
    order = np.argsort(np.concatenate([np.arange(count), labels[members]]), kind="stable")
    columns = np.concatenate([bounds, members])[order]
    values = np.concatenate([np.ones(count), factors])[order]
    offset = np.concatenate([np.zeros(count), -factors * centre])[order]
    cones = Cones("second order", 1 + np.bincount(labels[members], minlength=count), offset)
    return [Rows(cones, picking(columns, width, values))], bounds, width


def sum_of_norms(labels: Array, strengths: Array) -> list[Rows]:
    """Σ strengths_g ‖z_g‖, where an infinite strength holds its group at zero."""
    is_used = (strengths > 0) & (strengths < np.inf) & (np.bincount(labels, minlength=strengths.size) > 0)
    rows: list[Rows] = []
    width = labels.size
    if is_used.any():
        renamed = np.where(is_used, is_used.cumsum() - 1, -1)
        rows, bounds, width = norm_bounds(renamed[labels], int(is_used.sum()))
        rows.append(Rows(linear(strengths[is_used]), picking(bounds, width)))
    held = np.flatnonzero(np.isinf(strengths)[labels])
    return [*rows, Rows(equal_to(0.0), picking(held, width))] if held.size else rows


def added(size: int, *functions: list[Rows]) -> list[Rows]:
    """The sum of functions of one z, each with auxiliary unknowns of its own."""
    total, taken = [], 0
    for rows in functions:
        for function, matrix in rows:
            if matrix is not None:
                columns = matrix.indices + taken * (matrix.indices >= size)
                shape = matrix.shape[0], matrix.shape[1] + taken
                matrix = scipy.sparse.csr_array((matrix.data, columns, matrix.indptr), shape)
            total.append(Rows(function, matrix))
        taken += auxiliary_count(size, rows)
    return total


def auxiliary_count(size: int, rows: list[Rows]) -> int:
    return max((matrix.shape[1] - size for _, matrix in rows if matrix is not None), default=0)
