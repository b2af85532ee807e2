"""Units in which a programme's entries, its centres and its costs are all about one."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._linalg.entries import Entries
from ..._problem.lifted.programme import Pieces, Programme
from ..._problem.lifted.scaling import usual_size

_SIGNIFICANT = 1e-3  # Of the largest entry of its row, or of its column within its block.
_PASSES = 3  # The engines refine the scaling.


class Units(NamedTuple):
    """A row is multiplied by its factor, an unknown is measured in its own, and so is the objective."""

    rows: Array
    columns: Array
    objective: float


def units_of(
    programme: Programme, pieces: Pieces, places: Array, M: Entries, P: Entries, q: Array, offset: Array
) -> Units:
    """M is K's rows at `places`: one for each piece, and then those of the cones, with these offsets."""
    count = pieces.places.size
    lengths = np.concatenate([np.ones(count, np.intp), *(cones.lengths for _, cones in programme.cones)])
    starts = [rows.start for rows in programme.equations.ranges]
    blocks = np.searchsorted(starts, places, "right") - 1
    rows, columns = _equilibrating(M.where(_is_significant(M, blocks, q.size)), lengths, q.size)
    diagonal = np.bincount(P.rows, P.values * (P.rows == P.columns), q.size)
    # The usual move reaches a centre. Without centres, it is that at which slopes and squares balance.
    move = usual_size(
        np.concatenate([pieces.centre, offset]) * rows,
        np.concatenate(
            [programme.slopes[pieces.places] * pieces.softness * rows[:count], q / (diagonal * columns)]
        ),
    )
    rows, columns = rows / move, columns * move
    R = rows[:count]
    costs = (
        q * columns,
        diagonal * columns**2,
        pieces.lower / R,
        pieces.upper / R,
        1 / (pieces.softness * R**2),
    )
    sizes = np.abs(np.concatenate(costs))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return Units(rows, columns, math.exp(np.log(sizes).mean()) if sizes.size else 1.0)


def _is_significant(M: Entries, blocks: Array, size: int) -> Array:
    """The tails of a kernel, and rounding in place of zeros, would drag a mean of logarithms far down."""
    sizes, keys = np.abs(M.values), blocks[M.rows] * size + M.columns
    of_rows, of_columns = np.zeros(blocks.size), np.zeros((blocks.max(initial=0) + 1) * size)
    np.maximum.at(of_rows, M.rows, sizes)
    np.maximum.at(of_columns, keys, sizes)
    return sizes >= _SIGNIFICANT * np.minimum(of_rows[M.rows], of_columns[keys])


def _equilibrating(M: Entries, lengths: Array, size: int) -> tuple[Array, Array]:
    """Factors for the rows and the columns that bring the entries near one (Curtis and Reid 1972).

    Runs of rows of these lengths, which are cones, share a factor.
    """
    groups, logs = np.arange(lengths.size).repeat(lengths)[M.rows], np.log2(np.abs(M.values))
    in_group = np.maximum(np.bincount(groups, minlength=lengths.size), 1)
    # A row of one entry can follow its column, so it has next to no say.
    say = np.where(in_group[groups] > 1, 1.0, 1e-6)
    in_column = np.maximum(np.bincount(M.columns, say, size), 1e-6)

    def row_logs(columns: Array) -> Array:
        return -np.bincount(groups, logs + columns[M.columns], lengths.size) / in_group

    columns = np.zeros(size)
    for _ in range(_PASSES):
        columns = -np.bincount(M.columns, say * (logs + row_logs(columns)[groups]), size) / in_column
    return np.exp2(row_logs(columns.round()).round()).repeat(lengths), np.exp2(columns.round())
