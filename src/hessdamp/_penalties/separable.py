"""L1 and Box together: the part of a penalty that acts on each coefficient alone."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Values, constant, double, is_complex, is_single, namespace
from .._core.conic import Rows, sum_of_norms
from .._core.piecewise import Piecewise
from .._core.vectors import real_view
from .._native.proximal import shrink_and_clip, shrink_moduli
from .term import Blocks, Directions, Entrywise, Near, Term, coordinate_directions, real_labels


class Separable(Term):
    """Σ strength_i |x_i| within lower ≤ x ≤ upper. Each is a float or a NumPy array of x's shape."""

    rank = 0
    separable = True

    def __init__(
        self, like: Array, strength: Values = 0.0, lower: Values = -math.inf, upper: Values = math.inf
    ) -> None:
        self._like = like
        self.strength, self.lower, self.upper = strength, lower, upper
        self.uniform = all(isinstance(part, float) for part in (strength, lower, upper))
        self.bounded = _some(lower > -math.inf) or _some(upper < math.inf)
        self.is_zero = not self.bounded and not _some(strength)
        self.is_cone = not self.bounded or not any(
            _some((side != 0) & np.isfinite(side)) for side in (lower, upper)
        )
        self.is_set = self.bounded and not _some(strength)
        self._working = [constant(part, like) for part in (strength, lower, upper)]

    def plus(self, rest: Term) -> Term | None:
        assert rest.entrywise is not None
        other = rest.entrywise
        parts = (
            self.strength + other.strength,
            np.maximum(self.lower, other.lower),
            np.minimum(self.upper, other.upper),
        )
        strength, lower, upper = (part if getattr(part, "ndim", 0) else float(part) for part in parts)
        if _some((lower > upper) | (np.isinf(strength) & ((lower > 0) | (upper < 0)))):
            raise ValueError(
                "penalty allows no x: its bounds, or its bounds and infinite weights, contradict"
            )
        return Separable(self._like, strength, lower, upper)

    def bounds_alone(self) -> "Separable":
        return Separable(self._like, 0.0, self.lower, self.upper)

    @property
    def entrywise(self) -> Entrywise:  # type: ignore[override]
        return self

    @property
    def blocks(self) -> Blocks:  # type: ignore[override]
        return Blocks(self)

    def value(self, x: Array, inside: bool = False) -> float:
        xp = namespace(x)
        _, lower, upper = self._working
        if self.bounded and not inside and bool(xp.any((x < lower) | (x > upper))):
            return math.inf
        if isinstance(self.strength, float):
            return self.strength * float(xp.sum(xp.abs(x), dtype=xp.float64)) if self.strength else 0.0
        magnitude = double(xp.abs(x))
        strength = xp.where(magnitude > 0, constant(self.strength, magnitude), xp.zeros_like(magnitude))
        return float(xp.sum(strength * magnitude))

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        if self.is_zero:
            return v
        strength, (lower, upper) = self._working[0], self.inner_bounds
        if not isinstance(v, np.ndarray):
            return _portable_prox(v, strength * step, lower, upper)
        v = np.asarray(v, order="C")
        if v.dtype.kind == "c":
            shrink_moduli(real_view(v), step, strength)
        else:
            shrink_and_clip(v.reshape(-1), step, strength, lower, upper)
        return v

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        if not self.bounded or self.is_cone:
            return super().conjugates(v, near)
        xp, v = namespace(v), double(v)
        if self.uniform and not self.strength and math.isfinite(self.upper - self.lower):
            middle, half = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
            return [(1.0, middle * float(xp.sum(v)) + half * float(xp.sum(xp.abs(v))))]
        strength, lower, upper = (xp.zeros_like(v) + constant(p, v) for p in self._parts())
        nearest = xp.minimum(xp.maximum(xp.zeros_like(v), lower), upper)
        open_side = xp.where(v > 0, xp.isinf(upper), xp.isinf(lower))
        # The second scale ignores the bounds, which is tighter when they are far away.
        scales = {1 / max(1.0, self._ratio(w)) for w in (xp.where(open_side, v, xp.zeros_like(v)), v)}
        corners = [xp.where(xp.isinf(side) | xp.isinf(strength), nearest, side) for side in (lower, upper)]
        strength = xp.where(xp.isinf(strength), xp.zeros_like(v), strength)
        pairs = []
        for scale in scales:
            middle, low, high = (scale * v * x - strength * xp.abs(x) for x in (nearest, *corners))
            pairs.append((scale, float(xp.sum(xp.maximum(middle, xp.maximum(low, high))))))
        return pairs

    def gauge(self, v: Array, exact: bool = False) -> float:
        if exact and (self.is_zero or not self.is_cone or (self.directions and not self.directions.are_free)):
            raise ValueError(
                "penalty needs an L1, GroupL1, TV or Nuclear part, and no bounds other than zero"
            )
        return self._ratio(self.inward(v))

    def inward(self, v: Array) -> Array:
        """v without the entries that push against a bound at zero."""
        return _portable_prox(v, 0.0, constant(self.lower, v), constant(self.upper, v)) if self.bounded else v

    @cached_property
    def directions(self) -> Directions | None:
        return self.directions_among(True) if _some(self.strength == 0) else None

    def directions_among(self, chosen: Values) -> Directions | None:
        loose = np.broadcast_to(chosen & (self.strength == 0), tuple(self._like.shape))
        return coordinate_directions(loose, self.lower, self.upper)

    def conic(self, like: Array) -> list[Rows]:
        if not is_complex(like):
            return [Rows(piece) for piece in self.piecewise()]
        strengths = np.broadcast_to(self.strength, like.shape).reshape(-1)
        return sum_of_norms(real_labels(np.arange(like.size), like), strengths)

    def piecewise(self) -> list[Piecewise]:
        parts = [Piecewise(0.0, -self.strength, self.strength)] if _some(self.strength) else []
        if not self.bounded:
            return parts
        # Equal bounds are one equation, since they leave no room between them.
        lower, upper, fixed = np.isfinite(self.lower), np.isfinite(self.upper), self.lower == self.upper
        below, pinned, above = (np.where(side, np.inf, 0.0) for side in (lower, fixed, upper ^ fixed))
        if below.any():
            parts.append(Piecewise(np.where(lower, self.lower, 0.0), -below, pinned))
        return [*parts, Piecewise(np.where(upper, self.upper, 0.0), 0.0, above)] if above.any() else parts

    @cached_property
    def domain(self) -> "Separable | None":
        if not _some(held := self.strength == math.inf):
            return self.bounds_alone() if self.bounded else None
        if is_complex(self._like):
            return Separable(self._like, np.where(held, math.inf, 0.0))
        return Separable(self._like, 0.0, np.where(held, 0.0, self.lower), np.where(held, 0.0, self.upper))

    def clip(self, x: Array) -> Array:
        return _portable_prox(x, 0.0, *self.inner_bounds) if self.bounded else x

    @cached_property
    def inner_bounds(self) -> list[Values]:
        """Rounded inward, so that an x in single precision meets the bounds as they were given."""
        lower, upper = self.lower, self.upper
        if self.bounded and is_single(self._like):
            with np.errstate(over="ignore"):
                low, high = np.asarray(lower, np.float32), np.asarray(upper, np.float32)
            low = np.where(double(low) < lower, np.nextafter(low, np.float32(np.inf)), low)
            high = np.where(double(high) > upper, np.nextafter(high, np.float32(-np.inf)), high)
            sides = np.where(low <= high, low, lower), np.where(low <= high, high, upper)
            lower, upper = (double(side) if side.ndim else float(side) for side in sides)
        return [constant(side, self._like) for side in (lower, upper)]

    def _parts(self) -> tuple[Values, Values, Values]:
        return self.strength, self.lower, self.upper

    def _ratio(self, v: Array) -> float:
        """max |v_i|/strength_i over the penalised coefficients."""
        xp = namespace(v)
        if isinstance(self.strength, float):
            return float(xp.max(xp.abs(v))) / self.strength if self.strength else 0.0
        return float(xp.max(xp.abs(v) / constant(np.where(self.strength > 0, self.strength, np.inf), v)))


def _some(values: Values) -> bool:
    """np.any, without its cost on a plain number: a path builds a hundred terms."""
    return bool(values.any() if isinstance(values, np.ndarray) else values)


def _portable_prox(v: Array, threshold: Values, lower: Values, upper: Values) -> Array:
    xp = namespace(v)
    if is_complex(v):
        modulus = xp.abs(v)
        kept = xp.clip(modulus - threshold, 0.0, None)
        return v * (kept / xp.where(modulus > 0, modulus, xp.ones_like(modulus)))
    zero = xp.zeros_like(v)
    shrunk = v - xp.minimum(xp.maximum(v, zero - threshold), zero + threshold)
    return xp.minimum(xp.maximum(shrunk, zero + lower), zero + upper)
