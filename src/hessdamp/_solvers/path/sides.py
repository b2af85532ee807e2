"""An l1 problem with many right-hand sides, solved one by one on their shared Gram matrix."""

import math
from typing import Any, cast

import numpy as np

from ..._core.arrays import Array
from ..._core.run import Assessment, Relay, Run
from ..._core.threads import Team, thread_budget
from ..._core.vectors import chunks
from ..._problem.problem import Problem
from ..base import Request, Solver
from ..finish.run import finished
from ..working_set.shrinkage import Shrinkage, shrinkage_of
from ..working_set.solver import SOLVER as WORKING_SETS
from .bound import GAP, OBJECTIVE
from .gram import Sides, suits_gram
from .solver import certified_start, has_compiled_path

NAME = "shared gram"
_FEWEST_SIDES = 16
_WORK_PER_STEP = 10**9  # Sides times the size of the Gram matrix.
_SIDES_PER_SHARE = 128


class SidesRun(Run):
    """A step solves a batch of sides. Until its turn, a side's answer is zero."""

    assess_every_step, patience = True, 0

    def __init__(self, problem: Problem) -> None:
        penalty, self._data = cast(Shrinkage, problem.derived(shrinkage_of)), problem.data
        self._sides = Sides(problem.data, penalty, np.array([[1.0, penalty.ridge]]))
        self._batches = chunks(0, problem.A.columns, self._sides.normal.gram.size, _WORK_PER_STEP)
        self._team = Team(thread_budget())

    @property
    def is_done(self) -> bool:
        return not self._batches

    def step(self) -> None:
        batch = self._batches.pop(0)
        shares = self._team.shares(np.arange(batch.stop - batch.start + 1), _SIDES_PER_SHARE)
        sides = range(batch.start, batch.stop)
        self._team.map(lambda share: self._sides.solve(sides[share], range(1)), shares)

    def assess(self) -> Assessment:
        objective, gap = self._sides.figures[0, :, [OBJECTIVE, GAP]].sum(axis=1).tolist()
        return Assessment(objective, gap + self._data.intercept_rounding(self.intercept()))

    def answer(self) -> Array:
        x = self._sides.x[0].reshape(self._data.A.zero.shape)
        return x if self.is_done else x.copy()

    def intercept(self) -> Any:
        data = self._data
        if not data.intercept:
            return 0.0
        return data.as_intercept(self._sides.intercepts()[0] + data.loss.origin, self._sides.x[0])


class _ThenWorkingSets(Relay):
    """For a tol that the Gram matrix's rounding does not allow."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self._first: SidesRun | None = SidesRun(problem)
        super().__init__(self._first)
        self._problem, self._request = problem, request

    def step(self) -> None:
        if self._first and self._first.is_done:
            request, self._first = self._request._replace(x0=self._first.answer().copy()), None
            self._hand_to(finished(self._problem, request, WORKING_SETS.start(self._problem, request)))
        super().step()


def _applies(problem: Problem) -> bool:
    if problem.A.columns < _FEWEST_SIDES or not has_compiled_path(problem):
        return False
    return suits_gram(problem.data, problem.term.ridge, 1)


SOLVER = Solver(NAME, _applies, _ThenWorkingSets, single_from=math.inf, sweep=certified_start)
