"""Functions of time: sums of powers, which are known exactly, and whatever a user passes."""

from collections.abc import Callable, Iterable
from typing import Any

from .._core import checks

Coefficient = float | Callable[[float], float]


class Powers:
    """Σ factor · t^power, from pairs (factor, power). Terms that cancel to rounding are dropped."""

    def __init__(self, terms: Iterable[tuple[float, float]]) -> None:
        grouped: dict[float, list[float]] = {}
        for factor, power in terms:
            known = next((other for other in grouped if abs(other - power) < 1e-12), power)
            grouped.setdefault(known, []).append(factor)
        self.terms = [
            (sum(factors), power)
            for power, factors in sorted(grouped.items())
            if abs(sum(factors)) > 1e-12 * max(map(abs, factors))
        ]

    def __call__(self, t: float) -> float:
        return sum(factor * t**power for factor, power in self.terms)

    def slope(self, t: float) -> float:
        return sum(factor * power * t ** (power - 1) for factor, power in self.terms if power)

    def __repr__(self) -> str:
        return " + ".join(f"{factor:g} t^{power:g}" for factor, power in self.terms) or "0"


class Sampled:
    """A user's function, checked at every call."""

    def __init__(self, name: str, function: Callable[[float], float]) -> None:
        self._name, self._function = name, function

    def __call__(self, t: float) -> float:
        try:
            value = self._function(t)
        except ZeroDivisionError:
            raise ValueError(f"{self._name}({t:g}) divides by zero; start at a later time") from None
        return checks.number(f"{self._name}({t:g})", value)

    def slope(self, t: float) -> float:
        return forward_slope(self, t, 1e-3 * min(1.0, abs(t) or 1.0))


def forward_slope(function: Callable[[float], float], t: float, h: float) -> float:
    """A derivative of fourth order that looks at no earlier time, where the function may not exist."""
    here = function(t)
    return sum(w * (function(t + i * h) - here) for i, w in enumerate((48, -36, 16, -3), 1)) / (12 * h)


def in_time(name: str, value: Any) -> Powers | Sampled:
    if isinstance(value, Powers):
        return value
    return Sampled(name, value) if callable(value) else Powers([(checks.number(name, value), 0.0)])
