"""The ridge penalty."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, copy, double, inner
from .base import Penalty
from .term import Term


@dataclass(frozen=True)
class SquaredL2(Penalty):
    """lam/2 ‖x‖². It can be added to any other penalty."""

    lam: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))


class WithRidge(Term):
    """rest(x) + ridge/2 ‖x‖²."""

    def __init__(self, rest: Term, ridge: float) -> None:
        self.rest = rest
        self.ridge = ridge
        self.separable, self.trusted, self.iterative = rest.separable, rest.trusted, rest.iterative
        self.certifiable = rest.trusted and not rest.iterative

    def value(self, x: Array, inside: bool = False) -> float:
        wide = double(x)
        return self.rest.value(x, inside) + self.ridge / 2 * inner(wide, wide)

    def prox(self, v: Array, step: Any, start: Array | None = None) -> Array:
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


def split_ridge(term: Term) -> tuple[Term, float]:
    return (term.rest, term.ridge) if isinstance(term, WithRidge) else (term, 0.0)
