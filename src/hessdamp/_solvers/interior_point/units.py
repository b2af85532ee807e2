"""The scaling of a programme, so that its matrix entries, its centres and its costs are all about one.

PIQP and Clarabel have absolute tolerances and fixed regularisation, which suit only such units.

1. Rows and columns get factors 2^rᵢ and 2^cⱼ that roughly minimise Σ (log₂|Mᵢⱼ| + rᵢ + cⱼ)² over the entries
   of the matrix M. That is the criterion of Curtis and Reid. They solve for it by conjugate gradients. We
   take a few passes that minimise over r and c in turn, since the backends refine the scaling themselves.
2. Dividing every row and multiplying every column by one number leaves M as it is. That number is chosen so
   that the median centre is one.
3. The unit of the objective is the geometric mean of its coefficients.

Curtis and Reid (1972), "On the automatic scaling of matrices for Gaussian elimination", Journal of the
Institute of Mathematics and its Applications 10.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._linalg.entries import Entries
from ..._problem.lifted.programme import Pieces, Programme
from ..._problem.lifted.scaling import usual_size

# These two were chosen by trial. On badly scaled random linear programmes, halving or doubling either changes
# PIQP's iterations by 5% or less on average, and by up to 30% on a single programme.
_NEGLIGIBLE_ENTRY = 1e-3  # Step 1 ignores an entry below this fraction of its row's and its column's largest.
_PASSES = 3  # The passes of step 1.
# The weight in step 1 of a row with one entry. Such a row can be scaled to suit any column, so it should
# count only in a column that has no other entry. Any tiny value does that.
_SINGLETON_WEIGHT = 1e-6


class Units(NamedTuple):
    """A scaling of a programme."""

    rows: Array  # Each row is multiplied by its factor.
    columns: Array  # An unknown of the programme is its factor times the scaled unknown.
    objective: float  # The objective is divided by this.


def units_of(
    programme: Programme, pieces: Pieces, places: Array, M: Entries, P: Entries, q: Array, offset: Array
) -> Units:
    """Return the scaling for the objective ½ xᵀPx + ⟨q, x⟩ + the pieces, with cones.

    Args:
        pieces: The programme's pieces, as functions of x.
        places: The row of K for each row of M.
        M: A row for each piece, and then the rows of the cones.
        offset: What the cones add to their rows.
    """
    piece_count = pieces.places.size
    size = q.size
    # All rows of one cone must share a factor, so they form a group. A piece's row is a group by itself.
    cone_lengths = [cones.lengths for _, cones in programme.cones]
    group_lengths = np.concatenate([np.ones(piece_count, np.intp), *cone_lengths])
    block_starts = [rows.start for rows in programme.equations.ranges]
    block_of_row = np.searchsorted(block_starts, places, "right") - 1
    significant = M.where(_is_significant(M, block_of_row, size))
    rows, columns = _curtis_reid_factors(significant, group_lengths, size)

    # A usual move is the distance to a centre. If all centres are zero, it is the distance to the minimum
    # of a linear term and a square.
    curvatures = P.diagonal(size)
    to_centres = np.concatenate([pieces.centre, offset]) * rows
    to_minima_of_pieces = programme.slopes[pieces.places] * pieces.softness * rows[:piece_count]
    to_minima_of_unknowns = q / (curvatures * columns)
    usual_move = usual_size(to_centres, np.concatenate([to_minima_of_pieces, to_minima_of_unknowns]))
    rows = rows / usual_move
    columns = columns * usual_move

    piece_rows = rows[:piece_count]
    coefficients = (
        q * columns,
        curvatures * columns**2,
        pieces.lower / piece_rows,
        pieces.upper / piece_rows,
        1 / (pieces.softness * piece_rows**2),
    )
    return Units(rows, columns, _geometric_mean(np.abs(np.concatenate(coefficients))))


def _geometric_mean(sizes: Array) -> float:
    """Return the geometric mean of the sizes that are positive and finite, or one if there are none."""
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return math.exp(np.log(sizes).mean()) if sizes.size else 1.0


def _is_significant(M: Entries, block_of_row: Array, size: int) -> Array:
    """Return, for each entry, whether it counts beside the largest of its row or else of its column.

    The tails of a kernel, and rounding in place of zeros, would drag a mean of logarithms far down. Each
    block of rows has units of its own, so a column is compared only within the block.
    """
    moduli = np.abs(M.values)
    row_maxima = np.zeros(block_of_row.size)
    np.maximum.at(row_maxima, M.rows, moduli)
    block_columns = block_of_row[M.rows] * size + M.columns
    column_maxima = np.zeros((block_of_row.max(initial=0) + 1) * size)
    np.maximum.at(column_maxima, block_columns, moduli)
    return moduli >= _NEGLIGIBLE_ENTRY * np.minimum(row_maxima[M.rows], column_maxima[block_columns])


def _curtis_reid_factors(M: Entries, group_lengths: Array, size: int) -> tuple[Array, Array]:
    """Return the factors of step 1 for the rows and the columns. As powers of two they cause no rounding.

    Consecutive rows form groups of these lengths, and each group has one factor.
    """
    group_count = group_lengths.size
    groups = np.arange(group_count).repeat(group_lengths)[M.rows]  # That of each entry.
    logs = np.log2(np.abs(M.values))
    entries_in_group = np.maximum(np.bincount(groups, minlength=group_count), 1)
    weights = np.where(entries_in_group[groups] > 1, 1.0, _SINGLETON_WEIGHT)
    weight_of_column = np.maximum(np.bincount(M.columns, weights, size), _SINGLETON_WEIGHT)

    def best_row_logs(column_logs: Array) -> Array:
        return -np.bincount(groups, logs + column_logs[M.columns], group_count) / entries_in_group

    def best_column_logs(row_logs: Array) -> Array:
        return -np.bincount(M.columns, weights * (logs + row_logs[groups]), size) / weight_of_column

    column_logs = np.zeros(size)
    for _ in range(_PASSES):
        column_logs = best_column_logs(best_row_logs(column_logs))
    column_logs = column_logs.round()
    row_logs = best_row_logs(column_logs).round()
    return np.exp2(row_logs).repeat(group_lengths), np.exp2(column_logs)
