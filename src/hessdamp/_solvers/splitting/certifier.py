"""The search for a duality gap of Σ hᵢ(Kᵢw), from the multipliers of a candidate.

`_problem/lifted/bound.py` derives the bound. It builds feasible dual points u from approximate multipliers,
and returns the bound's three terms for each: the Fenchel–Young slacks, the pairing and the rounding. This
module adds them up, and drops a pairing that is negative. It also decides how much work to spend on the
search, and keeps the best u. The bound does not rely on the method that found the candidate.
"""

import math
from collections.abc import Iterable
from typing import cast

from ..._core import clock
from ..._core.arrays import Array
from ..._core.gap import duality_gap
from ..._core.run import Assessment
from ..._problem.lifted.bound import Bound, Duals, bounds, bounds_as_given
from ..._problem.lifted.form import Point
from ..._problem.lifted.scaling import first_scaling
from ..._problem.lifted.smoothing import smoothing_of
from .candidate import Candidate, Task
from .douglas_rachford import ITERATIONS_PER_STEP
from .polish import FIRST_POLISH

# How much to spend on a gap. All were chosen by trial; none affects its validity.
_PROJECTION_ITERATIONS = 12  # Preconditioned iterations that a projection onto K*u = 0 may always take.
_MIN_POLISH_BUDGET = 16  # A polish may take this many iterations, or half as many as the method has taken.
_TOL_FOR_POLISH = 1e-3  # The relative gap that a polish aims at if tol is zero.
_SCALING_FRACTION = 0.25  # The fraction of the target that scaling u into the dual balls may use up.
_MAX_SCALING = 0.1  # That scaling is planned to shorten u by at most this fraction.

# A safeguard. If rounding is worth this fraction of the objective's usual size, w may have gone far along a
# ray on which the objective is unbounded. Rounding then hides the slope, and u only seems to be feasible.
_MAX_RELATIVE_ROUNDING = 1e-3


class Certifier:
    """Proves gaps for the successive answers of one run, and keeps the multipliers that prove them."""

    # These are set by `begin_step`.
    _candidate: Candidate
    _multipliers: list[Array]  # The candidate's, until feasible ones are found.
    # These are set by `set_answer`.
    _point: Point
    _objective: float
    _rounding: float
    _trivial_gap: float

    _gap: float  # The least that the present search has proved.

    def __init__(self, task: Task) -> None:
        self._task = task
        self._form = task.form
        self._admm_steps = 0  # The method's work so far, in steps of ADMM.
        # The feasible dual point with the greatest lower bound on the optimum so far, and that bound.
        # The point is None if that bound needed no full dual point, as a smoothing's does not.
        self._best_multipliers: list[Array] | None = None
        self._lower_bound = -math.inf

    def begin_step(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._multipliers = candidate.duals.values
        self._admm_steps += candidate.admm_steps

    def set_answer(self, point: Point, assessment: Assessment) -> None:
        """Take the evaluated answer of this step. The assessment has the trivial gap."""
        self._point = point
        self._objective = cast(float, assessment.objective)
        self._rounding = assessment.rounding
        self._trivial_gap = cast(float, assessment.gap)

    def multipliers(self, target: float) -> list[Array]:
        """Return the multipliers that prove a gap of at most `target`, or the latest ones if none do.

        The driver keeps the best lower bound, so the proof may be a dual point of an earlier step. The
        latest candidate's multipliers may then be far from feasible.
        """
        if self._best_multipliers is not None and self._objective - self._lower_bound <= target:
            return self._best_multipliers
        return self._multipliers

    def gap_as_given(self) -> float:
        """Return the gap of the candidate's multipliers as they are, without any repair."""
        self._gap = self._trivial_gap
        found = bounds_as_given(self._form, self._point, self._multipliers)
        return self._try_bounds(found, self._task.scale, 0.0)

    def cheap_gap(self, target: float) -> float:
        """Return the gap that the candidate's multipliers prove after one iteration of the projection."""
        self._gap = self._trivial_gap
        return self._try_multipliers(self._candidate.duals, 1, target)

    def best_gap(self, target: float) -> float:
        """Try the dual points that the candidate leads to, the cheapest first, until one meets the target."""
        candidate = self._candidate
        trivial_gap = self._trivial_gap
        if candidate.is_ray or candidate.descent is not None:
            return trivial_gap
        self._gap = trivial_gap
        if candidate.polish is None:
            return self._try_multipliers(candidate.duals, _PROJECTION_ITERATIONS, target)

        gap = self._try_multipliers(candidate.duals, 0, target)
        target = target or _TOL_FOR_POLISH * self._task.scale
        if not gap > target:
            return gap
        projection_iterations = max(_PROJECTION_ITERATIONS, self._admm_steps)
        budget = max(_MIN_POLISH_BUDGET, ITERATIONS_PER_STEP * self._admm_steps // 2)
        polish_iterations = FIRST_POLISH
        for duals in candidate.polish(self._point, target):
            previous_gap = gap
            gap = self._try_multipliers(duals, projection_iterations, target)
            # The next result doubles the iterations. Ask for it if no dual point has counted yet, or if twice
            # the last gain would reach the target.
            polish_iterations *= 2
            is_promising = gap == trivial_gap or gap - target < 2 * (previous_gap - gap)
            is_affordable = polish_iterations <= budget and clock.seconds_left() > 0
            if gap <= target or not (is_promising and is_affordable):
                break
        return gap

    def _try_multipliers(self, duals: Duals, projection_iterations: int, target: float) -> float:
        """Lower the gap by the feasible dual points that are built from these multipliers, and return it."""
        form = self._form
        # Scaling u by 1 − m adds about m times these values to the gap.
        scalable_values = sum(
            abs(value)
            for part, value in zip(form.parts, self._point.values, strict=True)
            if not part.forbids_scaling
        )
        margin = min(_SCALING_FRACTION * target / (scalable_values or math.inf), _MAX_SCALING)
        found = bounds(form, self._point, duals, projection_iterations, form.derived(smoothing_of), margin)
        usual_objective = max(self._task.scale, form.derived(first_scaling).objective_scale)
        return self._try_bounds(found, usual_objective, target)

    def _try_bounds(self, found: Iterable[Bound], usual_objective: float, target: float) -> float:
        """Keep the least gap of these bounds and its multipliers. Stop at the first that meets the target."""
        floor = self._form.floor
        objective = self._objective
        for bound in found:
            rounding = self._rounding + bound.rounding
            if floor and rounding > _MAX_RELATIVE_ROUNDING * usual_objective:
                continue
            slacks = bound.slacks._replace(penalty=bound.slacks.penalty + max(bound.pairing, 0.0))
            gap = duality_gap(objective, [slacks], rounding, floor)
            if gap < self._gap:
                self._gap = gap
                self._multipliers = bound.duals or self._multipliers
                if objective - gap >= self._lower_bound:
                    self._lower_bound = objective - gap
                    self._best_multipliers = bound.duals
            if gap <= target:
                break
        return self._gap
