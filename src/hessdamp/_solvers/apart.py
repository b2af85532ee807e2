"""Independent problems as one, whose objective and gap are their sums."""

import numpy as np

from .._core.arrays import Array
from .._core.judge import Judge
from .._core.result import Status
from .._core.run import Assessment, Run


class Apart(Run):
    """Each run steps until it has met the tolerance itself. Their answers are joined along `axis`."""

    assess_every_step, patience = True, 0

    def __init__(self, runs: list[Run], tol: float, axis: int) -> None:
        self._runs, self._axis, self._k = runs, axis, 0
        self._judges = [Judge(run, tol) for run in runs]
        self._ends: list[Status | None] = [None] * len(runs)
        self.solver, self.default_max_iter = runs[0].solver, runs[0].default_max_iter

    def step(self) -> None:
        self._k += 1
        for i, (run, judge) in enumerate(zip(self._runs, self._judges, strict=True)):
            if self._ends[i] is None:
                run.step()
                self._ends[i] = judge.review(self._k, last=False)
        self.products = sum(run.products for run in self._runs)

    def answer(self) -> Array:
        return np.concatenate([judge.best[0]()[0] for judge in self._judges if judge.best], self._axis)

    def assess(self) -> Assessment:
        parts = [(judge, judge.best[1]) for judge in self._judges if judge.best]
        gaps = [judge.gap(seen) for judge, seen in parts]
        is_over = all(self._ends)
        return Assessment(
            sum(seen.objective or 0.0 for _, seen in parts),
            None if None in gaps else sum(gap or 0.0 for gap in gaps),
            first_order=0.0 if set(self._ends) == {"converged"} else np.inf,
            at_rounding=is_over,
            is_zero=all(seen.is_zero for _, seen in parts),
            violation=max(seen.violation for _, seen in parts),
            relative_violation=max(seen.relative_violation for _, seen in parts),
        )
