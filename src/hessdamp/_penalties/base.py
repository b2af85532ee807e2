"""What all public penalties share."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, copy, detached, is_foreign


class Penalty:
    """A convex penalty g: call it for g(x), or take `g.prox(v, step)`. Penalties can be added."""

    def __call__(self, x: Array) -> float:
        from .combine import parts_of, term_for

        x = _checked("x", x)
        return float(sum(term_for(part, x).value(x) for part in parts_of(self)))

    def prox(self, v: Array, step: float = 1.0) -> Array:
        """The minimiser of step·g(x) + ½‖x − v‖²."""
        from .combine import term_for

        v = _checked("v", v)
        return term_for(self, v).prox(copy(v), checks.number("step", step, strict=True))

    def __add__(self, other: Any) -> "Penalty":
        return Sum(self, other) if is_penalty(other) else NotImplemented

    def __radd__(self, other: Any) -> "Penalty":
        if isinstance(other, int) and other == 0:  # The start value of the built-in sum.
            return self
        return Sum(other, self) if is_penalty(other) else NotImplemented


class Sum(Penalty):
    """g1 + g2."""

    def __init__(self, first: Any, second: Any) -> None:
        self._parts: tuple[Any, ...] = tuple(
            part for side in (first, second) for part in (side._parts if isinstance(side, Sum) else (side,))
        )

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))


def is_penalty(candidate: Any) -> bool:
    return (
        callable(candidate) and callable(getattr(candidate, "prox", None)) and not isinstance(candidate, type)
    )


def _checked(name: str, x: Any) -> Array:
    return detached(x) if is_foreign(x) else np.asarray(checks.array(name, x), order="C")
