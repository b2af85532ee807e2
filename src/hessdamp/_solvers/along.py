"""Solve at many weights, each from the answer to the one before."""

from .._core import clock
from .._core.arrays import Array, copy
from .._core.driver import Stopping, drive
from .._problem.problem import Problem
from .choose import rows_for, run_for
from .sweep import Answers, Sweep


def solve_along(first: Problem, sweep: Sweep, x0: Array | None, stopping: Stopping) -> Answers:
    """`first` is the problem at the first weight. It does not warn.

    A solver that has a sweep of its own goes as far as it can. The weight at which it stops is solved like
    any single problem, and then it goes on. Once the time is up, each weight that is left gets one step.
    """
    parts: list[Answers] = []
    problem, done = first, 0
    next_sweep, pause = 0, 1  # After each sweep that gives nothing, twice as many weights go without.
    while True:
        may_sweep = stopping.tol and done >= next_sweep and clock.seconds_left() > 0
        part = None
        if may_sweep and (row := next(rows_for(problem))).sweep:
            part = row.sweep(problem, sweep._replace(lams=sweep.lams[done:]), x0, stopping, row.lead(problem))
            pause = 1 if part else 2 * pause
            next_sweep = done + pause + (len(part.gap) if part else 0)
        parts.append(part or Answers.of([drive(run_for(problem, stopping.tol, x0), stopping, warn=False)]))
        done += len(parts[-1].gap)
        if done == len(sweep.lams):
            return Answers.joined(parts)
        problem, x0 = Problem(first.data, sweep.at(float(sweep.lams[done]))), copy(parts[-1].x[-1, ...])
