"""Piecewise linear or quadratic functions of single entries, in the one form that solvers read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._native.proximal import piecewise_prox, piecewise_slack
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
        """In place, for a contiguous flat v in double precision, and no mass."""
        piecewise_prox(v, step, self.centre, self.lower, self.upper, self.softness)

    def slack_within(self, z: Array, dual: Array, factor: float, lowest: float, highest: float) -> float:
        """At least the slack of factor·dual at z, for the function on that range alone. For no mass."""
        z, function = np.ascontiguousarray(z, float), (self.centre, self.lower, self.upper, self.softness)
        return piecewise_slack(z, dual, factor, *function, lowest, highest)
