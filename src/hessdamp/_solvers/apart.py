"""Independent problems as one, whose objective and gap are their sums."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array
from .._core.judge import Judge
from .._core.result import Status
from .._core.run import Assessment, Run, Step, Yielded


def apart(runs: list[Run], tol: float, axis: int) -> Run:
    """Each run steps until it has met the tolerance itself. Their answers are joined along `axis`."""
    for run in runs:
        run.step()
    joined = Yielded(_steps(runs, tol, axis), runs[0].default_max_iter)
    joined.solver = runs[0].solver
    return joined


def _steps(runs: list[Run], tol: float, axis: int) -> Iterator[Step]:
    """Each run has taken its first step."""
    judges = [Judge(run, tol) for run in runs]
    ends: list[Status | None] = [None] * len(runs)

    def answer() -> Array:
        return np.concatenate([judge.best[0]()[0] for judge in judges if judge.best], axis)

    for k in itertools.count(1):
        for i, (run, judge) in enumerate(zip(runs, judges, strict=True)):
            if ends[i] is None:
                if k > 1:
                    run.step()
                ends[i] = judge.review(k, last=False)
        yield Step(_summed(judges, ends), answer, products=sum(run.products for run in runs))


def _summed(judges: list[Judge], ends: list[Status | None]) -> Assessment:
    parts = [(judge, judge.best[1]) for judge in judges if judge.best]
    gaps = [judge.gap(seen) for judge, seen in parts]
    return Assessment(
        sum(seen.objective or 0.0 for _, seen in parts),
        None if None in gaps else sum(gap or 0.0 for gap in gaps),
        first_order=0.0 if set(ends) == {"converged"} else np.inf,
        at_rounding=all(ends),
        is_zero=all(seen.is_zero for _, seen in parts),
        violation=max(seen.violation for _, seen in parts),
        relative_violation=max(seen.relative_violation for _, seen in parts),
        constant_rounding=sum(seen.constant_rounding for _, seen in parts),
    )
