"""What the terms for total variation share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy

from ..._core.arrays import Array, Sparse, along, double, is_complex
from ...operators._gradient import Gradient
from ..field_norms import field_norms
from ..term import Directions, Implicit, Near, Summand, Term, Variation
from .differences import constants_basis, divergence, within_ball
from .split import Split


class DualField(NamedTuple):
    """TV's dual in the unit ball, for a later run. `parts()` gives an array like x for each axis."""

    parts: Callable[[], list[Array]]

    def alone(self) -> "DualField":
        """Without the run that it came from, and that run's memory."""
        return self._replace(parts=partial(list, self.parts()))

    def fitting(self, like: Array, form: Variation) -> list[Array] | None:
        """Its parts, if they suit such a problem. No entry points across the border."""
        parts = self.parts()
        if len(parts) != len(form.axes) or (parts[0].shape, is_complex(parts[0])) != (
            like.shape,
            is_complex(like),
        ):
            return None
        ends = (part[along(axis, slice(-1, None))] for part, axis in zip(parts, form.axes, strict=True))
        return None if any(end.any() for end in ends) else parts


class TotalVariation(Term):
    """lam·TV(x) + rest(x). `with_rest` gives the term that suits another rest."""

    rank, is_costly = 2, True

    def __init__(self, like: Array, form: Variation, with_rest: Callable[[Term], Term]) -> None:
        self.variation = self._form = form
        self.lam, self.isotropic, self.factors, self.rest = form
        self.axes = form.axes
        self._shape, self._with_rest = tuple(like.shape), with_rest

    def plus(self, rest: Term) -> Term | None:
        return self._with_rest(rest) if rest.is_own and rest.variation is None else None

    @abstractmethod
    def field_for(self, v: Array, x: Array) -> list[Array]:
        """A dual field, in new memory, that goes with a v which is nearly a subgradient at x."""

    def is_plain_line(self, v: Array) -> bool:
        """Whether it is TV alone along one axis. Its only dual field is then the running sum of v."""
        return len(self.axes) == 1 and self.rest.is_zero and isinstance(v, np.ndarray)

    def gauge(self, v: Array, exact: bool = False) -> float:
        if not self.is_plain_line(v):
            return super().gauge(v)
        sums = np.cumsum(v, axis=self.axes[0])
        return float(np.abs(sums, out=None if is_complex(v) else sums).max()) / self.lam

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        if self.is_plain_line(v):
            return super().conjugates(v, near)
        field = near.field() if near.field else self.field_for(v, near.x)
        return Split(self._form, v, field, near).conjugates()

    def conjugates_with_ridge(self, v: Array, ridge: float, near: Near) -> Iterable[tuple[float, float]]:
        if not self.iterative:
            return super().conjugates_with_ridge(v, ridge, near)
        field = list(map(double, near.field() if near.field else self.field_for(v - ridge * near.x, near.x)))
        left = v + self.lam * divergence(within_ball(field, self.isotropic), self.factors)
        return self.rest.conjugates_with_ridge(left.astype(v.dtype, copy=False), ridge, near)

    @cached_property
    def directions(self) -> Directions | None:
        """The channels, each constant along the axes, that the rest leaves alone."""
        shape, axes = self._shape, self.axes
        channels = np.ones([1 if axis in axes else length for axis, length in enumerate(shape)], bool)
        if self.rest.is_zero:
            flat = channels.reshape(-1)
            axis = axes[0] if len(axes) == 1 else None
            return Directions(constants_basis(shape, axes, channels), flat, flat, lambda x: flat, axis)
        if (inner_directions := self.rest.directions) is None:
            return None
        basis, rises, falls, is_inside, _ = inner_directions
        if not scipy.sparse.issparse(basis):
            return _shared(constants_basis(shape, axes, channels), basis)

        def throughout(flags: Array) -> Array:
            return (basis @ flags.astype(np.float32)).reshape(shape).all(axis=axes, keepdims=True)

        chosen = throughout(np.ones(rises.size))
        if not chosen.any():
            return None
        sides = throughout(rises)[chosen], throughout(falls)[chosen]
        return Directions(
            constants_basis(shape, axes, chosen), *sides, lambda x: throughout(is_inside(x))[chosen]
        )

    def summands(self, like: Array) -> list[Summand]:
        K = Gradient(self._shape, self.factors)
        return [field_norms(K, like, self.lam, self.isotropic), *self.rest.summands(like)]

    def clip(self, x: Array) -> Array:
        return self.rest.clip(x)


def _shared(first: Sparse, second: Sparse) -> Directions | None:
    """The directions that two orthonormal bases have in common, of which the first is narrow."""
    overlap = np.column_stack([second.T @ (first @ unit) for unit in np.eye(first.shape[1])])
    _, cosines, right = np.linalg.svd(overlap, full_matrices=False)
    mixes = right[cosines > 1 - 1e-10].T
    free = np.ones(mixes.shape[1], bool)
    basis = Implicit(
        (first.shape[0], free.size), lambda c: first @ (mixes @ c), lambda v: mixes.T @ (first.T @ v)
    )
    return Directions(basis, free, free, lambda x: free) if free.size else None
