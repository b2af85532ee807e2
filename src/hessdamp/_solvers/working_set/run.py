"""One step chooses a working set, solves on it, and checks the answer against every column."""

import math
from typing import Any

import numpy as np

from ..._core.arrays import Array, epsilon, norm
from ..._core.gap import duality_gap
from ..._core.run import Assessment, Run, Snapshot
from ..._penalties.term import Near
from ..._problem.data_term import Evaluation
from ..._problem.problem import Problem
from .shrinkage import Shrinkage
from .workspace import Workspace

NAME = "working sets"
_SHARE_OF_GAP = 0.1  # While the working set is still changing, it is solved only this far.
_FAR = 0.02  # Above this relative gap, checking again soon is worth more than a well solved working set.
_FIRST_PRODUCTS = 28.0


class WorkingSetRun(Run):
    solver = NAME
    assess_every_step = True
    default_max_iter, patience = 2000, 6

    def __init__(self, problem: Problem, penalty: Shrinkage, space: Workspace, tol: float) -> None:
        self._problem, self._penalty, self._space = problem, penalty, space
        self._tol, self._eps = max(tol, 1e-15), epsilon(problem.A.zero_image)
        self._sensitivity = penalty.sensitivity(space.A.column_squares)
        # Unpenalised coefficients need a repaired dual point.
        self._certificate = problem.certificate if penalty.free.size else None
        self._local = penalty.on(space.columns.indices)
        self._clearance, self._checked = 0.0, space.fit.dual
        self._at_rounding, self._strictness = False, 1.0
        self._budget = _FIRST_PRODUCTS
        self._check()

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._problem.A.products

    def step(self) -> None:
        space, penalty = self._space, self._penalty
        if penalty.free.size and not space.columns.indices.size:
            return self._fit_free()
        grown = self._clearance <= 0 and space.grow(penalty, self._score, self._sensitivity)
        if grown:
            self._local = penalty.on(space.columns.indices)
        if self._clearance <= 0:
            # Safe screening: while the dual point stays this near, no column outside can enter.
            room = (1 - self._score) / self._sensitivity
            room[penalty.blocks_of(space.columns.indices)] = np.inf
            self._clearance = room.min()
        before, objective, (target, most_products) = self._gap, self._objective, self._aim(grown)
        spent = space.model.work
        done = space.descend(self._local, self._strictness * target, most_products)
        self.work += 300 + space.A.product_cost / 2 + (space.model.work - spent) / 1000
        space.settle()
        self._check()
        # The inner solver judges by its model's gap, which can be far below the true one.
        if done and not grown and self._gap > min(3 * target, before / 2):
            self._strictness = max(self._strictness / 8, 1e-9)
        if self._gap > before / (1 if grown else 30 if space.loss.quadratic else 2):
            space.sharpen()
        self._at_rounding = self._objective >= objective * (1 - 8 * self._eps)
        if self._at_rounding and penalty.ridge:
            # Where the ridge outweighs the norm, its own bound is the tighter.
            self._certificate = self._problem.certificate

    def _aim(self, grown: bool) -> tuple[float, float]:
        """The gap to which the working set is solved, and the most products to spend on it."""
        space, error = self._space, self._gap / (self._objective or 1)
        share = 0.0
        incomplete = space.columns.indices.size < space.A.matrix.shape[1]
        if incomplete and (grown or (error > _FAR and not space.model.by_gram)):
            share = _SHARE_OF_GAP
        elif not space.loss.quadratic:  # Newton's method converges only as fast as its steps are exact.
            share = min(_SHARE_OF_GAP, max(error, 0.003))
        self._budget = _FIRST_PRODUCTS if grown else 1.25 * self._budget
        target = max(self._tol * self._objective / 2, share * self._gap)
        return target, self._budget if error > _FAR else math.inf

    def _fit_free(self) -> None:
        """Unpenalised coefficients come first: until they fit, the scores of others mean little."""
        space = self._space
        space.admit(self._penalty, self._penalty.free)
        self._local = self._penalty.on(space.columns.indices)
        for _ in range(1 if space.loss.quadratic else 20):
            before = space.fit.loss
            space.descend(self._local, 0.0)
            space.settle()
            space.gradient = space.local_gradient()
            if space.fit.loss >= before * (1 - 1e-14):
                break
        self._check()

    def _check(self) -> None:
        space, penalty, fit = self._space, self._penalty, self._space.fit
        columns = space.columns.indices
        space.gradient = space.local_gradient()
        correlations = space.gradient + penalty.ridge * fit.x if penalty.ridge else space.gradient
        screened = self._clearance > 0 and norm(fit.dual - self._checked) < self._clearance
        if screened and not self._certificate:
            highest = penalty.score(correlations, columns).max(initial=0.0)
        else:
            gradient = space.full_gradient(fit)
            gradient[columns] = correlations.reshape(-1, space.sides)
            self._score, self._clearance, self._checked = penalty.score(gradient), 0.0, fit.dual
            highest = self._score.max()
        self._objective, self._gap = space.bound(self._local, fit, space.gradient, float(highest))
        if self._certificate:
            gradient[columns] = space.gradient.reshape(-1, space.sides)
            at = Evaluation(fit.image, fit.dual, gradient.reshape(space.A.zero.shape))
            slacks = self._certificate.slacks(at, self._objective - fit.loss, Near(self.answer()))
            self._gap = duality_gap(self._objective, slacks, space.last_rounding)

    def answer(self) -> Array:
        return self._space.spread(self._space.fit.x, self._space.columns.indices)

    def intercept(self) -> Any:
        return self.snapshot()()[1]

    def snapshot(self) -> Snapshot:
        space, columns = self._space, self._space.columns
        fit, indices, shifts = space.fit, columns.indices, columns.shifts
        return lambda: (space.spread(fit.x, indices), space.intercept(fit, indices, shifts))

    def duals(self) -> Array | None:
        return self._space.known_gradient()

    def assess(self) -> Assessment:
        loss = self._space.fit.loss
        is_zero = self._problem.is_zero(loss, self._objective - loss, self.answer)
        return Assessment(
            self._objective,
            self._gap,
            at_rounding=self._at_rounding,
            is_zero=is_zero,
            rounding=self._space.last_rounding,
        )
