"""Balls and the simplex."""

import math
import numbers
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Values, double, epsilon, from_host, is_complex, on_host
from .._core.conic import Rows, at_least, at_most, equal_to, norm_bounds, picking, summing
from .base import Penalty
from .separable import Separable
from .term import Near, Term, real_labels


@dataclass(frozen=True)
class Ball(Penalty):
    """0 where ‖x‖ ≤ radius, and inf elsewhere. `norm` is 1, 2 or inf, over all entries."""

    radius: float
    norm: float = 2
    _is_norm = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", checks.number("radius", self.radius))
        if (
            isinstance(self.norm, bool)
            or not isinstance(self.norm, numbers.Real)
            or self.norm not in _DUAL_NORMS
        ):
            raise ValueError(f"norm must be 1, 2 or inf, not {self.norm!r}")

    def _bind(self, like: Array) -> Term:
        if not self.radius:
            return Separable(like, np.full(tuple(like.shape), math.inf))
        if self.norm == math.inf and not is_complex(like):
            return Separable(like, 0.0, -self.radius, self.radius)
        return _Ball(self.radius, self.norm, Separable(like))


@dataclass(frozen=True)
class Simplex(Penalty):
    """0 where no entry of x is negative and all sum to `total`, and inf elsewhere."""

    total: float = 1.0
    _is_norm = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "total", checks.number("total", self.total, strict=True))

    def _bind(self, like: Array) -> Term:
        if is_complex(like):
            raise TypeError("Simplex needs a real unknown; pass real=True to ask for one from complex data")
        return _Simplex(self.total)


_DUAL_NORMS: dict[Any, float] = {1: math.inf, 2: 2, math.inf: 1}


class _Set(Term):
    """It is projected on the host. A point that rounding has moved off it still counts as inside."""

    is_set = True

    def __init__(self, size: float) -> None:
        self._size = size

    @abstractmethod
    def _projected(self, v: Array) -> Array: ...

    @abstractmethod
    def _excess(self, x: Array) -> float: ...

    @property
    def extent(self) -> float:
        return self._size

    def value(self, x: Array, inside: bool = False) -> float:
        if inside or self._excess(_flat(x)) <= max(16 * epsilon(x), 1e-12) * self._size:
            return 0.0
        return math.inf

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        result = self._projected(_flat(v)).reshape(v.shape)
        return result.astype(v.dtype, copy=False) if isinstance(v, np.ndarray) else from_host(result, v)


class _Ball(_Set):
    """Within the sign constraints of `signs`."""

    def __init__(self, radius: float, order: float, signs: Separable) -> None:
        super().__init__(radius)
        self._order, self._signs = order, signs

    def plus(self, rest: Term) -> Term | None:
        if isinstance(rest, Separable) and rest.is_set and rest.is_cone:
            return _Ball(self._size, self._order, rest)
        return None

    def value(self, x: Array, inside: bool = False) -> float:
        return super().value(x, inside) + self._signs.value(x, inside)

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        return super().prox(self._signs.prox(v, 1.0), step)

    def _excess(self, x: Array) -> float:
        return float(np.linalg.norm(x, self._order)) - self._size

    def _projected(self, v: Array) -> Array:
        if (excess := self._excess(v)) <= 0:
            return v
        if self._order == 2:
            return v * (self._size / (excess + self._size))
        sizes = np.abs(v)
        kept = _on_simplex(sizes, self._size) if self._order == 1 else np.minimum(sizes, self._size)
        return v * (kept / np.where(sizes > 0, sizes, 1.0))

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        return [
            (1.0, self._size * float(np.linalg.norm(_flat(self._signs.inward(v)), _DUAL_NORMS[self._order])))
        ]

    def conic(self, like: Array) -> list[Rows]:
        count = 1 if self._order == 2 else like.size
        rows, bounds, width = norm_bounds(real_labels(np.arange(like.size) % count, like), count)
        limited = (summing if self._order == 1 else picking)(bounds, width)
        return [*self._signs.conic(like), *rows, Rows(at_most(self._size), limited)]


class _Simplex(_Set):
    is_polytope = True

    def plus(self, rest: Term) -> Term | None:
        """Bounds that it meets anyway."""
        if (
            isinstance(rest, Separable)
            and rest.is_set
            and np.all((rest.lower <= 0) & (rest.upper >= self._size))
        ):
            return self
        return None

    def _excess(self, x: Array) -> float:
        return math.inf if x.min() < 0 else abs(float(x.sum()) - self._size)

    def _projected(self, v: Array) -> Array:
        return _on_simplex(v, self._size)

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        return [(1.0, self._size * float(_flat(v).max()))]

    def conic(self, like: Array) -> list[Rows]:
        return [Rows(at_least(0.0)), Rows(equal_to(self._size), summing(np.arange(like.size), like.size))]


def _flat(x: Array) -> Array:
    return double(on_host(x)).reshape(-1)


def _on_simplex(v: Array, total: float) -> Array:
    v = v - v.max()  # So that a total far below v keeps its digits.
    falling = np.sort(v[~(v <= -total)])[::-1]  # NaN passes through.
    return np.maximum(v - ((falling.cumsum() - total) / np.arange(1, falling.size + 1)).max(), 0.0)
