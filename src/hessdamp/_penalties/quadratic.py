"""Linear and quadratic terms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Values, double, inner, is_complex, on_host, zero_like
from .._core.conic import linear
from .._core.piecewise import Piecewise
from .._linalg.definite import check_semidefinite
from .._linalg.krylov import conjugate_gradients
from ..operators._any import fitted_to, operator_from, sides_of
from ..operators._base import Operator, entries_of, products_of, structure_of
from .base import Penalty
from .composite import Composite, for_splitting
from .separable import Separable
from .term import Near, Summand, Term


@dataclass(frozen=True, eq=False)
class Linear(Penalty):
    """⟨c, x⟩ = Σ c_i x_i; for complex arrays, the real part of Σ conj(c_i) x_i.

    `c` has the shape of x, or is one number for all entries.
    """

    c: ArrayLike = field(repr=False)
    _is_norm = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", _coefficients("c", self.c))

    def _argument(self) -> Array | None:
        return np.asarray(self.c) if np.ndim(self.c) else None

    def _bind(self, like: Array) -> Term:
        wide = for_splitting(like)
        return Composite([Summand(LinearForm(_fitted("c", self.c, wide)), wide)])


@dataclass(frozen=True, eq=False)
class Quadratic(Penalty):
    """½⟨x, Px⟩ + ⟨q, x⟩ + constant.

    P is a symmetric positive semidefinite matrix, dense or sparse, or such an operator. It may be singular.
    One that is seen not to be symmetric, or to be indefinite, is refused.
    """

    P: Any = field(repr=False)
    q: ArrayLike | None = field(default=None, repr=False)
    constant: float = 0.0
    _is_norm = False

    def __post_init__(self) -> None:
        P = operator_from(self.P, "P")
        count = math.prod(P.input_shape)
        if math.prod(P.output_shape) != count:
            raise ValueError(f"P must be square, but it maps shape {P.input_shape} to {P.output_shape}")
        if self.q is not None:
            object.__setattr__(self, "q", _coefficients("q", self.q))
            if np.ndim(self.q) and np.size(self.q) % count:
                raise ValueError(f"q has shape {np.shape(self.q)}, but P has {count} columns")
        object.__setattr__(self, "constant", checks.number("constant", self.constant, minimum=-math.inf))
        forward, is_complex = products_of(P)[0], structure_of(P).is_complex
        probe = zero_like(P.input_shape, complex if is_complex else float)
        check_semidefinite("P", entries_of(P), lambda v: forward(v).reshape(v.shape), probe)
        object.__setattr__(self, "_operator", P)

    def _argument(self) -> Array:
        P = self.__dict__["_operator"]
        q = np.asarray(0.0 if self.q is None else self.q)
        is_complex_valued = structure_of(P).is_complex or np.iscomplexobj(q)
        return zero_like(q.shape or P.input_shape, complex if is_complex_valued else float)

    def _bind(self, like: Array) -> Term:
        wide, P = for_splitting(like), self.__dict__["_operator"]
        if sides_of(P.input_shape, tuple(like.shape)) is None:
            raise ValueError(f"P acts on shape {P.input_shape}, but x has shape {tuple(like.shape)}")
        form = QuadraticForm(fitted_to(P, wide), wide)
        parts = [] if form.is_zero else [Summand(form, wide)]
        if self.constant or (self.q is not None and np.any(self.q)):
            q = _fitted("q", 0.0 if self.q is None else self.q, wide)
            parts.append(Summand(LinearForm(q, self.constant), wide))
        return Composite(parts) if parts else Separable(like)


class LinearForm(Term):
    """⟨slopes, x⟩ + constant. Its conjugate is finite at the slopes alone."""

    separable, is_nonnegative = True, False
    slopes: Array

    def __init__(self, slopes: Array, constant: float = 0.0) -> None:
        self.slopes, self.constant = slopes, constant

    def value(self, x: Array, inside: bool = False) -> float:
        return inner(self.slopes, x) + self.constant

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        v -= step * self.slopes
        return v

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        return [(1.0, -self.constant if np.array_equal(v, self.slopes) else math.inf)]

    def piecewise(self) -> list[Piecewise]:
        return [linear(self.slopes)]


class QuadraticForm(Term):
    """½⟨x, Px⟩. Its conjugate at Pv is ½⟨v, Pv⟩, so a dual point is kept as such a v."""

    hessian: Operator

    def __init__(self, P: Operator, like: Array) -> None:
        self.hessian, self._like = P, like
        self._latest: Array | None = None  # The answer of the last prox.
        entries = entries_of(P)
        self.is_zero = (
            entries is not None and not (entries.data if scipy.sparse.issparse(entries) else entries).any()
        )
        self._diagonal: Array | None = None
        if entries is not None:
            self._diagonal = entries.diagonal().real.reshape(like.shape)
            count = entries.count_nonzero() if scipy.sparse.issparse(entries) else np.count_nonzero(entries)
            self.separable = count == np.count_nonzero(self._diagonal)

    def _times(self, x: Array) -> Array:
        image = products_of(self.hessian)[0](x).reshape(x.shape)
        return image if is_complex(x) else image.real

    def value(self, x: Array, inside: bool = False) -> float:
        return inner(x, self._times(x)) / 2

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        """(I + step·P)⁻¹v, by conjugate gradients from the last answer."""
        scales = 1.0 if self._diagonal is None else 1 + step * self._diagonal
        if self.separable:
            return v / scales

        def apply(x: Array) -> Array:
            return x + step * self._times(x)

        # A run's successive points are close, so six digits of their difference are plenty.
        x, share = (np.zeros_like(v), 1e-15) if self._latest is None else (self._latest, 1e-6)
        self._latest = x + conjugate_gradients(apply, lambda r: r / scales, v - apply(x), share, 1000)
        return self._latest.copy()

    def piecewise(self) -> list[Piecewise] | None:
        return self._squares if self.separable else None

    @cached_property
    def _squares(self) -> list[Piecewise]:
        assert self._diagonal is not None
        slopes = np.where(self._diagonal > 0, np.inf, 0.0)
        return [Piecewise(0.0, -slopes, slopes, 1 / np.where(self._diagonal > 0, self._diagonal, 1.0))]


def _coefficients(name: str, value: Any) -> Array:
    """A read-only copy in double precision."""
    values = np.array(double(checks.array(name, on_host(value))))
    checks.squarable(name, values, values.dtype, allow_tiny=True)
    values.flags.writeable = False
    return values


def _fitted(name: str, values: Any, like: Array) -> Array:
    values = np.asarray(values if is_complex(like) else np.real(values), like.dtype)
    if values.ndim == 0:
        return np.full(like.shape, values)
    if values.shape != like.shape and not (values.size == like.size and 1 in (values.ndim, like.ndim)):
        raise ValueError(f"{name} has shape {values.shape}, but x has shape {like.shape}")
    return np.array(values, order="C").reshape(like.shape)
