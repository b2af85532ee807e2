"""The ridge penalty."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from .._core import checks
from .._core.arrays import Array, Values, double, inner
from .._core.piecewise import Piecewise
from .base import Penalty
from .separable import Separable
from .term import Near, Summand, Term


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
        self.has_conjugate, self.is_costly = rest.has_conjugate, rest.iterative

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

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        return self.rest.conjugates_with_ridge(v, self.ridge, near)

    def summands(self, like: Array) -> list[Summand]:
        return [*self.rest.summands(like), Summand(WithRidge(Separable(like), self.ridge), like)]

    def piecewise(self) -> list[Piecewise] | None:
        return [Piecewise(0.0, -math.inf, math.inf, 1 / self.ridge)] if self.rest.is_zero else None

    def is_convex_near(self, x: Array) -> bool:
        return self.rest.is_convex_near(x)

    def clip(self, x: Array) -> Array:
        return self.rest.clip(x)

    def gauge(self, v: Array, exact: bool = False) -> float:
        return self.rest.gauge(v, exact)
