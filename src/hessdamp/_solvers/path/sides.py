"""An l1 problem with many right-hand sides, solved one by one on their shared Gram matrix."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from ..._core.run import Assessment, Run, Step, Yielded
from ..._core.threads import Team, thread_budget
from ..._core.vectors import chunks
from ..._problem.problem import Problem
from ..base import Request, Solver
from ..working_set.shrinkage import Shrinkage, shrinkage_of
from .bound import GAP, OBJECTIVE
from .gram import Sides, suits_gram
from .solver import certified_start, has_compiled_path

NAME = "shared gram"
_FEWEST_SIDES = 16
_WORK_PER_STEP = 10**9  # Sides times the size of the Gram matrix.
_SIDES_PER_SHARE = 128


def _steps(problem: Problem) -> Iterator[Step]:
    """A step solves a batch of sides. Until its turn, a side's answer is zero."""
    penalty, data = cast(Shrinkage, problem.derived(shrinkage_of)), problem.data
    sides, team = Sides(data, penalty, np.array([[1.0, penalty.ridge]])), Team(thread_budget())
    x = sides.x[0].reshape(data.A.zero.shape)

    def intercept() -> Any:
        return data.as_intercept(sides.intercepts()[0] + data.loss.origin, x) if data.intercept else 0.0

    def solve(numbers: range, share: slice) -> None:
        sides.solve(numbers[share], range(1))

    for batch in chunks(0, problem.A.columns, sides.normal.gram.size, _WORK_PER_STEP):
        shares = team.shares(np.arange(batch.stop - batch.start + 1), _SIDES_PER_SHARE)
        team.map(partial(solve, range(batch.start, batch.stop)), shares)
        objective, gap = sides.figures[0, :, [OBJECTIVE, GAP]].sum(axis=1).tolist()
        seen = Assessment(objective, gap + data.intercept_rounding(intercept()))
        yield Step(seen, x.view if batch.stop == problem.A.columns else x.copy, intercept)


def _applies(problem: Problem) -> bool:
    if problem.A.columns < _FEWEST_SIDES or not has_compiled_path(problem):
        return False
    return suits_gram(problem.data, problem.term.ridge, 1)


def _start(problem: Problem, request: Request) -> Run:
    return Yielded(_steps(problem))


# Working sets go on if the Gram matrix's rounding does not allow the tolerance.
SOLVER = Solver(NAME, _applies, _start, single_from=math.inf, is_finite=True, sweep=certified_start)
