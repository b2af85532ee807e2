"""Decide whether the working-set method applies to a problem, and put its penalty into the compiled form.

That form, which `_native/penalty.pyx` describes, is

    g(x) = Σ_i c_i |x_i| + Σ_G w_G ‖x_G‖ + μ/2 ‖x‖²,   within bounds that contain zero.

A sorted l1 norm may stand in place of all three terms. A coefficient is called free if it can leave zero, and
neither norm penalises it.
"""

from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Values
from ..._linalg.cholesky import cholesky_cost
from ..._native.penalty import Penalty
from ..._native.sorted_norm import SortedPenalty
from ..._penalties.term import Blocks
from ..._problem.problem import Problem

MAX_GRAM_ORDER = 3000  # A limit on memory: the Gram matrix and its factor then take 144 MB.
_MAX_INDEX = 2**31 - 1  # The compiled loops index rows and columns by 32 bits.
# A limit on the free columns that the problem's general certificate must copy and factorise. Chosen by trial.
_MAX_FREE_COLUMNS = 1000

# Newton's method takes about five factorisations, where a first-order method takes some hundreds of steps. So
# one factorisation of the free columns may cost so many of those steps. Chosen by trial.
_STEPS_PER_FACTORISATION = 100
_ROW_COST = 0.03  # The microseconds that such a step spends on the loss, for each row.
_NEGLIGIBLE_COST = 2e4  # A factorisation of so many microseconds is never worth avoiding. Chosen by trial.

# Ridge regression comes here only for a large, tall matrix. All three were chosen by trial.
_RIDGE_MIN_ENTRIES = 2**20
_RIDGE_MAX_COLUMNS = 1500
_RIDGE_ROWS_PER_COLUMN = 4


class SparsePenalty:
    """The penalty g. Its coefficients are numbered one class, or right-hand side, after the other.

    Args:
        width, classes: The numbers of columns of A, and of classes.
        couples: Whether the loss couples the classes, as the multinomial loss does.

    Attributes:
        entries: The rows c, lower and upper, with one column for all coefficients or one for each.
        groups: The group of each column of A and the strength w of each group, or None.
        sorted_weights: The weights of a sorted norm, which then takes the place of c, or None.
        ridge: μ.
    """

    def __init__(
        self,
        blocks: Blocks,
        ridge: float,
        width: int,
        classes: int,
        couples: bool,
        sorted_weights: Array | None = None,
    ) -> None:
        self.ridge = ridge
        self.sorted_weights = sorted_weights
        self._width = width
        self._classes = classes
        self._couples = couples
        self.groups: tuple[Array, Array] | None = None
        entrywise, labels, strengths = blocks
        l1_strength: Values = entrywise.strength
        if labels is not None and strengths is not None:
            is_infinite = np.isinf(strengths)
            self.groups = labels[::classes], np.where(is_infinite, 1.0, strengths)
            if is_infinite.any():
                l1_strength = np.where(is_infinite[labels], np.inf, np.reshape(l1_strength, -1))
        self.entries = _tabulate([l1_strength, entrywise.lower, entrywise.upper], width, classes)
        # An infinite weight holds a coefficient at zero. Strengths must be finite, so bounds do it instead.
        if self.entries[0].max() == np.inf:
            self.entries[:, np.isinf(self.entries[0])] = [[1.0], [0.0], [0.0]]

    @cached_property
    def compiled(self) -> Penalty:
        """The penalty for the compiled loops, with its blocks."""
        size = self._width * self._classes
        if self.sorted_weights is not None:
            unit_cost = np.ones_like(self.entries[0])
            entries = np.vstack([unit_cost, self.entries[1:]])
            return SortedPenalty(np.ascontiguousarray(self.sorted_weights), entries)
        if self.groups is not None:
            labels, strengths = self.groups
        elif self._classes > 1 and not self._couples:
            # Right-hand sides share one Gram matrix, so the coefficients of a column form a block.
            labels = np.arange(self._width)
            strengths = np.zeros(self._width)
        else:
            return Penalty(size, self.entries)
        group_sizes = np.bincount(labels, minlength=strengths.size)
        is_used = group_sizes > 0
        columns_by_group = np.argsort(labels, kind="stable")
        ids = columns_by_group[:, None] + self._width * np.arange(self._classes)
        starts = self._classes * np.concatenate(([0], group_sizes[is_used].cumsum()))
        return Penalty(size, self.entries, ids.reshape(-1), starts, strengths[is_used].astype(float))

    @property
    def has_free(self) -> bool:
        """Whether some coefficient is free."""
        return self.compiled.has_free

    @cached_property
    def free_columns(self) -> Array:
        """The numbers of the columns of A that have a coefficient in neither norm."""
        has_no_cost = np.broadcast_to(self.entries[0] == 0, self._classes * self._width)
        is_free = has_no_cost.reshape(self._classes, self._width).any(axis=0)
        if self.groups is not None:
            labels, strengths = self.groups
            is_free = is_free & (strengths[labels] == 0)
        return np.flatnonzero(is_free)


def _tabulate(parts: list[Values], width: int, classes: int) -> Array:
    """Return a row for each part, which is a number or is laid out like x. Numbers alone give one column."""
    if all(isinstance(part, float) for part in parts):
        return np.array(parts).reshape(-1, 1)
    table = np.empty((len(parts), classes * width))
    for row, part in zip(table, parts, strict=True):
        like_x = row.reshape(classes, width).T
        like_x[...] = np.reshape(part, (-1, classes) if np.ndim(part) else ())
    return table


def sparse_penalty_of(problem: Problem) -> SparsePenalty | None:
    """Return the problem's penalty in the compiled form, or None if the working-set method does not apply."""
    A = problem.A
    ridge = problem.term.ridge
    if ridge == np.inf or not _has_compiled_data_term(problem):
        return None
    term = problem.term.unridged
    if term.sorted_norm and not ridge and A.columns == 1:
        weights, bounds = term.sorted_norm
        if weights[0] < np.inf:
            return SparsePenalty(Blocks(bounds), 0.0, A.matrix.shape[1], 1, False, weights)
    if term.blocks is None or not _suits_blocks(problem, term.blocks):
        return None
    penalty = SparsePenalty(term.blocks, ridge, A.matrix.shape[1], A.columns, problem.loss.couples)
    if penalty.has_free and not ridge and not _can_certify_free(problem, penalty, term.blocks):
        return None
    return penalty


def _has_compiled_data_term(problem: Problem) -> bool:
    """Return whether A is a real matrix, and the compiled loops have the loss."""
    A = problem.A
    kind = problem.data.family.kind
    if A.matrix is None or A.zero_prediction.dtype.kind != "f" or max(A.matrix.shape) > _MAX_INDEX:
        return False
    if not (kind.is_compiled and problem.data.shares_hessian):
        return False
    # A compiled loss that couples its entries takes each row of the matrix for one observation.
    return not kind.couples or len(A.zero_prediction) == A.matrix.shape[0]


def _suits_blocks(problem: Problem, blocks: Blocks) -> bool:
    """Return whether the norms and bounds have the compiled form, and no other solver suits them better."""
    entrywise, labels, strengths = blocks
    if labels is not None and strengths is not None:
        if not strengths.any():
            return False
        classes = problem.A.columns
        if classes > 1 and np.ptp(labels.reshape(-1, classes), axis=1).any():
            return False  # The coefficients of one column lie in several groups.
    elif problem.loss.quadratic and not _has_nonzero(entrywise.strength) and not _is_tall_ridge(problem):
        return False  # Least squares without a norm has direct methods, which give more digits.
    excludes_zero = not entrywise.is_cone and (np.max(entrywise.lower) > 0 or np.min(entrywise.upper) < 0)
    return not excludes_zero


def _can_certify_free(problem: Problem, penalty: SparsePenalty, blocks: Blocks) -> bool:
    """Return whether a gap is cheap enough with free coefficients and no ridge."""
    if suits_free_duals(problem, penalty):
        return True
    # The problem's general certificate must then serve.
    has_norm = _has_nonzero(blocks.each.strength) or blocks.labels is not None
    is_cox = problem.loss.couples and problem.A.columns == 1
    if not (_are_free_unbounded(problem) and (has_norm or is_cox)):
        return False
    return penalty.free_columns.size <= _MAX_FREE_COLUMNS and problem.certificate.has_cheap


def suits_free_duals(problem: Problem, penalty: SparsePenalty) -> bool:
    """Return whether `free.py` can build the dual points, at a cost that Newton's method repays."""
    A = problem.A
    rows = A.matrix.shape[0]
    count = penalty.free_columns.size if penalty.has_free else 0
    if not 0 < count <= min(MAX_GRAM_ORDER, rows) or A.columns > 1 or problem.loss.couples:
        return False
    first_order_step = A.product_cost + _ROW_COST * rows
    budget = _NEGLIGIBLE_COST + _STEPS_PER_FACTORISATION * first_order_step
    return _are_free_unbounded(problem) and cholesky_cost(count) <= budget


def _are_free_unbounded(problem: Problem) -> bool:
    """Return whether no free coefficient has a bound, so that the dual constraints are equalities."""
    directions = problem.term.unridged.directions
    return directions is not None and directions.are_free


def _is_tall_ridge(problem: Problem) -> bool:
    """Return whether the penalty is a ridge alone, on a dense matrix so tall that its Gram matrix is best."""
    if not (problem.term.ridge and problem.A.is_dense):
        return False
    rows, width = problem.A.matrix.shape
    is_large = rows * width >= _RIDGE_MIN_ENTRIES
    is_tall = width <= min(rows // _RIDGE_ROWS_PER_COLUMN, _RIDGE_MAX_COLUMNS)
    return is_large and is_tall and problem.term.unridged.is_zero


def _has_nonzero(values: Values) -> bool:
    return bool(values if isinstance(values, float) else values.any())
