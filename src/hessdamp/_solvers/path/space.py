"""What the compiled path keeps.

Coefficients are numbered one class after the other, and the intercepts follow. Those in play are the members.
"""

from typing import NamedTuple

from ..._core.arrays import Array

# The rows of `entries`, which has a column for each coefficient. Costs are for a weight of 1.
X, CORRELATION, X_BEFORE, CORRELATION_BEFORE, UP, DOWN, PER_UP, PER_DOWN, LENGTH, SCORE = range(10)
# The rows of `rows`, which has a column for each prediction.
PREDICTION, OFFSET, GRADIENT, DUAL, SPARE = range(5)
# The places in `counts`,
WEIGHT, ROUND, MEMBERS, FORMED, FACTORED, WORK = range(6)
# and in `values`. The last five are of the point last measured.
LAM, RIDGE, CURVATURE, WASTE, CAUTION, LOSS, CANCELLED, NORM, SQUARE, DECREMENT = range(10)


class Space(NamedTuple):
    matrix: Array  # Its entries, column by column.
    ones: Array
    width: int
    classes: int
    intercepts: int  # As many as classes, or none.
    entries: Array
    ids: Array  # Every coefficient, the members first and the intercepts first among those,
    places: Array  # and where each stands in `ids`.
    rows: Array
    state: Array  # The loss's.
    system: Array  # For the intercepts' Newton step, which is left in column `classes`.
    counts: Array
    values: Array


Index = tuple[Array, Array] | None  # Of a sparse matrix: each entry's row, and where each column starts.
