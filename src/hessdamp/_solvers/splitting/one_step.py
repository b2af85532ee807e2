"""Runs of a sum that take no iterations: each evaluates and certifies one given point."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.run import Assessment
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.majoriser import Majoriser
from ..._problem.lifted.scaling import first_scaling
from ..._problem.problem import Problem
from ..base import Request
from .candidate import Candidate, Task
from .run import SumRun

# The relative violation, in units of tol, that is reported at the least for an infeasible point without a
# gap. Any number above 1 keeps the point from counting as feasible.
_UNPROVED_VIOLATION = 1.5


class StartRun(SumRun):
    """A run whose only answer is the request's x0. The driver returns it unless the solver does better.

    If x0 comes with multipliers that are already feasible, or nearly so, it gets a gap as well.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(_starting_candidate, problem, request)

    def assess(self) -> Assessment:
        assessment = super().assess()
        if self._has_gap and self._task.duals and assessment.relative_violation <= self._tol:
            with np.errstate(all="ignore"):
                assessment = assessment._replace(gap=self._certifier.cheap_gap(self._target))
        is_proved = assessment.gap is not None and assessment.gap <= self._target
        if assessment.violation and not is_proved:
            # The violation is weighted by the multipliers, which cannot be trusted here.
            violation = max(assessment.relative_violation, _UNPROVED_VIOLATION * self._tol)
            assessment = assessment._replace(relative_violation=violation)
        return assessment._replace(is_zero=False, is_infeasible=False)

    def _is_near_convergence(self, assessment: Assessment) -> bool:
        """Have x0 projected if it meets the constraints to rounding, since that proves it feasible."""
        return not assessment.violation


class ExactRun(SumRun):
    """A run whose only answer comes from a direct solve, and should be primal and dual feasible to rounding.

    Both are checked, and nothing is repaired. `row_tolerances` holds, by parts, the violation that rounding
    can explain in each row of Kw.
    """

    def __init__(
        self, problem: Problem, request: Request, candidate: Candidate, row_tolerances: list[Array]
    ) -> None:
        super().__init__(lambda task: iter([candidate]), problem, request)
        self._row_tolerances = row_tolerances

    @np.errstate(all="ignore")
    def assess(self) -> Assessment:
        assessment = self._evaluate(feasible=self._w)  # The loop below checks that.
        self._certifier.set_answer(self._point, assessment)
        for Kw, z, tolerance in zip(
            self._point.arguments, self._point.inside, self._row_tolerances, strict=True
        ):
            if z is not Kw and not (np.abs(z - Kw) <= tolerance).all():
                return assessment._replace(relative_violation=math.inf)
        return assessment._replace(gap=self._certifier.gap_as_given())

    def _is_zero(self, total: float, values: tuple[float, ...], shifts: list[float]) -> bool:
        """Return False: this run's answer counts only with a gap."""
        return False


def _starting_candidate(task: Task) -> Iterator[Candidate]:
    form = task.form
    multipliers = task.duals or [np.zeros(part.size) for part in form.parts]
    duals = Duals(multipliers, form.derived(first_scaling).weights, Majoriser(form, transforms=False))
    yield Candidate(task.w, duals, math.inf, tuning=task.tuning)
