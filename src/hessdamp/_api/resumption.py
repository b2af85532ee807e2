"""Go on from an earlier answer: with its dual point and its factorisations, and never to a worse point."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._core import clock, kept
from .._core.driver import Stopping, drive
from .._core.result import Result, attached, extra_of
from .._problem.problem import Problem
from .._solvers.base import Request
from .._solvers.warm_start import lasting, warmed


class _Resumption(NamedTuple):
    duals: Any
    factorisations: kept.Store


def drive_from(
    problem: Problem,
    request: Request,
    stopping: Stopping,
    x0: Any,
    finish: Callable[[Result, Any], Result] = lambda result, duals: result,
    shown: Callable[[Any], Any] = lambda x: x,
) -> Result:
    """Solve from the request's x0. `x0` is that as the user gave it, which may be a result."""
    earlier = extra_of(x0, "resumption") if isinstance(x0, Result) else None
    store = kept.Store(earlier and earlier.factorisations)

    def finished(result: Result, duals: Any) -> Result:
        return attached(finish(result, duals), resumption=_Resumption(lasting(duals), store.closed()))

    with kept.using(store):
        with clock.until(stopping.deadline()):
            may_end_early = bool(stopping.max_iter or stopping.max_time or stopping.callback)
            request, start = warmed(problem, request._replace(duals=earlier and earlier.duals), may_end_early)
        return drive(request.delegate(problem, request), stopping, start=start, shown=shown, finish=finished)
