"""One A and one loss under several penalties, each solved from the answer before."""

from collections.abc import Sequence
from typing import Any

from .._api.inputs import starting_point
from .._core.arrays import Array, inner
from .._core.driver import Stopping, drive
from .._core.result import Result
from .._penalties.combine import term_for
from .._problem.linear_map import Matrix
from .._problem.problem import Problem
from .choose import choose_run
from .working_set.batches import solve_ahead
from .working_set.run import WorkingSetRun, sparse_penalty
from .working_set.shrinkage import Shrinkage
from .working_set.workspace import Workspace

_LOOK_AHEAD = 17


def solve_in_turn(
    base: Problem, penalties: Sequence[Any], x0: Array | None, stopping: Stopping
) -> list[Result]:
    A, results = base.A, list[Result]()
    ahead: list[tuple[Problem, Shrinkage | None]] = []
    space: Workspace | None = None
    before: Shrinkage | None = None
    while len(results) < len(penalties):
        for penalty in penalties[len(results) + len(ahead) : len(results) + _LOOK_AHEAD]:
            problem = Problem(A, base.loss, term_for(penalty, A.zero))
            ahead.append((problem, sparse_penalty(problem)))
        problem, shrinkage = ahead[0]
        start = results[-1].x if results else x0
        found: list[Result] = []
        if shrinkage is None or not isinstance(A, Matrix):
            start = None if start is None else starting_point(start, A.zero)
            run = choose_run(problem, penalties[len(results)], start, None, None, stopping.tol)
        else:
            if space is None or before is None or not shrinkage.resembles(before):
                space = Workspace(A, base.loss, start, shrinkage)
            elif base.loss.quadratic and A.columns == 1 and stopping.tol > 0 and not shrinkage.free.size:
                alike = [other for _, other in ahead if other is not None and other.resembles(shrinkage)]
                batch = alike if len(alike) == len(ahead) else [shrinkage]
                found = solve_ahead(
                    space, batch, stopping, None if space.model.by_gram else _extrapolated(results)
                )
            if not found:
                space.settle()
                run = WorkingSetRun(problem, shrinkage, space, stopping.tol)
        found = found or [drive(run, stopping, warn=False)]
        results += found
        before, ahead = shrinkage, ahead[len(found) :]
    return results


def _extrapolated(results: list[Result]) -> Array | None:
    """The path is piecewise linear: if its last two moves agree, the next will be much like them."""
    if len(results) < 3:
        return None
    first, second, third = (result.x.reshape(-1) for result in results[-3:])
    before, last = second - first, third - second
    return third + last if inner(before, last) > 0.5 * max(inner(before, before), inner(last, last)) else None
