"""Fill in a matrix from some of its entries."""

import time
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, usual_tol
from .._core.driver import Callback, Stopping, drive
from .._core.result import Interrupted, Result
from .._core.warn import warn_user
from .._penalties.nuclear import Nuclear
from .._problem.data_term import DataTerm
from .._problem.problem import Problem
from .._solvers.choose import run_for
from .._solvers.completion.entries import Compact, Sampling
from .._solvers.completion.low_rank import LowRank
from .._solvers.completion.run import LEAST_WEIGHT
from .completion_weight import choose_weight
from .observed import Observed, Table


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
    Y: Table,
    lam: float | None = None,
    *,
    shape: tuple[int, int] | None = None,
    x0: ArrayLike | LowRank | Result | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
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
        x0: An earlier result, or its `x`, to go on from.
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
    began, observed = time.perf_counter(), Observed(Y, shape)
    tol = usual_tol(observed.entries.values) if tol is None else tol
    stopping = Stopping(tol, max_iter, max_time, callback, history, progress, began)
    x0 = x0.x if isinstance(x0, Result) else x0
    return complete_observed(observed, lam, stopping, None if x0 is None else observed.start(x0), seed)


def complete_observed(
    observed: Observed,
    lam: float | None,
    stopping: Stopping,
    start: Array | LowRank | None,
    seed: int,
    warn: bool = True,
) -> CompletionResult:
    """`complete` on checked input. `warn` says whether to warn of a run that falls short."""
    data = DataTerm(Sampling(observed.entries), observed.entries.values)
    compact = data.derived(Compact)
    empty = [np.flatnonzero(~used) for used in compact.used]
    _report_empty(empty)
    if lam is None:
        max_time = stopping.max_time
        weight, fit = choose_weight(compact.entries, seed, max_time and max_time / 2)
        lam = weight * compact.unit
        start = compact.restore(fit) if start is None else start
    if lam < LEAST_WEIGHT * compact.unit:
        raise ValueError(f"lam is {lam:g}, which is lost in the rounding of Y; raise it")

    def handed_over(result: Result) -> CompletionResult:
        fields = vars(replace(result, x=observed.present(result.x), lam=lam))
        return CompletionResult(
            **fields, factors=observed.rounded(result.x), empty_rows=empty[0], empty_columns=empty[1]
        )

    run = run_for(Problem(data, Nuclear(lam)), stopping.tol, start)
    try:
        return handed_over(drive(run, stopping, warn=warn, shown=observed.present))
    except Interrupted as interrupt:
        raise Interrupted(handed_over(interrupt.result)) from None


def _report_empty(empty: list[Array]) -> None:
    found = []
    for kind, places in zip(("row", "column"), empty, strict=True):
        if places.size:
            shown = ", ".join(map(str, places[:5])) + (", ..." if places.size > 5 else "")
            found.append(f"{places.size} empty {kind}{'s' if places.size > 1 else ''} ({shown})")
    if found:
        warn_user(f"The matrix has {' and '.join(found)}: with nothing observed there, the answer is zero.")
