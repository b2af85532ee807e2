"""The smooth part of a problem, loss(Ax + intercept, y), which several penalties can share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Array, epsilon, inner, namespace
from .._losses import NAMED
from .._losses.base import Family, Loss
from .._losses.choose import bind_loss
from .linear_map import LinearMap

T = TypeVar("T")


class Evaluation(NamedTuple):
    """The data term at one point."""

    image: Array  # Ax
    dual: Array  # The loss's gradient at Ax.
    gradient: Array  # A*·dual


class Memo:
    """Keeps what solvers derive from an object for as long as that lives."""

    def derived(self, make: Callable[[Self], T]) -> T:
        kept = vars(self).setdefault("_derived", {})
        if make not in kept:
            kept[make] = make(self)
        return kept[make]


@dataclass(eq=False)
class DataTerm(Memo):
    A: LinearMap
    family: Family = NAMED["squared"]
    sample_weight: ArrayLike | None = None
    intercept: bool = False

    @cached_property
    def loss(self) -> Loss:
        """On first use, since y may lie on a cluster."""
        return bind_loss(self.family, self.A.y, self.sample_weight, self.intercept, self.A.columns)

    def check(self) -> None:
        """Refuse a y, weights or entries of A that the loss does not take."""
        self.loss  # noqa: B018
        self.A.check()

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is ½‖Ax − y‖² in memory, with x and y of one number type."""
        if self.A.is_distributed or self.intercept or self.sample_weight is not None:
            return False
        return self.family.kind.quadratic and self.A.zero.dtype == self.A.y.dtype

    @cached_property
    def shares_hessian(self) -> bool:
        """Whether all right-hand sides have the same one."""
        if self.A.columns == 1:
            return True
        weights = (
            np.ones((1, 1)) if self.loss.weights is None else self.loss.weights.reshape(-1, self.A.columns)
        )
        return self.loss.quadratic and bool((weights == weights[:, :1]).all())

    def through(self, A: LinearMap) -> "DataTerm":
        """The same loss behind another map."""
        other = replace(self, A=A)
        other.loss = self.loss
        return other

    def evaluate(self, x: Array, image: Array | None = None) -> Evaluation:
        image = self.A.forward(x) if image is None else image
        dual = self.loss.gradient(image)
        return Evaluation(image, dual, self.A.adjoint(dual))

    def intercept_at(self, image: Array) -> Any:
        found = self.loss.intercepts(image)
        return 0.0 if found is None else self.A.as_intercept(found)

    @cached_property
    def baseline(self) -> float:
        """The loss of predicting zero, which sets the scale of rounding."""
        y = self.A.y
        if self.is_plain:
            return inner(y, y) / 2
        nothing = namespace(y).zeros_like(y)
        value = self.loss.value(nothing)
        if self.intercept and self.loss.quadratic:  # It may fit all but y's rounding.
            return max(value, 4 * epsilon(y) ** 0.5 * self.family.bind(y, self.loss.weights).value(nothing))
        return value

    @cached_property
    def column_squares(self) -> Array | None:
        """‖A e_i‖² for each entry of x, with that of a zero column raised; None unless A is a matrix."""
        if self.A.matrix is None:
            return None
        squares = self.A.column_squares
        squares = np.where(
            squares > 0, squares, np.min(squares, where=squares > 0, initial=squares.max() or 1)
        )
        return np.repeat(squares, self.A.columns).reshape(self.A.zero.shape)
