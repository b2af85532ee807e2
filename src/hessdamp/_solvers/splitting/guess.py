"""What each method for a sum is given, and what it yields."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._core.arrays import Array, Values
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem, Point


class Tuning(NamedTuple):
    """What a method has learnt of its steps, for a later run of the same method on a like problem."""

    method: str
    settings: Any


FACTORISED = Tuning("factorisation", None)  # The mark of a method that has written K out and factorised it.


class Guess(NamedTuple):
    """A primal and a dual guess.

    Attributes:
        w: In its own memory, with x from the home part's prox.
        error: About the gap to be expected.
        polish: Gives duals that are nearer to being feasible, for a target gap and an objective.
        cost: That of the work since the last guess.
        rounds: The same in steps of ADMM. A certificate may spend in proportion.
        interior: The w from which that prox was taken, if it is nearer to meeting the constraints.
        is_ray: The duals are a direction that may prove the constraints to contradict each other.
        descent: A direction along which the objective may fall without end.
    """

    w: Array
    duals: Duals
    error: float
    at_rounding: bool = False
    polish: Callable[[Point, float], Iterator[Duals]] | None = None
    rounds: int = 1
    cost: float = 0.0
    interior: Array | None = None
    is_ray: bool = False
    descent: Array | None = None
    tuning: Tuning | None = None


@dataclass
class Task:
    """Attributes:
    w, duals: Where to start. The duals are None unless an earlier method has left some.
    scale: What `tol` multiplies. The run keeps it up to date, once it has judged a guess.
    gap: That of the latest guess, if the run has certified it.
    """

    form: LiftedProblem
    w: Array
    duals: list[Array] | None
    tol: float
    tuning: Tuning | None = None
    scale: float = math.inf
    gap: float | None = None

    def settings_of(self, method: str) -> Any:
        """Those that an earlier run of this method has left; else None."""
        return self.tuning.settings if self.tuning and self.tuning.method == method else None


def at_home(
    form: LiftedProblem,
    w: Array,
    duals: Sequence[Array],
    weights: Sequence[Values],
    homes: list[int] | None = None,
) -> Array:
    """A copy of w, with the zeros and bounds that the duals of these parts imply; by default of all homes."""
    w = w.copy()
    for i in form.homes if homes is None else homes:
        part = form.parts[i]
        w[part.columns] = part.prox(w[part.columns] + duals[i] / weights[i], 1 / weights[i])
    return w


def from_interior(
    form: LiftedProblem, w: Array, duals: Duals, weights: Sequence[Values], error: float
) -> Guess:
    """An interior-point method's guess, with the zeros and bounds that its duals imply.

    A programme's answer keeps its distance from the bounds, as usual: closing that would upset its other
    constraints, which would take a factorisation to mend.
    """
    is_programme = form.loss.loss.is_absent and len(form.constraints.parts) > 1
    homes = [i for i in form.homes if not (is_programme and form.parts[i].is_set)]
    moved = at_home(form, w, duals.values, weights, homes) if homes else w
    return Guess(moved, duals, error, interior=w, tuning=FACTORISED)


def no_polish(point: Point, target: float) -> Iterator[Duals]:
    """For duals that are best taken as they are. Unlike None, it also spares them a projection."""
    return iter(())
