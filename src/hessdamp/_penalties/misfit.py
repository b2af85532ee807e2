"""A loss as a term of a sum."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Values, double, is_complex, norm, on_host
from .._core.labels import aligned, is_labelled, unlabelled
from .._losses.base import Family, Loss
from .._losses.choose import LossLike, bind_loss, family_of
from ..operators._any import operator_from
from ..operators._base import Operator
from ..operators._operands import Symbolic
from .base import Composed, Penalty
from .composite import Composite, for_splitting
from .term import Summand, Term


@dataclass(frozen=True, eq=False)
class Misfit(Penalty):
    """The term z ↦ loss(z, y), for any loss that `solve` takes, with its `sample_weight`.

    `minimize(Misfit(y, loss) @ A + g)` is `solve(A, y, g, loss=loss)`. A sum may hold several.
    """

    y: ArrayLike = field(repr=False)
    loss: LossLike = "squared"
    sample_weight: ArrayLike | None = field(default=None, repr=False)
    _is_norm = False

    def __post_init__(self) -> None:
        family_of(self.loss)
        if is_labelled(self.y):
            object.__setattr__(self, "sample_weight", aligned("sample_weight", self.sample_weight, self.y))
            object.__setattr__(self, "y", unlabelled(self.y))

    def __matmul__(self, A: Any) -> Any:
        if isinstance(A, Symbolic):
            return NotImplemented
        return self if A is None else Fit(self, A)

    def _encoded(self) -> tuple[Family, Array]:
        family, y = family_of(self.loss).encode(self.y)
        y = double(checks.array("y", on_host(y)))
        checks.squarable("y", y, y.dtype)
        return family, y

    def _argument(self) -> Array:
        return self._encoded()[1]

    def _bind(self, like: Array) -> Term:
        (family, y), wide = self._encoded(), for_splitting(like)
        if y.shape != wide.shape and not (y.size == wide.size and 1 in (y.ndim, wide.ndim)):
            raise ValueError(f"Misfit's y has shape {y.shape}, but its argument has shape {wide.shape}")
        if is_complex(y) and not is_complex(wide):
            raise TypeError("Misfit's y is complex, but its argument is real")
        y = np.ascontiguousarray(y, wide.dtype)
        weights = bind_loss(family, y, self.sample_weight, None, False, 1).weights
        shaped = (None if part is None else part.reshape(wide.shape) for part in (y, weights))
        return Composite([Summand(LossTerm(family, *shaped), wide)])  # type: ignore[arg-type]


class Fit(Composed):
    """Misfit @ A. It keeps A as it was given, so that `minimize` can treat it exactly as `solve` does."""

    def __init__(self, misfit: Misfit, A: Any) -> None:
        self._outer = self.misfit = misfit
        self.A, self._is_norm = A, False

    @cached_property
    def _K(self) -> Operator:  # type: ignore[override]
        return operator_from(self.A, "A")

    def __repr__(self) -> str:
        return f"{self.misfit!r} @ <{type(self.A).__name__}>"


class LossTerm(Term):
    """The solvers for sums take its `loss` apart themselves."""

    def __init__(self, family: Family, y: Array, weights: Array | None, offset: Array | None = None) -> None:
        self.loss, self._offset = (family, y, weights, offset), offset
        self._bound = family.bind(y, weights)
        self.is_own, self.has_conjugate = self._bound.is_own, self._bound.has_conjugate

    def value(self, x: Array, inside: bool = False) -> float:
        x = x if self._offset is None else x + self._offset
        return self._bound.value(x) if inside or _is_inside(self._bound, x) else math.inf

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        raise NotImplementedError


def _is_inside(loss: Loss, z: Array) -> bool:
    """Whether the loss is finite at z, or would be but for rounding."""
    if loss.is_set:
        residual = z - loss.y
        distance = norm(residual if loss.weights is None else np.sqrt(loss.weights) * residual)
        return distance <= loss.radius + 1e-12 * (loss.radius + norm(loss.y))
    return loss.floor is None or bool((z >= loss.floor).all())
