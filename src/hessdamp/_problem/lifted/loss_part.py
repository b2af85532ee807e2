"""A loss as a term of a sum."""

import math
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Product, Values, deviation, double, norm
from ..._core.conic import Rows
from ..._core.piecewise import Piecewise
from ..._core.vectors import real_view
from ..._losses.base import Family, check_start
from ..._losses.smooth_prox import smooth_prox
from ..._losses.wild import Wild
from ..._penalties.separable import Separable
from ..data_term import DataTerm
from .links import Link, shaped
from .parts import Part, Slack, TermPart


class LossPart(Part):
    """loss(z + offset, y).

    Attributes:
        deviation: The usual size of a move of z that matters.
    """

    def __init__(
        self, links: list[Link], family: Family, y: Array, weights: Array | None, offset: Array | None = None
    ) -> None:
        super().__init__(links, y)
        if family.kind.of_residual and offset is not None:
            y, offset = y - offset, None
        self._offset = None if offset is None else real_view(offset.astype(y.dtype))
        loss = self.loss = family.bind(y, weights)
        self.is_set, self._wild = loss.is_set, Wild.of(family, y, weights)
        self.extent = (loss.radius or norm(y)) if loss.is_set else 0.0
        self.is_void = loss.is_absent
        self._piece: Piecewise | None = None
        self._latest: Array | None = None
        if (piece := loss.piecewise()) is not None:
            centre = real_view(double(piece.centre)) - (0.0 if self._offset is None else self._offset)
            self._piece = piece.mapped(self._each)._replace(centre=centre)
            self.rises, self.falls = (np.equal(side, 0) for side in (self._piece.upper, self._piece.lower))
        elif loss.weights is not None:
            self.rises = self.falls = self._each(loss.weights == 0)
        self.separable = self._piece is not None or (loss.smooth and not loss.couples)
        self.is_curved, self.is_rigid = loss.smooth and self._piece is None, self._wild is not None
        self.flat, self.is_exact = self.is_set or self.rises | self.falls, self.domain is not None
        self.deviation, self.usual_curvature = 1.0, loss.usual_curvature
        if self._wild:
            self.deviation, self.usual_curvature = self._wild.deviation, self._wild.tame.usual_curvature
        elif loss.of_residual or loss.floor is not None:
            self.deviation = deviation(y) or 1.0
        if loss.quadratic and (loss.weights is None or np.ptp(loss.weights) == 0):
            self.curvature = loss.usual_curvature

    @classmethod
    def of_data(cls, links: list[Link], data: DataTerm) -> "LossPart":
        """The intercept is among the unknowns, and y keeps the origin that the data term gave it."""
        y, origin = data.y, data.loss.origin
        y = (y.reshape(-1, data.A.columns) - origin).reshape(y.shape) if np.any(origin) else y
        return cls(links, data.family, y, data.loss.weights, data.offset)

    def _predicted(self, z: Array) -> Array:
        return shaped(z if self._offset is None else z + self._offset, self.like)

    def _less_offset(self, prediction: Array) -> Array:
        return real_view(prediction) if self._offset is None else real_view(prediction) - self._offset

    def value(self, z: Array) -> float:
        return self.loss.value(self._predicted(z))

    def variable_value(self, z: Array, value: float) -> tuple[float, float]:
        if self._wild:
            value = max(self._wild.tame.value(self._predicted(z)), min(self._wild.floor, value))
        return value, abs(value)

    @property
    def tame_y(self) -> Array:
        """With the median in place of each wild entry."""
        return real_view((self._wild.tame if self._wild else self.loss).y)

    def gradient(self, z: Array) -> Array:
        return real_view(self.loss.gradient(self._predicted(z)))

    def hessian(self, z: Array) -> tuple[Array, Product | None]:
        prediction = self._predicted(z)
        diagonal = self._each(np.nan_to_num(self.loss.curvature(prediction)))
        product = self.loss.hessian(prediction) if self.loss.couples else None
        return diagonal, product and (lambda v: real_view(product(shaped(v, self.like))))

    def check_reach(self, unknowns: int) -> None:
        """Refuse a loss that is infinite at a prediction which no w can move."""
        if self.loss.floor is not None:
            is_fixed = self.forward(np.random.default_rng(0).standard_normal(unknowns)) == 0
            if self.value(np.where(is_fixed, 0.0, 2 * self.nearest(np.zeros(self.size)) + 1)) == math.inf:
                raise ValueError(
                    "loss allows no x: y has a count where A's row is zero and there is no background; "
                    "give a background, or a sample_weight of zero there"
                )

    def start_at(self, z: Array) -> None:
        """Where Newton's method for the prox begins."""
        check_start(self.value(z))
        self._latest = self._predicted(z.copy())

    def prox(self, v: Array, step: Values) -> Array:
        if self._piece and self.loss.floor is None:
            self._piece.prox(v, step)
            return v
        if not self.loss.smooth:
            return self._less_offset(self.loss.prox(self._predicted(v), step))
        assert self._latest is not None
        step = step[:: self.size // self.like.size].reshape(self.like.shape) if np.ndim(step) else step
        self._latest = smooth_prox(self.loss, self._predicted(v), step, self._latest)
        return self._less_offset(self._latest.copy())

    def slack(self, z: Array, value: float, u: Array) -> tuple[list[float], Slack]:
        prediction, dual = self._predicted(z), shaped(u, self.like)
        return [self.loss.feasible_scale(dual)], lambda factor: self.loss.slack(prediction, factor * dual)

    @property
    def piecewise(self) -> list[Piecewise] | None:
        return self._piece and [self._piece]

    def _conic(self) -> list[Rows] | None:
        return self.loss.conic(real_view(double(self.loss.y)))

    @cached_property
    def _floor(self) -> Part:
        assert self.loss.floor is not None
        floor = shaped(self._less_offset(self.loss.floor), self.like)
        return TermPart(self.links, self.like, Separable(self.like, 0.0, floor))

    @property
    def domain(self) -> Part | None:
        if self.loss.floor is None:
            return self if self.is_set else None
        return self._floor
