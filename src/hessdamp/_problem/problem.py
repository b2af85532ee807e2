"""The problem: minimise loss(Ax) + term(x)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, epsilon, namespace
from .._losses.base import Loss
from .._losses.intercept import WithIntercept
from .._losses.squared import SquaredLoss
from .._penalties.term import Term
from .linear_map import Identity, LinearMap, Matrix


class Evaluation(NamedTuple):
    """The smooth part at one point."""

    image: Array  # Ax
    dual: Array  # The loss's gradient at Ax.
    gradient: Array  # A*·dual


@dataclass(frozen=True, eq=False)
class Problem:
    A: LinearMap
    loss: Loss
    term: Term

    def evaluate(self, x: Array, image: Array | None = None) -> Evaluation:
        image = self.A.forward(x) if image is None else image
        dual = self.loss.gradient(image)
        return Evaluation(image, dual, self.A.adjoint(dual))

    def intercept(self, image: Array) -> Any:
        return self.A.as_intercept(self.loss.offset(image)) if isinstance(self.loss, WithIntercept) else 0.0

    @cached_property
    def baseline(self) -> float:
        """The loss of predicting zero, which sets the scale of rounding."""
        nothing = namespace(self.A.y).zeros_like(self.A.y)
        value = self.loss.value(nothing)
        if isinstance(self.loss, WithIntercept) and self.loss.quadratic:  # It may fit all but y's rounding.
            return max(value, 4 * epsilon(nothing) ** 0.5 * self.loss.plain.value(nothing))
        return value

    @cached_property
    def loss_curvature(self) -> float:
        """A bound on the loss's curvature; for a loss of the user's own, a first guess."""
        weights = self.loss.weights
        heaviest = 1.0 if weights is None else float(namespace(weights).max(weights))
        return (self.loss.max_curvature or 1.0) * heaviest

    def least_curvature(self) -> float:
        """The strong convexity of the smooth part, where it is cheap to find; else 0."""
        A = self.A
        if type(self.loss) is not SquaredLoss or self.loss.weights is not None:
            return 0.0
        if not isinstance(A, Matrix) or A.matrix.shape[1] > min(A.matrix.shape[0], 2000):
            return float(isinstance(A, Identity))
        gram = A.matrix.conj().T @ A.matrix
        values = np.linalg.eigvalsh(gram if A.is_dense else gram.toarray())
        return float(values[0]) if values[0] > 100 * epsilon(A.y) * values[-1] else 0.0

    @cached_property
    def column_squares(self) -> Array | None:
        """‖A e_i‖² for each entry of x, with that of a zero column raised; None unless A is a matrix."""
        if not isinstance(self.A, Matrix):
            return None
        squares = self.A.column_squares
        squares = np.where(
            squares > 0, squares, np.min(squares, where=squares > 0, initial=squares.max() or 1)
        )
        return np.repeat(squares, self.A.columns).reshape(self.A.zero.shape)
