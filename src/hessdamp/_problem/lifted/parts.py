"""The loss and each summand of the penalty behind one interface, on flat real arrays."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Product, Values, double, inner, is_complex, norm
from ..._core.gap import fenchel_slack
from ..._core.piecewise import Piecewise
from ..._core.vectors import real_view
from ..._losses.base import check_start
from ..._losses.smooth_prox import smooth_prox
from ..._penalties.separable import Separable
from ..._penalties.term import Near, Term
from ..data_term import DataTerm
from .links import Link, real_size, shaped

Slack = Callable[[float], float]  # Of a dual point, by the factor that shrinks it.


class Part(ABC):
    """h(Kw), where K is the sum of the links.

    Attributes:
        rises, falls: Where h stays level as an entry goes up, or down; the dual point cannot be positive,
            or negative, there. False if that is nowhere.
        flat: Where a dual entry of zero is best left at zero.
        curvature: That of h, if it is one number.
    """

    separable = is_set = is_smooth = False
    rises: Values = False
    falls: Values = False
    flat: Values = False
    curvature = extent = 0.0

    def __init__(self, links: list[Link], like: Array) -> None:
        self.links, self.like, self.size = links, like, real_size(like)
        self.is_identity = len(links) == 1 and links[0].is_identity

    def forward(self, w: Array) -> Array:
        return functools.reduce(np.add, (link.forward(w) for link in self.links))

    @abstractmethod
    def value(self, z: Array) -> float:
        """For a z in its domain."""

    @abstractmethod
    def prox(self, v: Array, step: Values) -> Array:
        """It may overwrite v. `step` is an array only if h is `separable`."""

    @abstractmethod
    def slack(self, z: Array, value: float, u: Array) -> tuple[list[float], Slack]:
        """Factors that bring u into the domain of h*, and the slack at any factor up to the largest."""

    @abstractmethod
    def piecewise(self, z: Array) -> list[Piecewise] | None:
        """h as a sum of such functions; for a smooth h that is none, its quadratic model at z."""

    @property
    @abstractmethod
    def domain(self) -> "Part | None":
        """The constraint that h implies."""

    def nearest(self, z: Array) -> Array:
        """In the domain."""
        return z if self.domain is None else self.domain.prox(z.copy(), 1.0)

    def _each(self, values: Values) -> Values:
        """One for each entry of the argument, as one for each real number."""
        if np.ndim(values) == 0:
            return values
        return np.broadcast_to(values, self.like.shape).reshape(-1).repeat(self.size // self.like.size)


class TermPart(Part):
    def __init__(self, links: list[Link], like: Array, term: Term) -> None:
        super().__init__(links, like)
        self.term, self.curvature, self.extent = term, term.ridge, term.extent
        self.separable, self.is_set = term.separable and not is_complex(like), term.is_set
        self.flat = term.is_set
        if (each := term.entrywise) and each.uniform and not each.strength:
            self.rises, self.falls = each.upper == math.inf, each.lower == -math.inf
        elif directions := term.directions:
            sides = directions.rises, directions.falls, np.ones(directions.rises.size)
            self.rises, self.falls, self.flat = (
                self._each((directions.basis @ side.astype(float) > 0).reshape(like.shape)) for side in sides
            )

    def value(self, z: Array) -> float:
        return self.term.value(shaped(z, self.like), inside=True)

    def prox(self, v: Array, step: Values) -> Array:
        step = step.reshape(self.like.shape) if np.ndim(step) else step
        return real_view(np.ascontiguousarray(self.term.prox(shaped(v, self.like), step)))

    def slack(self, z: Array, value: float, u: Array) -> tuple[list[float], Slack]:
        v, near, pairing = shaped(u, self.like), Near(shaped(z, self.like)), inner(u, z)
        pairs = list(self.term.conjugates(v, near))

        def slack(factor: float) -> float:
            if self.term.is_own:  # Its conjugate is convex, and not positive at zero.
                conjugate = min(c * factor / s if s else 0.0 for s, c in pairs if s >= factor)
            else:
                conjugate = min(c if s == 1 else math.inf for s, c in self.term.conjugates(factor * v, near))
            return fenchel_slack(value, conjugate, factor * pairing)

        return [scale for scale, _ in pairs], slack

    def piecewise(self, z: Array) -> list[Piecewise] | None:
        pieces = self.term.piecewise() if self.curvature or not is_complex(self.like) else None
        return pieces and [piece.mapped(self._each) for piece in pieces]

    @cached_property
    def domain(self) -> Part | None:
        term = self.term.domain
        return self if self.is_set else TermPart(self.links, self.like, term) if term else None

    def nearest(self, z: Array) -> Array:
        if self.term.is_own or self.term.value(shaped(z, self.like)) < math.inf:
            return super().nearest(z)
        return self.prox(z.copy(), 1e-30)


class LossPart(Part):
    """With the offset, but the intercept among the unknowns."""

    def __init__(self, links: list[Link], data: DataTerm) -> None:
        y, origin = data.A.y, data.loss.origin
        super().__init__(links, y)
        self._offset = None if data.offset is None else real_view(data.offset.astype(y.dtype))
        y = (y.reshape(-1, data.A.columns) - origin).reshape(y.shape) if np.any(origin) else y
        if data.family.kind.of_residual and data.offset is not None:
            y, self._offset = y - data.offset, None
        loss = self.loss = data.family.bind(y, data.loss.weights)
        self.is_smooth, self.is_set = loss.smooth, loss.is_set
        self._piece: Piecewise | None = None
        self.extent = (loss.radius or norm(y)) if loss.is_set else 0.0
        self._latest: Array | None = None
        if (piece := loss.piecewise()) is not None:
            centre = real_view(double(piece.centre)) - (0.0 if self._offset is None else self._offset)
            self._piece = piece.mapped(self._each)._replace(centre=centre)
        self.separable = self._piece is not None or (loss.smooth and not loss.couples)
        if self._piece:
            self.rises, self.falls = (np.equal(side, 0) for side in (self._piece.upper, self._piece.lower))
        elif loss.weights is not None:
            self.rises = self.falls = self._each(loss.weights == 0)
        self.flat = self.is_set or self.rises | self.falls
        if loss.quadratic and (loss.weights is None or np.ptp(loss.weights) == 0):
            self.curvature = loss.usual_curvature

    def _predicted(self, z: Array) -> Array:
        return shaped(z if self._offset is None else z + self._offset, self.like)

    def _less_offset(self, prediction: Array) -> Array:
        return real_view(prediction) if self._offset is None else real_view(prediction) - self._offset

    def value(self, z: Array) -> float:
        return self.loss.value(self._predicted(z))

    def gradient(self, z: Array) -> Array:
        return real_view(self.loss.gradient(self._predicted(z)))

    def hessian(self, z: Array) -> tuple[Array, Product | None]:
        """Its diagonal, and its product unless that is all of it."""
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
        if not self.is_smooth:
            return self._less_offset(self.loss.prox(self._predicted(v), step))
        assert self._latest is not None
        step = step[:: self.size // self.like.size].reshape(self.like.shape) if np.ndim(step) else step
        self._latest = smooth_prox(self.loss, self._predicted(v), step, self._latest)
        return self._less_offset(self._latest.copy())

    @property
    def is_curved(self) -> bool:
        """Smooth, but not `piecewise`."""
        return self.is_smooth and self._piece is None

    def slack(self, z: Array, value: float, u: Array) -> tuple[list[float], Slack]:
        prediction, dual = self._predicted(z), shaped(u, self.like)
        return [self.loss.feasible_scale(dual)], lambda factor: self.loss.slack(prediction, factor * dual)

    def piecewise(self, z: Array) -> list[Piecewise] | None:
        if not (self.is_curved and self.loss.is_own and self.separable):
            return self._piece and [self._piece]
        curvature = np.maximum(self.hessian(z)[0], 1e-12 * self.loss.usual_curvature)
        slopes = np.where(self.rises, 0.0, np.inf)
        return [Piecewise(z - self.gradient(z) / curvature, -slopes, slopes, 1 / curvature)]

    @cached_property
    def domain(self) -> Part | None:
        if self.loss.floor is None:
            return self if self.is_set else None
        floor = shaped(self._less_offset(self.loss.floor), self.like)
        return TermPart(self.links, self.like, Separable(self.like, 0.0, floor))
