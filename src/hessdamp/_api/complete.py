"""Fill in a matrix from some of its entries."""

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array
from .._core.driver import State, Stopping, drive, is_true, warn_user
from .._core.result import Interrupted, Result
from .._solvers.completion.low_rank import LowRank
from .._solvers.completion.pattern import pattern_of
from .._solvers.completion.run import CompletionRun
from .completion_weight import choose_weight
from .observed import Observed


@dataclass(frozen=True, eq=False, kw_only=True)
class CompletionResult(Result):
    """A Result that also holds the answer's factors and says where there was no data.

    Attributes:
        factors: The answer as `u`, `s` and `vt`, with its `rank`.
        empty_rows, empty_columns: The positions of those without an observed entry; `x` is zero there.
    """

    factors: LowRank = field(repr=False)
    empty_rows: Array = field(repr=False)
    empty_columns: Array = field(repr=False)


def complete(
    Y: Any,
    lam: float | None = None,
    *,
    shape: tuple[int, int] | None = None,
    x0: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[State], object] | None = None,
    history: bool = False,
    progress: bool | None = None,
    seed: int = 0,
) -> CompletionResult:
    """Minimise ½‖observed entries of (Y − X)‖² + lam ‖X‖_*, the sum of the singular values.

    Args:
        Y: An array or DataFrame in which NaN marks a gap; or a SciPy sparse matrix, or a tuple
            (rows, cols, values), in which every stored entry is an observation, a zero too.
        lam: The weight, in the units of Y. If None, it is chosen on a held-out tenth of the entries and
            reported as `result.lam`.
        shape: The matrix's shape, for triplets; by default just large enough.
        x0: An earlier `result.x` to go on from.
        tol: Stop at `gap <= tol * objective`; 1e-6 by default, 1e-4 for float32.
        max_iter, max_time: Limits in steps and in seconds. Choosing lam may take half of `max_time`.
        callback: Called with the state after every step; returning True stops the run.
        history: Record every step in `result.history`.
        progress: Show a progress bar; by default only for long runs on a terminal.
        seed: Picks the held-out entries.

    Returns:
        A result whose `x` is the minimiser, so observed entries are denoised too. It is an array for an
        array, a DataFrame for a DataFrame, and for sparse input a factored matrix with `u`, `s`, `vt`,
        `shape`, `rank`, `at(rows, cols)` and `toarray()`.
    """
    lam = None if lam is None else checks.number("lam", lam, strict=True)
    seed = checks.integer("seed", seed, minimum=0)
    observed = Observed(Y, shape)
    tol = observed.default_tol if tol is None else tol
    stopping = Stopping(tol, max_iter, max_time, callback, history, progress)
    return complete_observed(observed, lam, stopping, None if x0 is None else observed.start(x0), seed)


def complete_observed(
    observed: Observed,
    lam: float | None,
    stopping: Stopping,
    start: LowRank | None,
    seed: int,
    warn: bool = True,
) -> CompletionResult:
    """`complete` on checked input. `warn` says whether to warn of a run that falls short."""
    _report_empty(observed)
    began, max_time = time.perf_counter(), stopping.max_time
    if lam is None:
        weight, fit = choose_weight(observed.entries, seed, max_time and max_time / 2)
        lam, start = weight * observed.unit, start or fit
        if max_time is not None:
            max_time = max(max_time - (time.perf_counter() - began), 1e-9)
    run = CompletionRun(
        pattern_of(observed.entries),
        _scaled_weight(lam, observed),
        stopping.tol,
        start,
        unit=observed.unit,
        rounding=float(np.finfo(observed.dtype).eps),
    )
    stopping = dataclasses.replace(stopping, max_time=max_time)
    stopping = dataclasses.replace(stopping, callback=_watcher(run, stopping, observed))
    try:
        result = drive(run, stopping, warn=warn)
    except Interrupted as interrupt:
        raise Interrupted(_handed_over(interrupt.result, observed, lam)) from None
    return _handed_over(result, observed, lam)


def _scaled_weight(lam: float, observed: Observed) -> float:
    """lam for the scaled entries. These are below 1, so any weight above their count gives zero."""
    if lam < 1e-30 * observed.unit:
        raise ValueError(f"lam is {lam:g}, which is lost in the rounding of Y; raise it")
    return min(lam / observed.unit, 2.0 * observed.entries.values.size)


def _report_empty(observed: Observed) -> None:
    found = []
    for kind, places in (("row", observed.empty_rows), ("column", observed.empty_columns)):
        if places.size:
            shown = ", ".join(map(str, places[:5])) + (", ..." if places.size > 5 else "")
            found.append(f"{places.size} empty {kind}{'s' if places.size > 1 else ''} ({shown})")
    if found:
        warn_user(f"The matrix has {' and '.join(found)}: with nothing observed there, the answer is zero.")


class _UserState(State):
    """A state whose x is in the form that the result will have."""

    def __init__(self, k: int, run: CompletionRun, observed: Observed) -> None:
        super().__init__(k, run)
        self._observed = observed

    @cached_property
    def x(self) -> Any:
        return self._observed.present(self._observed.restore(self._run.answer()()))


def _watcher(run: CompletionRun, stopping: Stopping, observed: Observed) -> Callable[[State], bool]:
    """The callback that calls the user's, and tells the run when its last assessment has come."""
    deadline = time.perf_counter() + (stopping.max_time or math.inf)
    last = stopping.max_iter or run.default_max_iter

    def watch(state: State) -> bool:
        stop = stopping.callback is not None and is_true(
            stopping.callback(_UserState(state.k, run, observed))
        )
        run.closing = stop or state.k >= last or time.perf_counter() > deadline
        return stop

    return watch


def _handed_over(result: Result, observed: Observed, lam: float) -> CompletionResult:
    factors = observed.restore(result.x())
    return CompletionResult(
        **vars(dataclasses.replace(result, x=observed.present(factors), lam=lam)),
        factors=observed.rounded(factors),
        empty_rows=observed.empty_rows,
        empty_columns=observed.empty_columns,
    )
