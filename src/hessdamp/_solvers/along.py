"""Solve at many weights, each from the answer to the one before."""

import itertools
from collections.abc import Iterable
from functools import partial

from .._core.arrays import Array, copy, is_single
from .._core.driver import Stopping, drive
from .._core.result import Result
from .._problem.problem import Problem
from .base import Request
from .choose import rows_for, start
from .single import follow_in_double
from .sweep import Answers, Sweep


def solve_along(first: Problem, sweep: Sweep, x0: Array | None, stopping: Stopping) -> Answers:
    """`first` is the problem at the first weight. It does not warn.

    Once the time is up, each weight that is left gets one step.
    """
    quick = next(rows_for(first)).sweep
    early = quick(first, sweep, stopping) if quick and x0 is None and stopping.tol else None
    if early and len(early.x) == len(sweep.lams):
        return early
    lams = sweep.lams[len(early.x) if early else 1 :].tolist()
    later = (Problem(first.data, sweep.at(lam)) for lam in lams)
    if early:
        return early.followed_by(Answers.of(_solve_in_turn(later, early.x[-1].copy(), stopping)))
    return Answers.of(_solve_in_turn(itertools.chain([first], later), x0, stopping))


def _solve_in_turn(problems: Iterable[Problem], x0: Array | None, stopping: Stopping) -> list[Result]:
    results: list[Result] = []

    def request() -> Request:
        return Request(stopping.tol, start, copy(results[-1].x) if results else x0)

    for (solver, single), alike in itertools.groupby(
        problems, lambda p: (next(rows_for(p)), is_single(p.A.zero))
    ):
        if solver.follow is None:
            for problem in alike:
                results.append(drive(start(problem, request()), stopping, warn=False))
        else:
            follow = partial(follow_in_double, solver) if single else solver.follow
            results += follow(alike, request(), stopping)
    return results
