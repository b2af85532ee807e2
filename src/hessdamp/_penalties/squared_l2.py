"""The ridge penalty."""

from dataclasses import dataclass

import numpy as np

from .._core import checks
from .._core.arrays import Array, Values, copy, double, inner
from .base import Penalty
from .separable import Separable
from .term import Term


@dataclass(frozen=True)
class SquaredL2(Penalty):
    """lam/2 ‖x‖². It can be added to any other penalty."""

    lam: float
    _is_norm = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))

    def _bind(self, like: Array) -> Term:
        return WithRidge(Separable(like), self.lam) if self.lam else Separable(like)


class WithRidge(Term):
    """rest(x) + ridge/2 ‖x‖²."""

    rank = 3

    def __init__(self, rest: Term, ridge: float) -> None:
        self.rest = rest
        self.ridge = ridge
        self.separable, self.is_own, self.iterative = rest.separable, rest.is_own, rest.iterative
        self.certifiable = rest.is_own and not rest.iterative

    @property
    def unridged(self) -> Term:
        return self.rest

    def plus(self, rest: Term) -> Term:
        return WithRidge(rest.unridged, self.ridge + rest.ridge)

    def value(self, x: Array, inside: bool = False) -> float:
        wide = double(x)
        return self.rest.value(x, inside) + self.ridge / 2 * inner(wide, wide)

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        shrink = 1 / (1 + step * self.ridge)
        v *= shrink
        result = self.rest.prox(v, step * shrink, start)
        self.prox_error = self.rest.prox_error
        return result

    def conjugates(self, v: Array) -> list[tuple[float, float]]:
        # The supremum that defines the conjugate is attained at a proximal point.
        peak = self.rest.prox(copy(v) / self.ridge, 1 / self.ridge)
        gain = inner(v, peak)
        return [(1.0, gain - self.value(peak, inside=True) + 8 * float(np.finfo(float).eps) * abs(gain))]

    def gauge(self, v: Array, exact: bool = False) -> float:
        return self.rest.gauge(v, exact)
