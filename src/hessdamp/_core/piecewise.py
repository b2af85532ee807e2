"""Piecewise linear or quadratic functions of single entries, in the one form that solvers read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array, Values
from .jit import inlined, kernel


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


@inlined
def entry(values: Values, i: int) -> float:
    """Numba keeps one branch, so numbers and arrays share a loop at no cost."""
    return values if isinstance(values, float) else values[i]


@kernel
def _shrink(v: Array, step: Values, centre: Values, lower: Values, upper: Values, softness: Values) -> None:
    for i in range(v.size):
        length = entry(step, i)
        move = (v[i] - entry(centre, i)) * (length / (length + entry(softness, i)))
        v[i] -= min(max(move, length * entry(lower, i)), length * entry(upper, i))
