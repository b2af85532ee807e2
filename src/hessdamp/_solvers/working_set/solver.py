"""Working sets in the chooser's table, and many right-hand sides on one Gram matrix."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from ..._core.arrays import deviation
from ..._core.clock import SECOND
from ..._core.run import Assessment, Run, Step, Yielded
from ..._core.threads import Team, thread_budget
from ..._core.vectors import chunks
from ..._losses.huber import HuberLoss
from ..._problem.problem import Problem
from ..base import Request, Solver
from .engine import engine_for
from .normal import Sides, suits_gram
from .path import first_answers
from .run import NAME, WorkingSetRun
from .shrinkage import Shrinkage, shrinkage_of

_NARROW = 1e-3  # Measured on house prices.
_FEWEST_SIDES = 16
_WORK_PER_STEP = 10**9  # Sides times the size of the Gram matrix.
_SIDES_PER_SHARE = 128


def _start(problem: Problem, request: Request) -> Run:
    penalty = cast(Shrinkage, problem.derived(shrinkage_of))
    return WorkingSetRun(problem, penalty, engine_for(problem.data, penalty, request.x0), request.tol)


def _grace(problem: Problem) -> float:
    """With a delta far below the residuals, Huber's loss has too little curvature for Newton's method."""
    loss = problem.loss.plain
    if not isinstance(loss, HuberLoss) or problem.term.ridge:  # A ridge supplies curvature of its own.
        return 0.0
    return SECOND if loss.delta < _NARROW * deviation(loss.y) else 0.0


def _side_by_side(problem: Problem) -> Iterator[Step]:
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
        objective, gap = sides.figures[0].sum(axis=0).tolist()
        seen = Assessment(objective, gap + data.intercept_rounding(intercept()))
        if batch.stop < problem.A.columns:
            yield Step(seen, x.copy, intercept)
        else:
            yield Step(seen, x.view, intercept, duals=sides.gradients.T.reshape(x.shape))


def _has_many_sides(problem: Problem) -> bool:
    """A ridge alone needs the whole Gram matrix even for one."""
    penalty = problem.A.is_dense and problem.derived(shrinkage_of)
    is_repaid = penalty and (problem.A.columns >= _FEWEST_SIDES or penalty.compiled.is_smooth)
    return bool(penalty and is_repaid and suits_gram(problem.data, penalty, 1))


# The loops work in double precision, on a matrix of either.
SOLVER = Solver(
    NAME,
    lambda problem: problem.derived(shrinkage_of) is not None,
    _start,
    single_from=math.inf,
    has_rivals=True,
    grace=_grace,
    sweep=first_answers,
)
# Working sets go on if the Gram matrix's rounding does not allow the tolerance.
SHARED_GRAM = Solver(
    "shared gram",
    _has_many_sides,
    lambda problem, request: Yielded(_side_by_side(problem)),
    single_from=math.inf,
    is_finite=True,
    sweep=first_answers,
)
