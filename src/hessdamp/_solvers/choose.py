"""The one table of solvers, and the stages that it gives a problem.

The first row that applies begins. A direct method takes over once the iterative one has spent as much as the
direct one would, which is never worse than twice the better choice (the rule for renting skis).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._core import clock
from .._core.arrays import is_single
from .._core.run import Run
from .._core.stages import Handover, Ledger, Stage, Staged
from .._methods.damped import Damped
from .._problem.problem import Problem
from .._problem.recession import Recession
from . import clusters, damped, envelope, exact, function, least_squares, nonnegative
from .base import MethodLike, Request, Solver
from .completion import run as completion
from .distributed import solvers as distributed
from .interior_point import solvers as interior_point
from .path import sides
from .path.solver import certified_start
from .single import Widening, size_of
from .splitting import solvers as splitting
from .tv import behind, denoise, inpaint, spectral
from .working_set import solver as working_set

SOLVERS = (
    function.SOLVER,
    distributed.QR,
    splitting.PARETO,
    splitting.STENCIL,
    splitting.PHOTONS,
    splitting.ROWS,
    splitting.ADMM,
    distributed.NEWTON,
    sides.SOLVER,
    working_set.SOLVER._replace(sweep=certified_start),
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
# The direct methods for a matrix, whose costs follow from its shape. The interior-point ones join them later.
DIRECT = least_squares.SOLVER, nonnegative.SOLVER, clusters.SOLVER

_FIRST_BUDGET = 0.02 * clock.SECOND  # Most small problems end within it, before anything else is estimated.
_ENGINES_REACH = 1e-11  # No interior-point method improves on this relative gap.


def rows_for(problem: Problem, method: MethodLike | None = None) -> Iterator[Solver]:
    if isinstance(method, Damped) and not problem.data.family.kind.is_opaque:
        return iter([damped.SOLVER])  # Asked for by name, by the benchmarks.
    return (row for row in SOLVERS if (method is None or row.takes_method) and row.applies(problem))


def start(problem: Problem, request: Request) -> Run:
    rows = rows_for(problem, request.method)
    first = next(rows)
    if first.rounds and is_single(problem.A.zero):
        direct = first is damped.SOLVER and any(row.applies(problem) for row in DIRECT)
        is_worth_it = not direct and size_of(problem) >= first.single_from
        budget = partial(_rivals_cost, problem, request) if first.has_rivals else lambda: math.inf
        narrow = Stage(_starter(first, problem, request), budget()) if is_worth_it else None
        run: Run = Widening(problem, request, narrow)
    else:
        plan = partial(_stages, problem, request, itertools.chain([first], rows))
        run = Staged(plan, request.tol, partial(problem.rescaled, tol=request.tol))
    run.recession = Recession.of(problem)
    return run


def run_for(
    problem: Problem,
    tol: float,
    x0: Any = None,
    method: MethodLike | None = None,
    lipschitz: float | None = None,
) -> Run:
    return start(problem, Request(tol, start, x0, method, lipschitz))


def _starter(row: Solver, problem: Problem, request: Request) -> Callable[[Handover | None], Run]:
    def begin(best: Handover | None) -> Run:
        if best is None:
            run = request.begun or row.start(problem, request)
        else:
            run = row.start(problem, request._replace(x0=best.x, duals=best.duals, lipschitz=None))
        run.solver = run.solver or row.name
        return run

    return begin


def _rivals_cost(problem: Problem, request: Request) -> float:
    """The least that an interior-point method is likely to cost; infinite if none may run."""
    A = problem.A
    is_elsewhere = A.is_distributed or not isinstance(A.zero, np.ndarray)
    if not problem.needs_splitting and (is_elsewhere or not request.tol):
        return math.inf
    return interior_point.least_cost(problem)


def _stages(problem: Problem, request: Request, rows: Iterator[Solver], ledger: Ledger) -> Iterator[Stage]:
    for iterative in rows:
        if not iterative.is_finite:
            break
        yield Stage(_starter(iterative, problem, request))
    go_on = Stage(_starter(iterative, problem, request))
    if request.method or not iterative.has_rivals:
        yield go_on
        return
    direct = [row for row in DIRECT if iterative is damped.SOLVER and row.applies(problem)]
    waiting: list[tuple[float, Solver | None]] = [(row.cost(problem), row) for row in direct if row.cost]
    grace = max((row.grace(problem) for row in (iterative, *direct)), default=0.0)
    is_running = False  # Whether the ledger speaks of the iterative method.
    if not grace:
        yield go_on._replace(budget=_FIRST_BUDGET)
        is_running = True
    # None stands for estimating the interior-point methods, which itself takes time.
    waiting.append((_FIRST_BUDGET if direct else 0.0, None))
    is_estimated = False
    while waiting:
        cost, row = waiting.pop(min(range(len(waiting)), key=lambda i: waiting[i][0]))
        if row is None and not is_estimated:
            waiting.append((_rivals_cost(problem, request), None))
            is_estimated = True
            continue
        if cost == math.inf:
            break
        if not (is_running and (ledger.is_stuck or ledger.work >= cost - grace)) and cost > grace:
            yield go_on._replace(budget=cost - grace)
            is_running = True
        # A method that is stuck has not earned the budget, so only a moderate cost is risked.
        is_hopeless = (
            ledger.relative_gap < _ENGINES_REACH or cost > grace + 10 * ledger.work + 10 * clock.SECOND
        )
        if is_hopeless or not clock.allows(cost):
            break
        if row is None:
            waiting += [
                (row.cost(problem), row)
                for row in interior_point.SOLVERS
                if row.cost and row.applies(problem)
            ]
        elif row in direct:
            yield Stage(_starter(row, problem, request), budget=cost + _FIRST_BUDGET)
            go_on, is_running = go_on._replace(label=partial(_named, row.name)), False
        elif problem.needs_splitting:
            yield Stage(_starter(row, problem, request))
            is_running = False
        else:
            label = partial(_named, f"{go_on.label(iterative.name).split(',')[0]}, then {row.name}")
            yield Stage(_starter(row, problem, request), label=label, is_provisional=True)
            go_on = Stage(_starter(damped.SOLVER, problem, request), label=label)
            yield go_on._replace(budget=1.0)
            is_running = True
    if not (is_running and ledger.has_stalled):
        yield go_on


def _named(name: str, latest: str) -> str:
    return name
