"""The working set with its coefficients. It outlives a penalty, so that a path reuses what was computed."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, double, epsilon, inner, is_single, norm
from ..._core.gap import Slacks, duality_gap, shrunk_slack
from ..._core.rounding import allowance, displacement
from ..._losses.base import check_start
from ..._problem.data_term import DataTerm
from .all_columns import AllColumns, has_large_means, wants_all
from .columns import Columns
from .dense_columns import DenseColumns
from .model import Goal, Model
from .shrinkage import Local, Shrinkage
from .sparse_columns import SparseColumns

_FIRST_BLOCKS = 30
_NEAR = 0.9  # A block under this score is not worth a place.


class Fit(NamedTuple):
    """Coefficients of the working set, and the loss there."""

    x: Array
    image: Array  # Ax, less a constant if there is an intercept.
    dual: Array
    loss: float


class Workspace:
    def __init__(self, data: DataTerm, x0: Array | None, penalty: Shrinkage) -> None:
        A = self.A = data.A
        self.loss, self.sides, self._intercept = data.loss, A.columns, data.intercept
        self._use(DenseColumns(A.matrix, data.intercept) if A.is_dense else SparseColumns(A.matrix))
        self.x, self.gradient = np.zeros(0), np.zeros(0)
        self.fit = self.evaluate(self.x)
        self._eps, self._single = epsilon(A.zero_image), is_single(A.zero_image)
        self._data = data
        self._has_offset = data.intercept and (
            self._single or A.shifts is not None or data.baseline > 1e6 * self.fit.loss
        )
        self._caution, self._must_copy = 0.0, False
        self._known: tuple[Fit, Array] | None = None
        if x0 is not None:
            self._start_from(x0, penalty)

    def _use(self, columns: Columns) -> None:
        self.columns, self._moved, loss = columns, True, self.loss
        self.model = Model(columns, self._intercept or loss.ignores_shift, self.sides)
        if loss.quadratic and loss.weights is not None:
            self.model.reweigh(np.array(loss.weights.reshape(-1, self.sides)[:, 0], np.float64))

    def sharpen(self) -> None:
        """From now on form the Gram matrix exactly."""
        if self.columns.rough:
            self.columns.rough = False
            self._use(self.columns)

    def evaluate(self, x: Array, image: Array | None = None) -> Fit:
        if image is None:
            image = self.columns.forward(x if self.sides == 1 else x.reshape(-1, self.sides))
        image = np.ascontiguousarray(image).reshape(self.A.zero_image.shape)
        return Fit(x, image, *self.loss.gradient_and_value(image))

    def settle(self) -> None:
        """Make `fit` that of x as it will be handed over."""
        if self._single:
            self.x = self.x.astype(np.float32).astype(np.float64)
        if self.fit.x.shape != self.x.shape or (self.fit.x != self.x).any() or self._moved:
            self.fit, self._moved = self.evaluate(self.x.copy()), False

    def local_gradient(self, first: int = 0) -> Array:
        dual = self.fit.dual.reshape(-1) if self.sides == 1 else self.fit.dual.reshape(-1, self.sides)
        return self.columns.adjoint(dual, first).reshape(-1)

    def full_gradient(self, fit: Fit) -> Array:
        """With one row for each column of A."""
        if self._known is None or self._known[0] is not fit:  # The next weight starts from the same fit.
            self.A.products += 1
            dual = fit.dual.astype(self.A.zero_image.dtype, copy=False).reshape(-1, self.sides)
            self._known = fit, self.columns.correlations(dual[:, 0] if self.sides == 1 else dual)
        return np.array(self._known[1], np.float64, order="C").reshape(-1, self.sides)

    def known_gradient(self) -> Array | None:
        """The full gradient at `fit`, if it has been computed."""
        return self._known[1] if self._known and self._known[0] is self.fit else None

    def spread(self, x: Array, columns: Array) -> Array:
        """Coefficients of these columns as a whole x."""
        whole = np.zeros(self.A.zero.shape, self.A.zero.dtype)
        whole.reshape(-1, self.sides)[columns] = x.reshape(-1, self.sides)
        return whole

    def intercept(self, fit: Fit, columns: Array, shifts: Array) -> Any:
        """For a fit on these columns, which had these shifts."""
        if (found := self.loss.intercepts(fit.image)) is None:
            return 0.0
        x = fit.x if self.A.shifts is None else self.spread(fit.x, columns)
        return self._data.as_intercept(found - shifts @ fit.x.reshape(-1, self.sides), x)

    def _start_from(self, x0: Array, penalty: Shrinkage) -> None:
        """Begin at x0, less whatever the penalty forbids."""
        x0 = double(x0).reshape(-1, self.sides)
        x0 = np.where(np.isinf(np.where(x0 > 0, penalty.up, penalty.down)), 0.0, x0)
        if penalty.labels is not None:
            x0[np.isinf(penalty.strengths)[penalty.labels]] = 0
        new = penalty.columns_of(np.unique(penalty.blocks_of(np.flatnonzero(x0.any(axis=1)))))
        self._change(None, new)
        self.x = x0[new].reshape(-1)
        self.settle()
        check_start(self.fit.loss)

    def admit(self, penalty: Shrinkage, blocks: Array) -> bool:
        """Bring in these blocks, and say whether any was missing."""
        missing = np.setdiff1d(blocks, penalty.blocks_of(self.columns.indices))
        if missing.size:
            self._change(None, penalty.columns_of(missing))
        return bool(missing.size)

    def grow(self, penalty: Shrinkage, score: Array, sensitivity: Array) -> bool:
        """Bring in the blocks with the highest scores, and say whether any would leave zero.

        `fit` must be that of x.
        """
        present = penalty.blocks_of(self.columns.indices)
        outside = score > _NEAR
        outside[present] = False
        if penalty.free.size and self.admit(penalty, penalty.free):
            return True
        blocks = outside.nonzero()[0]
        urgency = (1 - score[blocks]) / sensitivity[blocks]
        violators = np.count_nonzero(urgency < 0)
        if not violators:
            return False
        used = self.x != 0 if self.sides == 1 else self.x.reshape(-1, self.sides).any(axis=1)
        support, width = np.count_nonzero(used), self.A.matrix.shape[1] / score.size
        if penalty.labels is not None:
            used = np.bincount(present, used, score.size)[present] > 0
        room = max(_FIRST_BLOCKS, support, min(violators * width, self.columns.rows) // 10)
        room = max(math.ceil(room / width), 4)
        if (
            wants_all(self.A, penalty, self.columns.indices.size, int(support), violators * width)
            and self._take_all()
        ):
            return True
        if blocks.size > room:
            blocks = blocks[np.argpartition(urgency, room)[:room]]
        kept = None
        if not (self.model.by_gram and self.loss.quadratic) or present.size > 2 * support + 100:
            worthy = used | (score[present] > _NEAR)
            if penalty.free.size:
                worthy |= np.isin(present, penalty.free)
            kept = None if worthy.all() else worthy.nonzero()[0]
        self._change(kept, penalty.columns_of(np.sort(blocks)))
        return True

    def _take_all(self) -> bool:
        """Bring in every column without a copy, unless their means forbid it."""
        centred = self._intercept
        self._must_copy = self._must_copy or (centred and has_large_means(self.A))
        if not self._must_copy:
            self.x = self.spread(self.x, self.columns.indices).reshape(-1)
            self._use(AllColumns(self.A.matrix, centred, self.A.column_squares))
            self.gradient = self.local_gradient()
        return not self._must_copy

    def _change(self, kept: Array | None, new: Array) -> None:
        if kept is not None:
            self.model.keep(kept)
            self.x, self.gradient = (
                v.reshape(-1, self.sides)[kept].reshape(-1) for v in (self.x, self.gradient)
            )
        self.columns.change(kept, new)
        self._moved = True  # `fit` refers to other columns.
        self.x = np.concatenate((self.x, np.zeros(new.size * self.sides)))
        self.gradient = np.concatenate(
            (self.gradient, self.local_gradient(self.columns.indices.size - new.size))
        )

    def descend(self, penalty: Local, target: float, most_products: float = math.inf) -> bool:
        """Lower the objective on the working set, and say whether the model was minimised as asked.

        Unless the loss is quadratic, `fit` must be that of x.
        """
        goal = Goal(target, self.fit.loss, most_products)
        if self.loss.quadratic:
            return self.model.minimise(self.x, self.gradient, penalty, goal)
        # A proximal Newton step. After one that had to be cut, curvature is added to the next model.
        loss, fit, start = self.loss, self.fit, self.x
        usual = loss.usual_curvature * (1.0 if loss.weights is None else loss.weights / loss.weights.max())
        added = (self._caution + 1e-12) * usual
        weights = loss.curvature(fit.image) + added
        if loss.couples:
            product = loss.hessian(fit.image)
            self.model.reweigh(weights.reshape(-1, self.sides).mean(axis=1), lambda v: product(v) + added * v)
        else:
            self.model.reweigh(weights.reshape(-1))
        self.x = start.copy()
        done = self.model.minimise(self.x, self.gradient.copy(), penalty, goal)
        move, before, after, length = self.x - start, penalty.value(start), penalty.value(self.x), 1.0
        promised = min(inner(self.gradient, move) + after - before, 0.0)
        ceiling = (fit.loss + before) * (1 + 4e-15)
        self.settle()
        while length and self.fit.loss + after > ceiling + 0.01 * length * promised:
            length = length / 2 if length > 1e-15 else 0.0
            self.x = start + length * move
            after = penalty.value(self.x)
            self.settle()
        self._caution = self._caution / 4 if length > 0.4 else min(max(4 * self._caution, 1e-4), 1.0)
        return done

    def bound(self, penalty: Local, fit: Fit, gradient: Array, score: float) -> tuple[float, float]:
        """The objective and the duality gap, where every coefficient is penalised.

        It needs no pass over the coefficients outside the working set.
        `gradient` is the loss's on the working set. `score` is the highest of all blocks, for the gradient
        with the ridge, which is treated as further rows of data.
        """
        x, norms, scale = fit.x, penalty.norms(fit.x), 1 / max(score, 1.0)
        ridge = penalty.ridge / 2 * inner(x, x) if penalty.ridge else 0.0
        objective = fit.loss + norms + ridge
        slack = (
            (1 - scale) ** 2 * fit.loss
            if self.loss.quadratic
            else self.loss.slack(fit.image, scale * fit.dual)
        )
        slacks = Slacks(slack, shrunk_slack(norms, ridge, inner(gradient, x), scale))
        self.last_rounding = self._rounding(fit, objective)
        return objective, duality_gap(objective, [slacks], self.last_rounding)

    def _rounding(self, fit: Fit, objective: float) -> float:
        squares = self.A.column_squares[self.columns.indices]
        size = math.sqrt(inner(squares if self.sides == 1 else squares.repeat(self.sides), fit.x * fit.x))
        shift = displacement(size + norm(fit.image), self._eps)
        rounding = allowance(objective, self._eps, shift, norm(fit.dual), self.loss.usual_curvature)
        if self._has_offset:
            intercept = self.intercept(fit, self.columns.indices, self.columns.shifts)
            rounding += self._data.intercept_rounding(intercept)
        return rounding
