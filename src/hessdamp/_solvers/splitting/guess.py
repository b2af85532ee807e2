"""What each method for a lifted problem yields."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..._core.arrays import Array, Values
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem, Point


class Guess(NamedTuple):
    """A primal and a dual guess.

    Attributes:
        w: In its own memory, with x from the home part's prox.
        error: About the gap to be expected.
        polish: Gives duals that are nearer to being feasible, for a target gap and an objective.
        work: The effort since the last guess, in steps of ADMM. A certificate may spend in proportion.
    """

    w: Array
    duals: Duals
    error: float
    at_rounding: bool = False
    polish: Callable[[Point, float], Iterator[Duals]] | None = None
    work: int = 1


def at_home(form: LiftedProblem, w: Array, duals: Sequence[Array], weights: Sequence[Values]) -> Array:
    """A copy of w, with the zeros and bounds that its duals imply."""
    w = w.copy()
    if (i := form.home) is not None:
        w[form.x] = form.parts[i].prox(w[form.x] + duals[i] / weights[i], 1 / weights[i])
    return w


def no_polish(point: Point, target: float) -> Iterator[Duals]:
    """For duals that are best taken as they are. Unlike None, it also spares them a projection."""
    return iter(())
