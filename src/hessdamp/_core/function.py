"""A convex function, described by whatever is known of it."""

from collections.abc import Callable
from dataclasses import dataclass

from . import checks
from .arrays import Array


@dataclass(frozen=True)
class Function:
    """A convex function f, given by whatever is known of it. Every field describes the same f.

    Attributes:
        value: `value(x)` is f(x).
        grad: `grad(x)` is the gradient of f, of x's shape.
        prox: `prox(v, step)` is the minimiser over x of step·f(x) + ½‖x − v‖².
        lipschitz: A Lipschitz constant L of the gradient.
        strong_convexity: A number μ for which f − μ/2 ‖x‖² is convex. 0 means the same as None.
    """

    value: Callable[[Array], float] | None = None
    grad: Callable[[Array], Array] | None = None
    prox: Callable[[Array, float], Array] | None = None
    lipschitz: float | None = None
    strong_convexity: float | None = None

    def __post_init__(self) -> None:
        for name in ("value", "grad", "prox"):
            given = getattr(self, name)
            if given is not None and not callable(given):
                raise TypeError(f"{name} must be callable, not {type(given).__name__}")
        # Python floats, because a NumPy scalar would turn float32 iterates into float64.
        if self.lipschitz is not None:
            object.__setattr__(self, "lipschitz", checks.number("lipschitz", self.lipschitz, strict=True))
        if self.strong_convexity is not None:
            mu = checks.number("strong_convexity", self.strong_convexity)
            object.__setattr__(self, "strong_convexity", mu or None)
            if self.lipschitz is not None and mu > self.lipschitz * (1 + 1e-6):
                raise ValueError(f"strong_convexity ({mu:g}) cannot exceed lipschitz ({self.lipschitz:g})")


def require_function(f: object) -> Function:
    if not isinstance(f, Function):
        hint = "; wrap it as Function(value=..., grad=...)" if callable(f) else ""
        raise TypeError(f"f must be a hessdamp.Function, not {type(f).__name__}{hint}")
    return f
