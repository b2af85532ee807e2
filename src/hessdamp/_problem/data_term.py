"""The smooth part of a problem, loss(Ax + intercept, y), which several penalties can share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import (
    Array,
    Shape,
    double,
    epsilon,
    from_host,
    inner,
    is_single,
    namespace,
    norm,
    on_host,
    single,
    size,
    spread,
)
from .._core.rounding import EPS, allowance
from .._losses import NAMED
from .._losses.base import Family, Loss, column_sums
from .._losses.choose import bind_loss
from .._losses.wild import Wild
from .cosine_metric import CosineMetric
from .linear_map import LinearMap, MatrixFree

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
    source: Array | Callable[[], Array]  # y, or a function that fetches it from a cluster.
    family: Family = NAMED["squared"]
    sample_weight: ArrayLike | None = None
    intercept: bool = False
    offset: Array | None = None  # In double precision, and of y's shape.
    given_eps: float = EPS  # The rounding unit of the type in which A's entries came, if it is a matrix.

    @cached_property
    def y(self) -> Array:
        return self.source() if callable(self.source) else self.source

    @cached_property
    def loss(self) -> Loss:
        """On first use, since y may lie on a cluster."""
        A, offset = self.A, self.offset
        if offset is not None and A.is_distributed:
            offset = np.asarray(offset)
        return bind_loss(self.family, self.y, self.sample_weight, offset, self.intercept, A.columns)

    def check(self) -> None:
        """Refuse a y, weights or entries of A that the loss does not take."""
        self.loss  # noqa: B018
        self.A.check()

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is ½‖Ax − y‖² in memory, with x and y of one number type."""
        if (
            self.A.is_distributed
            or self.intercept
            or self.sample_weight is not None
            or self.offset is not None
        ):
            return False
        return self.family.kind.quadratic and self.A.zero.dtype == self.A.zero_image.dtype

    @cached_property
    def wild(self) -> Wild | None:
        """Its loss takes the prediction as `loss.fitted` gives it."""
        if not self.family.kind.grows_linearly or self.A.is_distributed:
            return None
        y = self.loss.y if self.offset is None else self.loss.y + self.offset
        return Wild.of(self.family, y, self.loss.weights)

    @cached_property
    def hidden_loss(self) -> float:
        """That of the entries of y which a mask hides from x."""
        mask = self.A.mask
        if mask is None or self.intercept or not self.family.kind.of_residual or mask.size != self.y.size:
            return 0.0
        mask = mask.reshape(self.y.shape)
        return self.loss.value(double(self.loss.y) * mask) if np.any(self.loss.y, where=~mask) else 0.0

    @cached_property
    def shares_hessian(self) -> bool:
        """Whether all right-hand sides have the same one, or one together."""
        if self.A.columns == 1 or self.loss.couples:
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

    def balanced(self, at: Evaluation) -> Evaluation:
        """With a dual guess that sums to zero, as an intercept demands. The loss's gradient does already."""
        if not self.intercept:
            return at
        weights = self.loss.curvature(at.image).reshape(-1, self.A.columns) + 1e-300
        change = weights * (column_sums(at.dual, self.A.columns) / weights.sum(axis=0))
        dual = at.dual - change.reshape(at.dual.shape)
        return Evaluation(at.image, dual, self.A.adjoint(dual))

    def intercept_at(self, image: Array, x: Array) -> Any:
        found = self.loss.intercepts(image)
        return 0.0 if found is None else self.as_intercept(found, x)

    def as_intercept(self, constants: Array, x: Array) -> Any:
        """As users get it. Those of coupled classes can all move together, and are made to sum to zero."""
        intercept = self.A.as_intercept(constants, x)
        return intercept - intercept.mean() if self.loss.couples else intercept

    def intercept_rounding(self, intercept: Any) -> float:
        """What rounding the best intercept may cost. The slope there is zero."""
        shift = (
            epsilon(self.A.zero)
            * norm(np.asarray(intercept))
            * math.sqrt(size(self.A.zero_image) / self.A.columns)
        )
        return allowance(0.0, shift=shift, curvature=self.loss.usual_curvature)

    # These two must not keep the term itself: that cycle would hold the user's matrix after the call.
    @property
    def wide(self) -> "DataTerm":
        """The same in double precision."""
        return self.derived(_widened) if is_single(self.A.zero) else self

    @property
    def narrow(self) -> "DataTerm":
        """The same in single precision, for steps that need no more; itself where that would not be safe."""
        A = self.A
        is_safe = A.keeps_single and 1e-6 < (A.norm_bound or 0.0) < 1e6 and 1e-12 < self.baseline < 1e20
        return self.derived(_narrowed) if is_safe and not is_single(A.zero) else self

    def metric(self, axes: Shape, image: Array | None = None) -> CosineMetric:
        """Made once. A loss that is not quadratic needs the prediction at which to take its curvature."""
        known = vars(self).setdefault("_metrics", {})
        if axes not in known:
            weights = (
                self.loss.weights if image is None or self.loss.quadratic else self.loss.curvature(image)
            )
            known[axes] = CosineMetric(self.narrow.A, weights, axes)
        return known[axes]

    @cached_property
    def on_host(self) -> "DataTerm":
        """The same for NumPy arrays, with the products still on the device."""
        A = self.A
        functions = (
            lambda x: on_host(A.forward(from_host(x, A.zero))),
            lambda r: on_host(A.adjoint(from_host(r, A.zero_image))),
        )
        zero, y = on_host(A.zero), on_host(self.y)
        return replace(self, A=MatrixFree(functions, (zero.shape, y.shape), zero, y), source=y)

    @property
    def eps(self) -> float:
        """The rounding unit of the products."""
        return max(epsilon(self.A.zero), self.A.eps)

    @property
    def resolution(self) -> float:
        """Columns that differ by less count as dependent: the difference may be rounding alone."""
        return max(self.eps, self.given_eps)

    @cached_property
    def baseline(self) -> float:
        """Half the squared size of y, in the units of the loss. It sets the scale of rounding."""
        y = self.y
        return inner(y, y) / 2 * (self.loss.usual_curvature if self.family.kind.of_residual else 1.0)

    @cached_property
    def variance(self) -> float:
        """The same without y's mean, if that leaves anything; at most the loss of predicting zero."""
        y = double(self.y)
        at_zero = self.loss.value(namespace(y).zeros_like(y))
        if self.baseline:
            return min(self.baseline * spread(y) ** 2 / (inner(y, y) or 1.0) or self.baseline, at_zero)
        return at_zero

    @cached_property
    def entry_squares(self) -> Array:
        """‖A e_i‖² for each entry of x, with that of a zero column raised."""
        squares = self.A.column_squares
        squares = np.where(
            squares > 0, squares, np.min(squares, where=squares > 0, initial=squares.max() or 1)
        )
        return np.repeat(squares, self.A.columns).reshape(self.A.zero.shape)


def _widened(data: DataTerm) -> DataTerm:
    given_eps = EPS if data.A.matrix is None else data.eps
    return replace(data, A=data.A.widened(), source=double(data.y), given_eps=given_eps)


def _narrowed(data: DataTerm) -> DataTerm:
    return replace(data, A=data.A.narrowed(), source=single(data.y))
