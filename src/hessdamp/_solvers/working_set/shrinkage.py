"""An l1, elastic-net or group penalty, seen as blocks of columns that are either zero or in play."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Values, inner
from ..._penalties.term import Entrywise
from ..._problem.problem import Problem

_MOST_FREE_COLUMNS = 1000
_NO_GROUPS = np.zeros(1, np.intp), np.zeros(0)


class Local(NamedTuple):
    """The penalty on a working set's flat coefficients, in which each group is one run."""

    up: Array  # The cost of a unit above zero; inf if forbidden.
    down: Array  # And below.
    starts: Array
    strengths: Array
    ridge: float

    def value(self, x: Array) -> float:
        return self.norms(x) + (self.ridge / 2 * inner(x, x) if self.ridge else 0.0)

    def norms(self, x: Array) -> float:
        """The value without the ridge."""
        used = x.nonzero()[0]
        if not used.size:
            return 0.0
        values = x[used]
        total = inner(np.where(values > 0, self.up[used], -self.down[used]), values)
        if self.strengths.size:
            total += float(self.strengths @ np.sqrt(np.add.reduceat(x * x, self.starts[:-1])))
        return total


class Shrinkage:
    """`up` and `down` are numbers or have a row for each column. `labels` gives each column's group."""

    def __init__(self, each: Entrywise, ridge: float, sides: int, groups: tuple[Array, Array] | None) -> None:
        def rows(value: Values) -> Values:
            return value.reshape(-1, sides) if getattr(value, "ndim", 0) else float(value)

        self.up = self.down = rows(each.strength)
        if each.bounded:
            self.up = rows(np.where(each.upper == 0, np.inf, each.strength))
            self.down = rows(np.where(each.lower == 0, np.inf, each.strength))
        self.ridge, self._sides = ridge, sides
        self.labels: Any = groups and groups[0]
        self.strengths: Any = groups and groups[1]
        # The blocks that some coefficient can enter at no cost. They are always in play.
        self.free: Array = _NO_GROUPS[0][:0]
        if groups:
            self.free = np.flatnonzero(self.strengths == 0)
        elif not isinstance(each.strength, float):
            self.free = np.flatnonzero((rows(each.strength) == 0).any(axis=1))

    def resembles(self, other: "Shrinkage") -> bool:
        """Whether a working set and its coefficients carry over: the same groups, and the same forbidden."""

        def forbidden(cost: Values) -> Values:
            return np.isinf(cost).tobytes() if isinstance(cost, np.ndarray) else cost == np.inf

        sides = zip(
            (self.up, self.down, self.strengths), (other.up, other.down, other.strengths), strict=True
        )
        same_groups = self.labels is other.labels or np.array_equal(self.labels, other.labels)
        return same_groups and all(forbidden(ours) == forbidden(theirs) for ours, theirs in sides)

    def score(self, gradient: Array, columns: Array | None = None) -> Array:
        """For each block, its correlation with the residual over its weight: it leaves zero above 1.

        Above 1, dividing the gradient by this makes it feasible for the dual problem. With `columns`, the
        gradient is on those alone, and so is the answer unless there are groups.
        """
        up, down = self._costs(columns)
        gradient = gradient.reshape(-1, self._sides)
        if self.labels is not None:
            if not (isinstance(up, float) and up == down == 0):
                gradient = np.maximum(np.maximum(gradient - down, -gradient - up), 0)
            labels = self.labels if columns is None else self.labels[columns]
            squares = np.bincount(labels, np.einsum("ij,ij->i", gradient, gradient), self.strengths.size)
            return np.sqrt(squares) / np.where(self.strengths > 0, self.strengths, np.inf)
        if self.free.size:
            up, down = (np.where(cost > 0, cost, np.inf) for cost in (up, down))
        if up is down:
            ratios = np.abs(gradient)
            ratios *= 1 / up
        else:
            ratios = np.maximum(gradient / down, -gradient / up)
        return ratios.reshape(-1) if self._sides == 1 else ratios.max(axis=1)

    def sensitivity(self, squares: Array) -> Array:
        """For each block, the most that its score changes when the dual point moves by a unit."""
        if self.labels is None:
            least = np.minimum(self.up, self.down)
            lengths = np.sqrt(squares)
            least = least.min(axis=1) if least.ndim else least
        else:
            lengths, least = np.sqrt(np.bincount(self.labels, squares, self.strengths.size)), self.strengths
        return np.maximum(lengths / np.where(least > 0, least, np.inf), 1e-300)

    def columns_of(self, blocks: Array) -> Array:
        """The columns of these blocks, block by block."""
        if self.labels is None:
            return blocks
        chosen = np.zeros(self.strengths.size, bool)
        chosen[blocks] = True
        columns = np.flatnonzero(chosen[self.labels])
        return columns[np.argsort(self.labels[columns], kind="stable")]

    def blocks_of(self, columns: Array) -> Array:
        """The block of each column."""
        return columns if self.labels is None else self.labels[columns]

    def on(self, columns: Array) -> Local:
        def spread(cost: Values) -> Array:
            return np.full(columns.size * self._sides, cost) if isinstance(cost, float) else cost.reshape(-1)

        up, down = self._costs(columns)
        if self.labels is None or not columns.size:
            return Local(spread(up), spread(down), *_NO_GROUPS, self.ridge)
        labels = self.labels[columns]
        starts = np.flatnonzero(np.concatenate(([True], labels[1:] != labels[:-1], [True])))
        strengths = np.minimum(self.strengths[labels[starts[:-1]]], 1e300)
        return Local(spread(up), spread(down), starts * self._sides, strengths, self.ridge)

    def _costs(self, columns: Array | None) -> tuple[Values, Values]:
        if columns is None or (isinstance(self.up, float) and isinstance(self.down, float)):
            return self.up, self.down
        up, down = (cost if isinstance(cost, float) else cost[columns] for cost in (self.up, self.down))
        return up, up if self.up is self.down else down


def shrinkage_of(problem: Problem) -> Shrinkage | None:
    """The problem's penalty, if it makes columns vanish and working sets apply."""
    A, rest = problem.A, problem.term.unridged
    if A.matrix is None or rest.blocks is None or A.zero_image.dtype.kind != "f":
        return None
    each, labels, strengths = rest.blocks
    if labels is None and not (each.strength if isinstance(each.strength, float) else each.strength.any()):
        return None
    if not (
        each.is_cone
        and (rest.directions is None or rest.directions.are_free)
        and problem.loss.is_own
        and problem.data.shares_hessian
    ):
        return None
    groups = None
    if labels is not None and strengths is not None:
        labels = labels.reshape(-1, A.columns)
        if (labels != labels[:, :1]).any() or not strengths.any():
            return None
        groups = np.ascontiguousarray(labels[:, 0]), strengths
    found = Shrinkage(each, problem.term.ridge, A.columns, groups)
    if found.free.size and (
        found.columns_of(found.free).size > _MOST_FREE_COLUMNS or not problem.certificate.has_cheap
    ):
        return None
    return found
