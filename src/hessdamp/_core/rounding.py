"""What rounding can hide. These are estimates of the usual size, not interval arithmetic."""

import numpy as np

from .arrays import Array, epsilon, random_like

EPS = float(np.finfo(float).eps)


def displacement(size: float, eps: float = EPS) -> float:
    """How far rounding moves a product, given its norm if nothing in it cancelled."""
    return 2 * eps * size


def allowance(
    objective: float, eps: float = EPS, shift: float = 0.0, slope: float = 0.0, curvature: float = 1.0
) -> float:
    """How far the objective, or a gap, may be off: in its sums, and by a `shift` of its argument."""
    return 4 * eps * abs(objective) + shift * (slope + shift * curvature)


def negligible(scale: float, eps: float = EPS) -> float:
    """A sum of squares below this cannot be told from zero beside one of size `scale`."""
    return eps**1.5 * scale


def jitter(x: Array) -> Array:
    """A change of x of the size that a run's rounding leaves in it."""
    return 64 * epsilon(x) * x * random_like(x)
