"""The one place where a solver is chosen."""

import itertools
import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from .._core.arrays import Array, copy, is_single
from .._core.driver import Stopping, drive
from .._core.result import Result
from .._core.run import Run
from .._methods.damped import Damped
from .._problem.problem import Problem
from .._problem.recession import Recession
from . import clusters, damped, envelope, exact, function, least_squares, nonnegative
from .base import MethodLike, Request, Solver
from .completion import run as completion
from .distributed import solvers as distributed
from .finish.run import finished
from .path import sides
from .path.solver import certified_start
from .single import Widening, follow_in_double, size_of
from .splitting import run as splitting
from .sweep import Answers, Sweep
from .tv import behind, denoise, inpaint, spectral
from .working_set import solver as working_set

# The first that applies is taken.
SOLVERS = (
    function.SOLVER,
    distributed.QR,
    splitting.SOLVER,
    distributed.NEWTON,
    sides.SOLVER,
    working_set.SOLVER._replace(sweep=certified_start),
    clusters.SOLVER,
    least_squares.SOLVER,
    nonnegative.SOLVER,
    exact.SOLVER,
    denoise.SOLVER,
    inpaint.LINES,
    inpaint.SOLVER,
    spectral.SOLVER,
    behind.SOLVER,
    completion.SOLVER,
    damped.SOLVER,
    envelope.SOLVER,
)


def choose(problem: Problem, method: MethodLike | None = None) -> Solver:
    if isinstance(method, Damped) and not problem.data.family.kind.is_opaque:
        return damped.SOLVER  # Asked for by name: by the benchmarks, or by a solver that has given up.
    return next(row for row in SOLVERS if (method is None or row.takes_method) and row.applies(problem))


def start(problem: Problem, request: Request) -> Run:
    solver = choose(problem, request.method)
    single = solver.rounds and is_single(problem.A.zero)
    if single and size_of(problem) < solver.single_from:
        run: Run = Widening(problem, request, None)
    else:
        run = solver.start(problem, request)
        run.solver = run.solver or solver.name
        if single:
            run = Widening(problem, request, run)
        elif solver.needs_finish:
            run = finished(problem, request, run)
    run.recession = run.recession or Recession.of(problem)
    return run


def run_for(
    problem: Problem,
    tol: float,
    x0: Any = None,
    method: MethodLike | None = None,
    lipschitz: float | None = None,
) -> Run:
    return start(problem, Request(tol, start, x0, method, lipschitz))


def solve_along(first: Problem, sweep: Sweep, x0: Array | None, stopping: Stopping) -> Answers:
    """Solve at each weight from the answer to the one before. It does not warn.

    `first` is the problem at the first weight. `max_time` is for all of them; after it each gets one step.
    """
    deadline, quick = time.perf_counter() + (stopping.max_time or math.inf), choose(first).sweep
    early = quick(first, sweep, stopping) if quick and x0 is None and stopping.tol else None
    if early and len(early.x) == len(sweep.lams):
        return early
    later = (
        Problem(first.data, sweep.at(lam)) for lam in sweep.lams[len(early.x) if early else 1 :].tolist()
    )
    stopping = replace(stopping, max_time=None, deadline=deadline)
    if early:
        return early.followed_by(Answers.of(_solve_in_turn(later, early.x[-1].copy(), stopping)))
    return Answers.of(_solve_in_turn(itertools.chain([first], later), x0, stopping))


def _solve_in_turn(problems: Iterable[Problem], x0: Array | None, stopping: Stopping) -> list[Result]:
    results: list[Result] = []

    def request() -> Request:
        return Request(stopping.tol, start, copy(results[-1].x) if results else x0)

    for (solver, single), alike in itertools.groupby(problems, lambda p: (choose(p), is_single(p.A.zero))):
        if solver.follow is None:
            for problem in alike:
                results.append(drive(start(problem, request()), stopping, warn=False))
        else:
            results += (partial(follow_in_double, solver) if single else solver.follow)(
                alike, request(), stopping
            )
    return results
