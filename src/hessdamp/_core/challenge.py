"""Try to refute an estimate of convergence, by looking for a lower objective."""

import math
from collections.abc import Callable

from .arrays import Array, Product, epsilon, inner, norm, size

_DIRECTIONS = 6
_LENGTHS = 24


def lowest_nearby(value: Callable[[Array], float], gradient: Product, x: Array) -> float:
    """The least value found along conjugate directions from x.

    First-order steps barely move along a flat valley, so their slowness passes for arrival. Conjugate
    directions leave the steep ones behind. Only values count, so a poor direction costs nothing but time.
    """
    base, best = gradient(x), value(x)
    residual, direction, point = base, -base, x
    width = epsilon(x) ** 0.2 * (norm(x) or 1.0)
    for _ in range(min(_DIRECTIONS, size(x) + 1)):
        if not 0 < (length := norm(direction)) < math.inf:
            break
        unit = direction / length
        change = (gradient(x + width * unit) - base) / width
        slope, curvature = -inner(residual, unit), inner(unit, change)
        step = slope / curvature if curvature > 0 else width
        if not math.isfinite(step):
            break
        for factor in (8.0, 1 / 8):
            trial, lowest = step, math.inf
            for _ in range(_LENGTHS):
                if not (found := value(point + trial * unit)) < lowest:
                    break
                lowest, trial, best = found, factor * trial, min(best, found)
        point, following = point + step * unit, residual + step * change
        direction = (
            inner(following, following) / (inner(residual, residual) or math.inf) * direction - following
        )
        residual = following
    return best
