"""Working sets in the chooser's table: for one problem, and along a path."""

import itertools
from collections.abc import Iterator
from itertools import islice
from typing import cast

from ..._core import clock
from ..._core.arrays import Array, inner
from ..._core.driver import Stopping, drive
from ..._core.result import Result
from ..._core.run import Run
from ..._problem.problem import Problem
from ..base import Request, Solver
from ..single import LARGE
from .batches import solve_ahead
from .run import NAME, WorkingSetRun
from .shrinkage import Shrinkage, shrinkage_of
from .workspace import Workspace

_LOOK_AHEAD = 17


def _start(problem: Problem, request: Request) -> Run:
    penalty = _penalty(problem)
    return WorkingSetRun(problem, penalty, Workspace(problem.data, request.x0, penalty), request.tol)


def _penalty(problem: Problem) -> Shrinkage:
    return cast(Shrinkage, problem.derived(shrinkage_of))


def _follow(problems: Iterator[Problem], request: Request, stopping: Stopping) -> list[Result]:
    """One workspace serves for as long as the penalties resemble each other."""
    results: list[Result] = []
    ahead: list[Problem] = []
    before: Shrinkage | None = None
    while ahead := ahead + list(islice(problems, _LOOK_AHEAD - len(ahead))):
        problem, penalty, found = ahead[0], _penalty(ahead[0]), []
        if before is None or not penalty.resembles(before):
            space = Workspace(problem.data, results[-1].x if results else request.x0, penalty)
        elif _can_solve_ahead(problem, penalty, stopping):
            batch = list(itertools.takewhile(penalty.resembles, map(_penalty, ahead)))
            found = solve_ahead(
                space, batch, stopping, None if space.model.by_gram else _extrapolated(results)
            )
        if not found:
            space.settle()
            begun = WorkingSetRun(problem, penalty, space, stopping.tol)
            found = [drive(request.delegate(problem, request._replace(begun=begun)), stopping, warn=False)]
        results += found
        before, ahead = penalty, ahead[len(found) :]
    return results


def _can_solve_ahead(problem: Problem, penalty: Shrinkage, stopping: Stopping) -> bool:
    is_simple = problem.loss.quadratic and problem.A.columns == 1 and not penalty.free.size
    return is_simple and stopping.tol > 0 and clock.seconds_left() > 0


def _extrapolated(results: list[Result]) -> Array | None:
    """The path is piecewise linear: if its last two moves agree, the next will be much like them."""
    if len(results) < 3:
        return None
    first, second, third = (result.x.reshape(-1) for result in results[-3:])
    before, last = second - first, third - second
    return third + last if inner(before, last) > 0.5 * max(inner(before, before), inner(last, last)) else None


SOLVER = Solver(
    NAME,
    lambda problem: problem.derived(shrinkage_of) is not None,
    _start,
    single_from=LARGE,
    has_rivals=True,
    follow=_follow,
)
