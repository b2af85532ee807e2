"""The quadratic model of the loss on the working set, and the choice of how to minimise it."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Product, Values, inner
from .active_set import ActiveSet
from .columns import Columns
from .conjugate import ConjugateLoop
from .damped_loop import DampedLoop
from .group_newton import refine_groups
from .shrinkage import Local

MAX_GRAM_SIDE = 3000  # The Gram matrix and its factor then take 144 MB.
_WORK_PER_CALL = 3e8  # Rough nanoseconds, so that time limits and Ctrl-C are answered soon.
_USUAL_STEPS = 25
_CHEAP = 1e7
_ROUGH = 1e-3  # Down to this relative gap, the support changes too often for conjugate gradients.
_STEPS_BEFORE_CONJUGATE = 20
_CROWDING = 0.75  # The power of `Columns.crowding` in the metric.
_NEWTON_ALONE_UP_TO = 200  # Columns, given a factor to start from,
_SMALL_SUPPORT = 64  # or a support whose factor is quickly made,
_TINY = 32  # and with neither.

Loop = DampedLoop | ConjugateLoop


class Goal(NamedTuple):
    """How far to minimise."""

    gap: float  # That of the working set,
    loss: float  # which depends on the loss's value.
    most_products: float  # With the columns; steps on a Gram matrix are cheap.


class Model:
    """The Hessian Cᵀ diag(weights) C, less what an intercept absorbs. It is formed when that pays."""

    def __init__(self, columns: Columns, intercept: bool, sides: int) -> None:
        self._columns, self._intercept, self._sides = columns, intercept, sides
        self._gram, self._active = np.empty((0, 0)), ActiveSet()
        self._lipschitz, self._stubborn = 1.0, False
        self.by_gram = True  # Whether the last solve used the Gram matrix.
        self.work = 0.0  # In nanoseconds, like the costs of the columns.
        self.reweigh(None)

    def reweigh(self, weights: Array | None, hessian: Product | None = None) -> None:
        """With the `hessian` of a loss that couples its predictions, the weights only scale the steps."""
        self._weights, self._hessian = weights, hessian
        self._paused: Loop | None = None
        self._diagonal = self._means = np.zeros(0)
        self._formed = self._active.count = 0
        self._spent = 0.0  # On products with the columns; it counts towards forming the Gram matrix.

    def keep(self, kept: Array) -> None:
        """Follow the working set, of which the columns at these positions remain."""
        if self._hessian:  # Its factor goes by coefficients, and is of no use at the next point.
            self._active.count = 0
        self._active.renumber(kept, self._columns.indices.size)
        known = kept[kept < self._diagonal.size]
        self._diagonal, self._means = self._diagonal[known], self._means[known]
        formed = kept[kept < self._formed]
        self._formed = formed.size
        self._gram[: formed.size, : formed.size] = self._gram[formed].take(formed, axis=1)

    def minimise(self, x: Array, gradient: Array, penalty: Local, goal: Goal) -> bool:
        """Update x, and the model's gradient. False if it was cut short, and more of the same would help."""
        count = self._columns.indices.size
        if not count:
            return True
        if penalty.ridge:
            gradient += penalty.ridge * x
        direct, forming = self._columns.costs(self._formed)
        direct *= self._sides
        if self._hessian:  # Its Gram matrix takes a product for each coefficient.
            forming = x.size * (direct + 50_000)
        by_gram = self._sides * ((0.15 if count < 1200 else 0.35) * count**2 + 15 * count)
        affordable = (x.size if self._hessian else count) <= MAX_GRAM_SIDE
        pays = by_gram < direct and forming <= _USUAL_STEPS * direct + self._spent
        pays = forming <= _CHEAP if self._hessian else pays
        self.by_gram, done = affordable and (pays or self._stubborn), True
        if not self.by_gram:
            newton = 2 * forming + 0.05 * count**3 + 100 * by_gram if affordable else np.inf
            most = int(min(min(newton, _WORK_PER_CALL) / direct + 50, goal.most_products))
            done, steps = self._minimise_directly(x, gradient, penalty, goal, most)
            self._spent += steps * direct
            self.work += steps * direct
            self.by_gram = self._stubborn = not done and self._spent >= newton
        if self.by_gram:
            self._form_gram()
            self.work += forming + 0.02 * count**3 + 50 * by_gram
            self._spent = max(self._spent - forming, 0.0) + _USUAL_STEPS * direct
            self._minimise_by_gram(x, gradient, penalty, goal, by_gram)
        if penalty.ridge:
            gradient -= penalty.ridge * x
        return done or self.by_gram

    def _minimise_directly(
        self, x: Array, gradient: Array, penalty: Local, goal: Goal, most: int
    ) -> tuple[bool, int]:
        """Damped steps find the support. For an l1 penalty, conjugate gradients add the last digits."""
        if penalty.strengths.size or goal.gap > _ROUGH * (goal.loss + penalty.norms(x)):
            return self._damp(self._product, x, gradient, penalty, goal, most)
        loop, steps = self._paused_at(x, penalty), 0
        if not isinstance(loop, ConjugateLoop):
            done, steps = self._damp(self._product, x, gradient, penalty, goal, _STEPS_BEFORE_CONJUGATE)
            if done:
                return True, steps
            loop = ConjugateLoop(x, gradient, self._metric(penalty, _CROWDING / 2), penalty)
        done, further = self._go_on(loop, self._product, x, gradient, goal, most - steps)
        return done, steps + further

    def _minimise_by_gram(self, x: Array, gradient: Array, penalty: Local, goal: Goal, cost: float) -> None:
        gram, most = self._gram, int(_WORK_PER_CALL / (cost + 3000)) + 50
        count = x.size if self._hessian else self._formed
        if self._sides > 1 and not self._hessian:
            block = gram[:count, :count]
            self._damp(lambda v: (block @ v.reshape(count, -1)).reshape(-1), x, gradient, penalty, goal, most)
        elif penalty.strengths.size:
            steps = int(4e5 / cost) + 40 + count // 3  # About what a Newton step costs.
            for _ in range(min(1 + most // (4 * steps), 20)):
                if self._damp(gram, x, gradient, penalty, goal, steps)[0]:
                    return
                refine_groups(gram, x, gradient, penalty)
        else:
            # Newton's steps change the support by little at a time, so first-order steps find most of it.
            warm = (self._active.count or 0 < np.count_nonzero(x) <= _SMALL_SUPPORT) and (
                count <= _NEWTON_ALONE_UP_TO or self._few_enter(x, gradient, penalty)
            )
            if warm or count <= _TINY or not self._damp(gram, x, gradient, penalty, goal, 20 + count // 8)[0]:
                slack = min(max(0.1 * goal.gap / (goal.loss + goal.gap + 1e-300), 1e-13), 1e-8)
                self._active.refine(gram, x, gradient, penalty, slack, min(most, 20 * count + 20))

    def _few_enter(self, x: Array, gradient: Array, penalty: Local) -> bool:
        entering = (x == 0) & ((gradient > penalty.down) | (gradient < -penalty.up))
        return int(np.count_nonzero(entering)) <= 10 + self._active.count // 8

    def _damp(
        self, hessian: Values, x: Array, gradient: Array, penalty: Local, goal: Goal, most: int
    ) -> tuple[bool, int]:
        loop = self._paused_at(x, penalty)
        if not isinstance(loop, DampedLoop):
            metric = self._metric(penalty, _CROWDING if callable(hessian) else 0.0)
            loop = DampedLoop(x, gradient, metric, penalty, self._lipschitz)
        outcome = self._go_on(loop, hessian, x, gradient, goal, most)
        self._lipschitz = min(max(loop.lipschitz, 1.0), x.size)
        return outcome

    def _paused_at(self, x: Array, penalty: Local) -> Loop | None:
        """A loop that only ran out of time goes on with its momentum."""
        loop = self._paused
        return loop if loop and loop.penalty is penalty and np.array_equal(loop.x, x) else None

    def _go_on(
        self, loop: Loop, hessian: Values, x: Array, gradient: Array, goal: Goal, most: int
    ) -> tuple[bool, int]:
        before = loop.steps
        done = loop.run(hessian, most, goal.gap, goal.loss)
        x[:], gradient[:] = loop.x, loop.gradient
        self._paused = None if done else loop
        return done, loop.steps - before

    def _metric(self, penalty: Local, power: float) -> Array:
        self._describe()
        metric = self._diagonal
        if power:
            metric = metric * self._columns.crowding(self._weights, metric) ** power
        metric = np.repeat(metric + penalty.ridge, self._sides)
        if penalty.strengths.size:  # The prox of a group needs one step length for all of it.
            sizes = np.diff(penalty.starts)
            shared = np.repeat(np.add.reduceat(metric, penalty.starts[:-1]) / sizes, sizes)
            metric = np.where(np.repeat(penalty.strengths > 0, sizes), shared, metric)
        metric[metric <= 0] = metric.max() or 1.0
        return metric

    def _product(self, v: Array) -> Array:
        v = v if self._sides == 1 else v.reshape(-1, self._sides)
        if self._hessian:
            return self._columns.adjoint(self._hessian(self._columns.forward(v))).reshape(-1)
        product = self._columns.normal(self._weights, v)
        if self._intercept:
            product -= np.multiply.outer(
                self._means, self._means @ v if v.ndim > 1 else inner(self._means, v)
            )
        return product.reshape(-1)

    def _describe(self, squares: Array | None = None) -> None:
        """Bring the diagonal and the means, which are scaled by the root of the total weight, up to date."""
        columns, first, weights = self._columns, self._diagonal.size, self._weights
        if first == columns.indices.size:
            return
        if self._formed == columns.indices.size and not self._intercept:
            squares = self._gram.diagonal()[first : self._formed]
        elif squares is None:
            squares = columns.squares(weights, first)
        means = np.zeros(squares.size)
        if self._intercept:
            weights = np.ones(columns.rows) if weights is None else weights
            means = columns.adjoint(weights, first) / np.sqrt(weights.sum())
            squares = np.maximum(squares - means**2, 1e-13 * squares)
        self._diagonal = np.concatenate((self._diagonal, squares))
        self._means = np.concatenate((self._means, means))

    def _form_gram(self) -> None:
        first, count = self._formed, self._columns.indices.size
        if self._hessian:
            gram = np.array([self._product(unit) for unit in np.eye(count * self._sides)])
            self._gram = (gram + gram.T) / 2
        if first == count or self._hessian:
            return
        if count > len(self._gram):
            side, old = min(count + count // 2 + 64, MAX_GRAM_SIDE), self._gram
            self._gram = np.empty((side, side))
            self._gram[:first, :first] = old[:first, :first]
        rows = self._columns.gram(self._weights, first)
        if self._intercept:
            self._describe(rows[:, first:].diagonal()[self._diagonal.size - first :])
            rows -= np.outer(self._means[first:], self._means)
            np.fill_diagonal(rows[:, first:], self._diagonal[first:])
        self._gram[first:count, :count], self._gram[:first, first:count] = rows, rows[:, :first].T
        self._formed = count
