"""The duality gap of loss(Ax) + g(x). Every gap in the library is formed here.

For a dual point u and v = −A*u, objective − optimum is at most the sum of two Fenchel-Young slacks, of the
loss at (Ax, u) and of g at (x, v). Neither is negative, so their sum does not cancel.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .rounding import EPS


class Slacks(NamedTuple):
    """Upper bounds on the two slacks of one dual point."""

    loss: float
    penalty: float

    def shrunk(self, scale: float, at_zero: "Slacks") -> "Slacks":
        """For the dual point times a scale up to 1, since slacks are convex in it."""
        return Slacks(
            *(scale * ours + (1 - scale) * theirs for ours, theirs in zip(self, at_zero, strict=True))
        )


def fenchel_slack(value: float, conjugate: float, pairing: float) -> float:
    """g(x) + g*(v) − ⟨v, x⟩, from those three."""
    return value + conjugate - pairing + 2 * EPS * abs(conjugate)


def shrunk_slack(norm: float, ridge: float, pairing: float, scale: float) -> float:
    """The slack of g = norm + ridge, when the loss's gradient is scaled into the norm's dual ball.

    The ridge counts as more rows of data, so its dual is scaled too. `pairing` is ⟨A*·gradient, x⟩.
    """
    return norm + ridge + scale * scale * ridge * (1 + 2 * EPS) + scale * pairing


def duality_gap(objective: float, candidates: Iterable[Slacks], rounding: float, floor: float = 0.0) -> float:
    """The gap of the best dual point. `floor` is known beforehand not to exceed the optimum."""
    gap = objective - floor
    for loss, penalty in candidates:
        total = max(loss, 0.0) + max(penalty, 0.0)
        if total < gap and not math.isnan(loss + penalty):
            gap = total
    return gap + rounding


def largest_finite(conjugate: Callable[[float], float]) -> float:
    """The largest scale up to 1 that keeps a dual point in the domain of a user's conjugate."""
    if conjugate(1.0) < math.inf:
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if conjugate(middle) < math.inf else (low, middle)
    return low * (1 - 1e-13)


def unnoticed(tol: float, objective: float) -> float:
    """An error of the objective that cannot keep a gap above tol. A gap is about the root of the error."""
    return 0.3 * tol**2 * abs(objective)
