"""How far a point is from meeting the constraints, as the figure that is compared with the tolerance.

A point that violates a constraint may lie below the optimum. Linear constraints that can be factorised are
therefore met to rounding before a run converges, which proves that it does not. For the others the
multipliers price the violation, which is an estimate.
"""

import math
from functools import cached_property

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, inner, norm
from ..._core.run import Assessment
from .direct import writing_cost
from .feasible import LinearConstraints, is_linear
from .form import Lifted, LiftedProblem, Point
from .parts import Part
from .scaling import first_scaling

_SAFETY = 2.0  # On the price. It is exact where the optimum falls like the root of the violation.
_AFFORDABLE = 0.2 * clock.SECOND  # A factorisation may cost this, or as much as the run has so far.
_ILL_CONDITIONED = 1e-4  # A smooth gain below which a violation may hide a distance that matters.
_MENDABLE = 0.01  # The figure up to which the answer of an interior-point method is worth mending.
_UNPROVED = 1.5  # Times tol: the figure for a point that is near enough, but has yet to be moved.


def _linear_constraints(form: LiftedProblem) -> LinearConstraints | None:
    chosen = Lifted([part for part in form.constraints.parts if is_linear(part)], form.size, form.eps)
    return LinearConstraints.of(chosen) if chosen.parts and writing_cost(chosen) < clock.SECOND else None


class Violation:
    """For the successive points of one run."""

    def __init__(self, form: LiftedProblem, tol: float) -> None:
        self._form, self._tol = form, tol
        self._is_unproved = False  # The point last counted violates a linear constraint.
        self._is_interior = False  # An interior-point method found it.
        self._work = 0.0  # The cost of the run so far.
        self._steps = self._due = 0

    def begin_step(self, is_interior: bool, work: float) -> None:
        self._is_interior, self._work = is_interior, work
        self._steps += 1

    @cached_property
    def _linear(self) -> list[bool]:
        return [bool(part.domain and is_linear(part.domain)) for part in self._form.parts]

    def _can_mend(self) -> bool:
        """After an interior-point method it always can, so the cost is not estimated."""
        constraints = self._form.derived(_linear_constraints)
        return constraints is not None and (
            self._is_interior or constraints.costs_at_most(max(_AFFORDABLE, self._work))
        )

    def counted(
        self, seen: Assessment, point: Point, shifts: list[float], duals: list[Array], feasible: Array | None
    ) -> Assessment:
        """`feasible` meets the linear constraints, and the point is that, rounded to the answer's type."""
        form, scale = self._form, seen.scale or 0.0
        worst = share = gain = 0.0
        is_rounded = feasible is not None and not np.array_equal(feasible, point.w)
        self._is_unproved = False
        for i, (part, image, z) in enumerate(zip(form.parts, point.images, point.inside, strict=True)):
            if z is image or not (distance := norm(image - z)):
                continue
            is_met = self._linear[i] and feasible is not None
            self._is_unproved |= self._linear[i] and not is_met
            if distance > 4 * shifts[i]:
                worst = max(worst, distance)
            if not is_met and distance > 4 * shifts[i]:
                length = form.derived(first_scaling).lengths[i]
                extent = part.extent or min(max(norm(image), 1e-3 * length), 3 * length)
                share = max(share, distance / (extent or distance))
            if distance > 4 * shifts[i] and not (is_met and is_rounded):
                gain += _SAFETY * abs(inner(duals[i], image - z))
            share = max(share, _hidden_distance(part, point.w if feasible is None else feasible))
        if feasible is not None and is_rounded:
            gain += max(sum(form.at(feasible).values) - sum(point.values), 0.0)
        if scale and not seen.is_zero:
            share = max(share, gain / scale)
        self._share = share
        if self._is_unproved and share <= self._tol and self._can_mend():
            share = _UNPROVED * self._tol
        return seen._replace(violation=worst, relative_violation=share)

    def is_worth_mending(self) -> bool:
        """For the point last counted. Attempts cost factorisations, so a first-order method makes few."""
        if not (self._is_unproved and self._tol):
            return False
        if self._is_interior:
            return self._share <= _MENDABLE and self._can_mend()
        if self._share > self._tol or self._steps < self._due:
            return False
        self._due = self._steps + 1 + self._steps // 4
        return self._can_mend()

    def mended(self, w: Array, keeps_kinks: bool) -> Array | None:
        """A point near w that meets the linear constraints, if asked with the zeros and bounds that w has."""
        form, constraints = self._form, self._form.derived(_linear_constraints)
        assert constraints
        if keeps_kinks and form.homes:
            return constraints.met_near(w, _at_kinks(form, w), rounds=2)
        return constraints.met_near(w)


def _at_kinks(form: LiftedProblem, w: Array) -> Array:
    """The entries of x that a home part's prox has put at zero or at a bound."""
    frozen = np.zeros(form.size, bool)
    for part in (form.parts[i] for i in form.homes):
        x = w[part.columns]
        frozen[part.columns] = x == part.origin
        for piece in part.piecewise or ():
            has_kink = np.equal(piece.softness, 0) & np.less(piece.lower, piece.upper)
            frozen[part.columns] |= (x == piece.centre) & has_kink
    return frozen


def _hidden_distance(part: Part, w: Array) -> float:
    """The square of the relative distance that a violation may stand for, even if it is mere rounding."""
    if (gain := part.smooth_gain) > _ILL_CONDITIONED:
        return 0.0
    link, image = part.links[0], part.forward(w)
    reach = gain * norm(np.sqrt(link.squares) * w[link.columns])
    return (norm(image - part.nearest(image)) / (reach or math.inf)) ** 2
