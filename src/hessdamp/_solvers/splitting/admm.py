"""Splitting with weights that adapt, one for each part."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, Values, inner
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct, product_cost, sparse_entries, writing_cost
from ..._problem.lifted.form import Lifted, LiftedProblem
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.scaling import first_scaling
from .anderson import Anderson
from .guess import Guess, Task, Tuning
from .iteration import BLOCK, Iteration
from .polish import polished

_NAME = "ADMM"
_MOST_CHANGE, _WIDEST_RANGE = 10.0, 1e8
_MOST_MIXED = 30_000  # Rows. Beyond them, Anderson's passes over memory cost more than they save.
QUICK = 60  # Iterations. What costs fewer is done at once.
_FACTORISATIONS = 3  # In a usual run, as the weights change.


def guesses(task: Task) -> Iterator[Guess]:
    """Without end. It takes to a factorisation once it has spent as much without one as that would cost."""
    form, each = task.form, product_cost(task.form)
    weights = form.derived(first_scaling).weights
    earlier: _Settled | None = task.settings_of(_NAME)
    values = task.duals or [np.zeros(part.size) for part in form.parts]
    duals = Duals(values, earlier.weights if earlier else weights, Loose(form))
    guess, admm, spent = Guess(task.w, duals, math.inf), None, earlier.spent if earlier else 0.0
    steps = earlier.steps if earlier else 0
    for cost_of in (_estimating_cost, _factoring_cost):
        cost = cost_of(form)
        while (cost > QUICK * each and spent < cost) or not clock.allows(cost):
            admm = admm or Admm(form, guess.w, guess.duals, steps)
            guess, spent = admm.step(), spent + BLOCK * each
            yield guess._replace(cost=BLOCK * each, tuning=_tuning(guess, admm, spent))
    # If the steps came to rest short of the goal, their weights have run away.
    weights, direct = weights if guess.at_rounding else guess.duals.weights, form.derived(_direct)
    admm = Admm(form, guess.w, guess.duals._replace(metric=direct, weights=weights), 0 if admm else steps)
    while True:
        before, guess = direct.work, admm.step()
        duals = guess.duals._replace(metric=form.derived(Direct))  # The certificate's, with any Hessians.
        # A solve with the factor costs about a thirtieth of finding it.
        cost = BLOCK * (each + direct.cost / 30) + direct.work - before
        yield guess._replace(duals=duals, cost=cost, tuning=_tuning(guess, admm, spent))


class _Settled(NamedTuple):
    """What a later run begins with: the weights, the steps to them, and the work without a factor."""

    weights: list[Values]
    steps: int
    spent: float


def _tuning(guess: Guess, admm: "Admm", spent: float) -> Tuning | None:
    """None if the steps came to rest, for the weights have then run away."""
    return None if guess.at_rounding else Tuning(_NAME, _Settled(guess.duals.weights, admm.steps, spent))


def _estimating_cost(form: Lifted) -> float:
    """Of writing K out, and counting the fill of its factor."""
    return writing_cost(form) + 0.3 * sparse_entries(form)


def _direct(form: Lifted) -> Direct:
    return Direct(form, has_quadratic=False) if form.has_quadratic else form.derived(Direct)


def _factoring_cost(form: Lifted) -> float:
    is_diagonal = not form.has_quadratic and all(link.diagonal is not None for link in form.links)
    return (
        math.inf if is_diagonal and form.size > _MOST_MIXED else _FACTORISATIONS * form.derived(_direct).cost
    )


class Admm:
    def __init__(self, form: LiftedProblem, w: Array, duals: Duals, earlier_steps: int = 0) -> None:
        """Weights that earlier steps have settled are changed as seldom as they then were."""
        self._form, metric, parts = form, duals.metric, form.parts
        # A square whose weight is its curvature is solved for exactly.
        self._pinned = [bool(part.curvature) and metric.is_exact_for(part) for part in parts]
        weights = [
            part.curvature if pin else weight
            for part, weight, pin in zip(parts, duals.weights, self._pinned, strict=True)
        ]
        home = None if metric.is_direct else form.home
        if home is not None:
            diagonal = metric.solution(weights).diagonal
            is_even = diagonal is not None and (parts[home].separable or np.ndim(diagonal) == 0)
            home = home if is_even and len(parts) > 1 else None
        self._metric, self._first, self._levels = metric, weights, np.ones(len(parts))
        proxes = [part.prox for part in parts]
        self._iteration = Iteration(form, (w, form.forward(w)), duals._replace(weights=weights), proxes, home)
        self._mark: tuple[list[Array], list[Array]] | None = None
        self.steps, self._due = earlier_steps, earlier_steps + 1
        self._origin = [0 * z if earlier_steps else z.copy() for z in self._iteration.z]
        self._restart()

    def _restart(self) -> None:
        it = self._iteration
        self._accelerate: Callable[[], None] = lambda: None
        if it.rows <= _MOST_MIXED:
            scales = np.sqrt(np.concatenate([np.broadcast_to(it.weights[i], it.z[i].size) for i in it.split]))
            self._accelerate = Anderson(it.state, scales if self._metric.is_direct else np.tile(scales, 2))

    def step(self) -> Guess:
        it, form = self._iteration, self._form
        if self.steps >= self._due:
            self._adapt()
        for k in range(BLOCK):
            residual = it.step(keeps_duals=k == BLOCK - 1)
            self._accelerate()
        self.steps += 1
        w, duals = it.w.copy(), list(it.duals)
        for i in form.homes:
            w[form.parts[i].columns] = it.z[i]
        for i, part in enumerate(form.parts):
            if part.is_curved:
                duals[i] = part.gradient(it.z[i])
        energy = sum(inner(duals[i], duals[i] / it.weights[i]) for i in it.split)
        size = sum(inner(it.z[i], it.z[i] * it.weights[i]) for i in it.split)
        guess = Duals(duals, list(it.weights), self._metric)
        at_rounding = residual <= (64 * form.eps) ** 2 * (size + energy)
        polish = None if self._metric.is_direct else partial(polished, form, guess, it.home, it.caution)
        return Guess(w, guess, math.sqrt(residual * energy) + residual, at_rounding, polish)

    def _adapt(self) -> None:
        """Move each weight towards the ratio of the distances that its dual and its argument have gone."""
        it = self._iteration
        mark, self._mark = self._mark, ([z.copy() for z in it.z], list(it.duals))
        self._due = self.steps + max(1, self.steps // 4)
        factors = np.ones(len(it.z))
        for i in it.split if mark else ():
            assert mark
            move, change = it.z[i] - mark[0][i], it.duals[i] - mark[1][i]
            primal, dual = inner(move, it.weights[i] * move), inner(change, change / it.weights[i])
            if not self._pinned[i] and 0 < primal + dual < math.inf:
                # Once z rests, that ratio runs away; the distances from the start hold it back.
                far, u = it.z[i] - self._origin[i], it.duals[i]
                overall = inner(u, u / it.weights[i]) / (inner(far, it.weights[i] * far) or 1e-300)
                recent = math.sqrt(dual / primal) / 2 if primal else math.inf
                ratio = min(recent, (5 + self.steps / 4) * math.sqrt(overall))
                factors[i] = min(max(math.sqrt(ratio), 1 / _MOST_CHANGE), _MOST_CHANGE)
        factors = (self._levels * factors).clip(1 / _WIDEST_RANGE, _WIDEST_RANGE) / self._levels
        if np.abs(np.log(factors)).max() > (0.7 if self._metric.is_direct else 0.2):
            self._levels *= factors
            it.reweigh(factors.tolist())
            self._restart()
