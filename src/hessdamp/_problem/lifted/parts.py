"""Each term of a sum behind one interface, on flat real arrays."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Product, Values, inner, is_complex
from ..._core.conic import Rows
from ..._core.gap import fenchel_slack
from ..._core.piecewise import Piecewise
from ..._core.vectors import real_view
from ..._penalties.term import Near, Term
from .links import Link, real_size, shaped

Slack = Callable[[float], float]  # Of a dual point, by the factor that shrinks it.


class Part(ABC):
    """h(Kw), where K is the sum of the links.

    Attributes:
        rises, falls: Where h stays level as an entry goes up, or down; the dual point cannot be positive,
            or negative, there. False if that is nowhere.
        flat: Where a dual entry of zero is best left at zero.
        curvature: That of h, if it is one number.
        is_curved: h is smooth, but not `piecewise`. It then has a `gradient` and a `hessian`.
        is_rigid: Its dual point may not be shrunk, for that would cost the gap all that it has.
        is_exact: Its prox gives an x the zeros and bounds that users expect of it.
        is_polytope: It is a set whose `conic` form is linear, though it is not `separable`.
        is_void: It is zero everywhere.
        is_identity: Its argument is an unknown itself, which lies in its link's columns.
        origin: h is a function of z − origin.
    """

    separable = is_set = is_curved = is_rigid = is_exact = is_polytope = is_void = False
    rises: Values = False
    falls: Values = False
    flat: Values = False
    origin: Values = 0.0
    curvature = extent = 0.0

    def __init__(self, links: list[Link], like: Array) -> None:
        self.links, self.like, self.size = links, like, real_size(like)
        self.is_identity = len(links) == 1 and links[0].is_identity

    @property
    def columns(self) -> slice:
        """Those of its first link."""
        return self.links[0].columns

    def forward(self, w: Array) -> Array:
        return functools.reduce(np.add, (link.forward(w) for link in self.links))

    @abstractmethod
    def value(self, z: Array) -> float:
        """For a z in its domain."""

    def variable_value(self, z: Array, value: float) -> tuple[float, float]:
        """Its `value` at z less what no w can change, and the size of that if nothing in it cancelled."""
        return value, abs(value)

    @abstractmethod
    def prox(self, v: Array, step: Values) -> Array:
        """It may overwrite v. `step` is an array only if h is `separable`."""

    @abstractmethod
    def slack(self, z: Array, value: float, u: Array) -> tuple[list[float], Slack]:
        """Factors that bring u into the domain of h*, and the slack at any factor up to the largest."""

    @property
    @abstractmethod
    def piecewise(self) -> list[Piecewise] | None:
        """h as a sum of such functions, if it is one."""

    @abstractmethod
    def _conic(self) -> list[Rows] | None: ...

    @cached_property
    def conic(self) -> list[Rows] | None:
        """h as interior-point methods take it, unless it is curved or the user's."""
        return [Rows(piece) for piece in self.piecewise] if self.piecewise else self._conic()

    @property
    def conic_size(self) -> float:
        return self.size

    @property
    def smooth_gain(self) -> float:
        """That of its K if it is a constraint, whose multipliers nothing else bounds; otherwise 1."""
        return self.links[0].smooth_gain if self.domain and len(self.links) == 1 else 1.0

    @cached_property
    def slopes(self) -> tuple[Values, Values] | None:
        """If it is `piecewise`: the least and the greatest slope of h, between which its dual lies."""
        if not self.piecewise:
            return None
        return sum(piece.lower for piece in self.piecewise), sum(piece.upper for piece in self.piecewise)

    def gradient(self, z: Array) -> Array:
        raise NotImplementedError

    def hessian(self, z: Array) -> tuple[Array, Product | None]:
        """Its diagonal, and its product unless that is all of it."""
        raise NotImplementedError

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
        self.flat, self.is_exact = term.is_set, not term.ridge
        self.is_polytope = term.is_polytope
        self.origin = 0.0 if term.origin is None else real_view(term.origin)
        if each := term.entrywise:
            is_level = np.equal(each.strength, 0)
            self.rises = self._each(is_level & np.equal(each.upper, math.inf))
            self.falls = self._each(is_level & np.equal(each.lower, -math.inf))
            self.flat = term.is_set or self._each(is_level)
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
        if self.is_set and (each := self.term.entrywise) and each.bounded:
            # Summed by entries it does not cancel. u has the signs that infinite bounds ask for.
            bound = np.where(u > 0, self._each(each.upper), np.where(u < 0, self._each(each.lower), z))
            total = inner(u, bound - z)
            return [1.0], lambda factor: factor * total
        v, near, pairing = shaped(u, self.like), Near(shaped(z, self.like)), inner(u, z)
        pairs = list(self.term.conjugates(v, near))

        def slack(factor: float) -> float:
            return fenchel_slack(value, self.term.conjugate_at(factor, v, near, pairs), factor * pairing)

        return [scale for scale, _ in pairs], slack

    @cached_property
    def piecewise(self) -> list[Piecewise] | None:
        pieces = self.term.piecewise() if self.curvature or not is_complex(self.like) else None
        return pieces and [piece.mapped(self._each) for piece in pieces]

    def _conic(self) -> list[Rows] | None:
        rows = self.term.conic(self.like)
        return rows and [
            Rows(row.function.mapped(self._each)) if row.matrix is None else row  # type: ignore[union-attr]
            for row in rows
        ]

    @property
    def conic_size(self) -> float:
        return self.term.conic_size(self.size)

    @cached_property
    def _bounds(self) -> Part | None:
        term = self.term.domain
        return TermPart(self.links, self.like, term) if term else None

    @property
    def domain(self) -> Part | None:
        return self if self.is_set else self._bounds

    def nearest(self, z: Array) -> Array:
        if self.term.is_own or self.term.value(shaped(z, self.like)) < math.inf:
            return super().nearest(z)
        return self.prox(z.copy(), 1e-30)


class LinearPart(TermPart):
    """⟨c, z⟩ + constant. Its dual is c, and nothing else."""

    def __init__(self, links: list[Link], like: Array, term: Term) -> None:
        super().__init__(links, like, term)
        assert term.slopes is not None
        self.c, self.is_exact = real_view(term.slopes), False
        self.is_rigid = bool(self.c.any())

    def variable_value(self, z: Array, value: float) -> tuple[float, float]:
        return inner(self.c, z), inner(np.abs(self.c), np.abs(z))

    def slack(self, z: Array, value: float, u: Array) -> tuple[list[float], Slack]:
        return [1.0], lambda factor: 0.0 if np.array_equal(factor * u, self.c) else math.inf

    @cached_property
    def piecewise(self) -> list[Piecewise]:
        return [Piecewise(0.0, self.c, self.c)]


class QuadraticPart(TermPart):
    """½⟨z, Pz⟩. Its dual is Pv for some v, so only products with P may move it."""

    def __init__(self, links: list[Link], like: Array, term: Term) -> None:
        super().__init__(links, like, term)
        assert term.hessian is not None
        self.P, self.is_exact = Link.of_operator(0, term.hessian, like, like), False

    def gradient(self, z: Array) -> Array:
        return self.P.forward(z)

    def hessian(self, z: Array) -> tuple[Array, Product | None]:
        return self._diagonal, None if self.separable else self.gradient

    @cached_property
    def _diagonal(self) -> Array:
        """For an operator, a guess of its mean."""
        if self.P.matrix is None:
            return np.full(self.size, float(np.sqrt(np.mean(self.P.squares))))
        return self.P.matrix.diagonal()

    def variable_value(self, z: Array, value: float) -> tuple[float, float]:
        return value, max(abs(value), inner(z, self._diagonal * z) / 2)

    def slack(self, z: Array, value: float, u: Array) -> tuple[list[float], Slack]:
        """Here `u` is that v."""
        return [1.0], lambda factor: abs(self.value(z - factor * u))


def part_for(links: list[Link], like: Array, term: Term) -> TermPart:
    kind = LinearPart if term.slopes is not None else QuadraticPart if term.hessian else TermPart
    return kind(links, like, term)
