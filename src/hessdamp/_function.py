"""A convex function, described by whatever is known of it."""

from collections.abc import Callable
from dataclasses import dataclass

from ._arrays import Array


@dataclass(frozen=True)
class Function:
    """A convex function f, given by any of its value, its gradient and its `prox(v, step)`."""

    value: Callable[[Array], float] | None = None
    grad: Callable[[Array], Array] | None = None
    prox: Callable[[Array, float], Array] | None = None
    lipschitz: float | None = None
    strong_convexity: float | None = None
