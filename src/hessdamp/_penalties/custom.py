"""A penalty that the user wrote, or took from another library."""

import math
from typing import Any, Protocol

import numpy as np

from .._core.arrays import Array, Values, copy, namespace, norm, random_like, size
from .._core.gap import largest_finite
from .term import Near, Term


class PenaltyLike(Protocol):
    def __call__(self, x: Any, /) -> Any: ...

    def prox(self, v: Any, step: float, /) -> Any: ...


class Custom(Term):
    """Wraps any object with `g(x)` and `g.prox(v, step)`, and maybe `g.conjugate(v)`, and checks them."""

    is_own = False

    def __init__(self, source: PenaltyLike) -> None:
        self._source, self.has_conjugate = source, callable(getattr(source, "conjugate", None))
        # pyproximal's penalties expect flat arrays.
        self._flat = any(kind.__module__.startswith("pyproximal") for kind in type(source).__mro__)

    def value(self, x: Array, inside: bool = False) -> float:
        answer = self._source(self._offered(copy(x)))
        if isinstance(answer, bool | np.bool_):
            return 0.0 if answer or inside else math.inf
        try:
            value = float(answer.item() if isinstance(answer, np.ndarray) else answer)
        except (TypeError, ValueError):
            raise TypeError(f"penalty(x) must return one real number, not {type(answer).__name__}") from None
        if math.isnan(value) or value == -math.inf:
            raise ValueError(f"penalty(x) returned {'NaN' if math.isnan(value) else '-inf'}")
        return value

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        xp = namespace(v)
        result = self._source.prox(self._offered(v), step)
        if result is None:
            raise TypeError("penalty.prox returned None; it must return the proximal point")
        result = xp.asarray(result)
        if size(result) != size(v) or (result.ndim > 1 and result.shape != v.shape):
            raise ValueError(f"penalty.prox returned shape {result.shape} for an input of shape {v.shape}")
        if not bool(xp.all(xp.isfinite(result))):
            raise ValueError("penalty.prox returned NaN or inf")
        if xp is not np:
            return xp.reshape(xp.astype(result, v.dtype), v.shape)
        if result.dtype.kind == "c" and v.dtype.kind != "c":
            raise TypeError("penalty.prox returned complex numbers for a real input")
        v[...] = result.reshape(v.shape)
        return v

    def conjugates(self, v: Array, near: Near) -> list[tuple[float, float]]:
        def conjugate(scale: float) -> float:
            return float(self._source.conjugate(self._offered(scale * v)))  # type: ignore[attr-defined]

        scale = largest_finite(conjugate)
        return [(scale, conjugate(scale))]

    def is_convex_near(self, x: Array) -> bool:
        """Compares g with its chords, along the ray through x and across it."""
        nudge = (norm(x) or 1.0) / math.sqrt(size(x)) * random_like(x)
        for left, right in (
            (0 * x, x),
            (x, 3 * x),
            (-x, x / 2),
            (x, x + nudge),
            (0 * x, nudge),
            (nudge, 4 * nudge),
        ):
            try:
                ends, middle = (self.value(left), self.value(right)), self.value((left + right) / 2)
            except ValueError:  # It gives NaN outside its domain.
                continue
            if middle > sum(ends) / 2 + 1e-4 * sum(map(abs, ends)):
                return False
        return True

    def _offered(self, x: Array) -> Array:
        return x.reshape(-1) if self._flat else x
