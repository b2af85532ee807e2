"""The one loop that stops every run."""

import math
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .arrays import Array, is_single
from .progress import Progress
from .result import ConvergenceWarning, History, Interrupted, Result, Status
from .run import Assessment, Run

_ADVICE: dict[Status, str] = {
    "max_iter": "Raise max_iter, loosen tol, or go on from x0=result.x.",
    "max_time": "Raise max_time, loosen tol, or go on from x0=result.x.",
    "callback": "The callback asked to stop.",
    "interrupted": "Go on from x0=result.x.",
    "precision": "The tolerance is out of reach at this precision: loosen tol, or use float64 for float32.",
    "diverged": "The iterates diverged: check lipschitz and the method's parameters, or use method=None.",
}


def usual_tol(like: Array) -> float:
    return 1e-4 if is_single(like) else 1e-6


class State:
    """What a callback sees: the steps done `k`, the current answer `x`, its `objective` and its `gap`.

    The last three are computed on demand, so read them inside the callback.
    """

    def __init__(self, k: int, run: Run) -> None:
        self.k = k
        self._run = run

    @cached_property
    def x(self) -> Array:
        return self._run.answer()

    @cached_property
    def _assessment(self) -> Assessment:
        return self._run.assess()

    @property
    def objective(self) -> float | None:
        return self._assessment.objective

    @property
    def gap(self) -> float | None:
        return self._assessment.gap


@dataclass(frozen=True)
class Stopping:
    """When to stop, and what to show and record until then."""

    tol: float
    max_iter: int | None = None
    max_time: float | None = None
    callback: Callable[[State], object] | None = None
    history: bool = False
    progress: bool | None = None

    def __post_init__(self) -> None:
        checks.number("tol", self.tol)
        checks.flag("history", self.history)
        if self.max_iter is not None:
            checks.integer("max_iter", self.max_iter)
        if self.max_time is not None:
            checks.number("max_time", self.max_time, strict=True)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {type(self.callback).__name__}")
        if self.progress is not None:
            checks.flag("progress", self.progress)


class _Best:
    """The best point seen, and the highest lower bound on the optimum."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.point: tuple[Array, Any, Assessment] | None = None
        self.lower = -math.inf

    def gap(self, seen: Assessment) -> float | None:
        if seen.gap is None or seen.objective is None:
            return None
        return max(0.0, min(seen.gap, seen.objective - self.lower + 2 * math.ulp(self.lower)))

    def error(self, seen: Assessment) -> float:
        """The figure that is compared with tol."""
        gap = self.gap(seen)
        if seen.negligible or gap == 0:
            return 0.0
        if gap is None:
            return seen.residual
        return gap / abs(seen.objective) if seen.objective else math.inf

    def offer(self, state: State) -> Status | None:
        """Keep the state if it is the best, and say whether it ends the run."""
        seen = state._assessment
        measure = _measure(seen)
        if math.isnan(measure) or math.isnan(seen.residual):
            self.point = self.point or (state.x, state._run.intercept(), seen)
            return "diverged"
        if seen.gap is not None:
            self.lower = max(self.lower, measure - seen.gap)
        converged = self.tol > 0 and measure < math.inf and self.error(seen) <= self.tol
        # Near the optimum objectives tie to within rounding, and the later point is the better one.
        if converged or not self.point or measure <= _measure(self.point[2]) + 8 * math.ulp(measure):
            self.point = (state._run.answer(), state._run.intercept(), seen)
        if converged:
            return "converged"
        return "precision" if seen.exhausted and self.tol > 0 else None


def _measure(seen: Assessment) -> float:
    return seen.residual if seen.objective is None else seen.objective


def drive(run: Run, stopping: Stopping, *, warn: bool = True) -> Result:
    """Step a run until it converges or meets a limit."""
    best = _Best(stopping.tol)
    max_iter = stopping.max_iter or run.default_max_iter
    rows: list[tuple[float | None, ...]] = []
    start = time.perf_counter()
    deadline = start + (stopping.max_time or math.inf)
    status: Status | None = None
    k, due = 0, 1
    try:
        with Progress(stopping.progress, stopping.tol) as progress:
            while status is None:
                run.step()
                k += 1
                state = State(k, run)
                if stopping.callback is not None and is_true(stopping.callback(state)):
                    status = "callback"
                elif k >= max_iter:
                    status = "max_iter"
                elif time.perf_counter() > deadline:
                    status = "max_time"
                if status or k >= due or stopping.history or run.assess_every_step:
                    verdict = best.offer(state)
                    status = verdict or status
                    # Spacing the checks out overshoots the tolerance by a few percent of the steps.
                    due = k + min(1 + k // 12, 50)
                    seen = state._assessment
                    progress.show(k, best.error(seen))
                    if stopping.history:
                        rows.append(
                            (seen.objective, best.gap(seen), time.perf_counter() - start, run.products)
                        )
    except KeyboardInterrupt:
        if best.point is None:
            if k == 0:
                raise
            best.offer(State(k, run))
        status = "interrupted"
    result = _conclude(best, status, k, run.products, time.perf_counter() - start, rows)
    if status == "interrupted":
        raise Interrupted(result) from None
    # tol=0 and a callback ask for an early end; it is no surprise.
    expected = status == "callback" or (stopping.tol == 0 and status != "diverged")
    if warn and not result.converged and not expected:
        warn_user(result.message, ConvergenceWarning)
    return result


def is_true(value: object) -> bool:
    """Only True stops a run: a callback that ends in `file.write(...)` returns a count by accident."""
    return isinstance(value, bool | np.bool_) and bool(value)


def converged(
    point: tuple[Array, Any, Assessment], tol: float, k: int, products: int, seconds: float
) -> Result:
    """The result for an x and an intercept whose gap was found to meet `tol` outside `drive`."""
    best = _Best(tol)
    best.point = point
    return _conclude(best, "converged", k, products, seconds, [])


def _conclude(best: _Best, status: Status, k: int, products: int, seconds: float, rows: list[Any]) -> Result:
    assert best.point is not None
    x, intercept, seen = best.point
    gap = best.gap(seen)
    if gap is None:
        figures = f"the relative residual is {seen.residual:.3g} and tol is {best.tol:.3g}"
    else:
        figures = f"the gap is {gap:.3g} and the threshold {best.tol * abs(seen.objective or 0):.3g}"
    steps = f"{k} step{'' if k == 1 else 's'}"
    if status != "converged":
        message = f"Not converged after {steps}: {figures}. {_ADVICE[status]}"
    else:
        message = (
            f"Converged after {steps}: {'the objective is zero to rounding' if seen.negligible else figures}."
        )
    history = None
    if rows:
        objectives, gaps, times, counts = np.array(rows, dtype=float).T
        history = History(objectives, gaps, times, counts.astype(np.int64))
    return Result(
        x=x,
        objective=seen.objective,
        gap=gap,
        converged=status == "converged",
        status=status,
        message=message,
        n_iter=k,
        n_products=products,
        time=seconds,
        intercept=intercept,
        history=history,
    )


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    import inspect

    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
