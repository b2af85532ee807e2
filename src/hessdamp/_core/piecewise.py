"""Piecewise linear or quadratic functions of single entries, in the one form that solvers read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._jit import inlined, kernel
from .arrays import Array, Values


class Piecewise(NamedTuple):
    """The sum of max u (z − centre) − softness u²/2 + mass log(upper − u), over lower ≤ u ≤ upper.

    That covers absolute values, hinges, bounds, squares, Huber's function and photon counts. Each field is
    a number or an array with one for each entry.
    """

    centre: Values
    lower: Values
    upper: Values
    softness: Values = 0.0
    mass: Values = 0.0

    def mapped(self, change: Callable[[Array], Array]) -> "Piecewise":
        return Piecewise(*(change(part) if np.ndim(part) else float(part) for part in self))

    def prox(self, v: Array, step: Values) -> None:
        """In place, for flat arrays and no mass."""
        _shrink(v, step, self.centre, self.lower, self.upper, self.softness)

    def slack_within(self, z: Array, dual: Array, factor: float, lowest: float, highest: float) -> float:
        """At least the slack of factor·dual at z, for the function on that range alone. For no mass."""
        return _slack(z, dual, factor, self.centre, self.lower, self.upper, self.softness, lowest, highest)


@inlined
def entry(values: Values, i: int) -> float:
    """Numba keeps one branch, so numbers and arrays share a loop at no cost."""
    return values if isinstance(values, float) else values[i]


@inlined
def prox_move(
    i: int, v: Array, step: float, centre: Values, lower: Values, upper: Values, softness: Values
) -> float:
    """What the prox takes away from entry i of v."""
    free = (v[i] - entry(centre, i)) * (step / (step + entry(softness, i)))
    return min(max(free, step * entry(lower, i)), step * entry(upper, i))


@kernel
def _shrink(v: Array, step: Values, centre: Values, lower: Values, upper: Values, softness: Values) -> None:
    for i in range(v.size):
        v[i] -= prox_move(i, v, entry(step, i), centre, lower, upper, softness)


@kernel
def _slack(
    z: Array,
    dual: Array,
    factor: float,
    centre: Values,
    lower: Values,
    upper: Values,
    softness: Values,
    lowest: float,
    highest: float,
) -> float:
    total = 0.0
    for i in range(z.size):
        low = entry(lower, i)
        high = entry(upper, i)
        soft = entry(softness, i)
        residual = z[i] - entry(centre, i)
        best = min(max(residual / soft, low), high) if soft > 0 else high if residual > 0 else low
        # The best dual for the function is its slope at the peak, which may lie at an end of the range.
        wanted, middle = factor * dual[i], entry(centre, i)
        u = min(max(wanted, (lowest - middle) / soft), (highest - middle) / soft) if soft > 0 else wanted
        if soft == 0 and not lowest <= middle <= highest:
            u = high if middle < lowest else low
        u = min(max(u, low), high)
        rest = wanted - u
        total += (best - u) * (residual - soft * (best + u) / 2) + rest * (
            (highest if rest > 0 else lowest) - z[i]
        )
    return total
