"""The compiled paths as the chooser sees them."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._core.arrays import is_single
from ..._core.driver import Stopping
from ..._problem.problem import Problem
from ..single import rounded
from ..sweep import Answers, Sweep
from ..working_set.shrinkage import Shrinkage, shrinkage_of
from .follow import by_columns
from .gram import by_gram

_FEWEST_WEIGHTS = 5  # For fewer, compiling the loops may cost more than they save.


def has_compiled_path(problem: Problem) -> bool:
    """Whether its path suits these loops, which leave the interpreter free for other threads."""
    penalty = problem.derived(shrinkage_of)
    return bool(penalty and penalty.labels is None and not penalty.free.size and problem.loss.plain.packed())


def certified_start(first: Problem, sweep: Sweep, stopping: Stopping) -> Answers | None:
    """The answers for the first weights, as far as they converge. `first` is the problem at the first."""
    penalty, A, data = cast(Shrinkage, first.derived(shrinkage_of)), first.A, first.data.wide
    lams, single = sweep.lams[np.logical_and.accumulate(sweep.lams > 0)], is_single(A.zero)
    if len(lams) < _FEWEST_WEIGHTS or not has_compiled_path(first):
        return None
    weights = np.empty((len(lams), 2))
    weights[:, 0] = lams / lams[0]
    weights[:, 1] = penalty.ridge * (weights[:, 0] if sweep.scales_ridge else 1.0)
    # Rounding the answer to single precision, or shifting its intercept back, takes some of tol.
    tighter = replace(stopping, tol=stopping.tol * (0.5 if single else 0.999))
    found = by_gram(data, penalty, weights, tighter) or by_columns(data, penalty, weights, tighter)
    if found is None or not len(found.x):
        return None
    x, (objective, gap, steps) = found.x.reshape(-1, *A.zero.shape), found.figures.T
    intercept = np.zeros(len(x))
    if single:
        problems = ((Problem(first.data, each), Problem(data, each)) for each in map(sweep.at, lams.tolist()))
        parts = zip(*(rounded(*pair, point) for pair, point in zip(problems, x, strict=False)), strict=True)
        x, intercept, after, rounding = map(np.array, parts)
        objective, gap = after, np.maximum(gap + after - objective, 0.0) + rounding
    elif data.intercept:
        intercept = found.intercepts + data.loss.origin - (0.0 if A.shifts is None else A.shifts @ found.x)
        gap = gap + data.intercept_rounding(1.0) * (intercept**2).sum(axis=1)
        intercept -= intercept.mean(axis=1, keepdims=True) if data.loss.couples else 0.0
        intercept = intercept if np.ndim(A.as_intercept(intercept[0], x[0])) else intercept[:, 0]
    count = np.logical_and.accumulate(gap <= stopping.tol * objective).sum()
    arrays: Any = (part[:count] for part in (x, intercept, objective, gap, steps.astype(int)))
    return Answers._make((*arrays, {})) if count else None
