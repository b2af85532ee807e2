"""A problem as a sum of parts, whose unknown w is x, then the intercepts, then any fields."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ..._core.arrays import (
    Array,
    Values,
    double,
    from_host,
    inner,
    is_complex,
    is_single,
    norm,
    on_host,
    zero_like,
)
from ..._core.rounding import EPS, allowance, displacement
from ..._core.vectors import real_view
from ..._penalties.base import term_for
from ..._penalties.composite import for_splitting
from ..._penalties.separable import Separable
from ..._penalties.term import Summand
from ..data_term import Memo
from ..problem import Problem
from .links import Link, shaped
from .loss_part import LossPart
from .parts import Part, QuadraticPart, TermPart, part_for

_MOST_ROUNDS = 40


class Point(NamedTuple):
    """A w, with each part's Kw, the nearest point to that in its domain, and its value there."""

    w: Array
    images: list[Array]
    inside: list[Array]
    values: list[float]


class Lifted(Memo):
    """Σ hᵢ(Kᵢw). `eps` is the rounding unit of the products."""

    is_own = True  # All its parts are the library's.

    def __init__(self, parts: Sequence[Part], size: int, eps: float) -> None:
        self.parts, self.size, self.eps = parts, size, eps
        self.links = [link for part in parts for link in part.links]
        self.rows = sum(part.size for part in parts)
        self.is_rigid = any(part.is_rigid for part in parts)
        self.has_quadratic = any(isinstance(part, QuadraticPart) for part in parts)

    def forward(self, w: Array) -> list[Array]:
        return [part.forward(w) for part in self.parts]

    def adjoint(self, duals: Sequence[Array | None]) -> Array:
        total = np.zeros(self.size)
        for part, dual in zip(self.parts, duals, strict=True):
            for link in part.links if dual is not None else ():
                total[link.columns] += link.adjoint(cast(Array, dual))
        return total

    def at(self, w: Array) -> Point:
        images = self.forward(w)
        inside = [part.nearest(z) for part, z in zip(self.parts, images, strict=True)]
        return Point(w, images, inside, [part.value(z) for part, z in zip(self.parts, inside, strict=True)])

    def shifts(self, w: Array) -> list[float]:
        """How far rounding moves each part's Kw."""
        sizes = (
            sum(_scaled_norm(w[link.columns], link.squares) for link in part.links) for part in self.parts
        )
        return [displacement(size, self.eps) for size in sizes]

    def rounding_of_products(
        self, w: Array, duals: Sequence[Array], slopes: Sequence[float], shifts: Sequence[float]
    ) -> float:
        """What the rounding of each Kw may add to a gap, given the length of each part's slope."""
        total = 0.0
        for part, u, slope, shift in zip(self.parts, duals, slopes, shifts, strict=True):
            bound = allowance(0.0, shift=shift, slope=slope, curvature=part.curvature)
            link = part.links[0]
            # The rows of a constraint may differ in size by many decades, and their duals the other way.
            if (part.is_set or part.is_rigid) and part.slopes and len(part.links) == 1 and link.has_moduli:
                bound = min(bound, 2 * displacement(inner(np.abs(u), link.moduli(w)), self.eps))
            total += bound
        return total

    def is_balanced(self, total: Array, duals: Sequence[Array], w: Array) -> bool:
        """Whether `total`, which is K*·duals, is no more than its own rounding.

        A quadratic's dual is its gradient at w, and has the rounding of that product.
        """
        noise = np.zeros(self.size)
        for part, dual in zip(self.parts, duals, strict=True):
            length = norm(dual)
            if isinstance(part, QuadraticPart):
                length += _scaled_norm(part.forward(w), part.P.squares)
            for link in part.links:
                noise[link.columns] += np.sqrt(link.squares) * (4 * displacement(length, self.eps))
        return bool((np.abs(total) <= noise).all())

    @cached_property
    def constraints(self) -> "Lifted":
        """The problem of meeting them, whose optimum is zero or infinite."""
        return Lifted([part.domain for part in self.parts if part.domain], self.size, self.eps)


class LiftedProblem(Lifted):
    """On the host and in double precision, whatever the problem's own type.

    Attributes:
        summands: Those of the penalty, one for each part after the first, which is the loss.
        homes: For each unknown that has one, the index of a part that acts on it directly. Its prox gives
            answers their zeros and bounds.
        home: The same for x as a whole, or None.
        floor: What the optimum is known beforehand not to lie below.
    """

    def __init__(self, problem: Problem) -> None:
        # It keeps no reference to the problem, which keeps it.
        self.given_zero, self.is_own, self.floor = problem.A.zero, problem.is_own, problem.floor
        data = problem.data if isinstance(problem.A.zero, np.ndarray) else problem.data.on_host
        self._zero, self._given, self.data = data.A.zero, data, data.wide
        A = self.data.A
        links, like = [Link.of_map(A)], for_splitting(A.zero)
        self.x, size = links[0].columns, links[0].width
        if data.intercept:
            links.append(
                Link.of_intercept(size, A.columns * (2 if is_complex(A.zero_image) else 1), links[0].rows)
            )
            size += links[1].width
        self.loss = LossPart.of_data(links, self.data)
        parts: list[Part] = [self.loss]
        starts: dict[object, int] = {}
        is_fit = not problem.term.has_prox or problem.A.zero.dtype is like.dtype
        penalty = problem.term if is_fit else term_for(problem.penalty, like)
        self.summands: list[Summand] = penalty.summands(like)
        for term, out, K, L, field, *_, segment in self.summands:
            start, unknown = segment or (0, like)
            links = [] if L and not K else [Link.of_operator(start, K, unknown, out)]
            if L:
                start = starts.setdefault(field, size)
                links.append(Link.of_operator(start, L, zero_like(L.input_shape, out.dtype), out))
                size = max(size, links[-1].columns.stop)
            parts.append(LossPart(links, *term.loss) if term.loss else part_for(links, out, term))
        super().__init__(parts, size, self.data.eps)
        near = [i for i, part in enumerate(parts) if part.is_identity and part.is_exact]
        # Bounds come first, since a violation of them is the least expected.
        near.sort(key=lambda i: (not parts[i].domain, not i, not (parts[i].domain or parts[i]).separable))
        self.homes = list({parts[i].columns.start: i for i in reversed(near)}.values())
        self.home = next((i for i in self.homes if parts[i].columns == self.x), None)
        self._sets = [parts[i] for i in reversed(near) if parts[i].domain]

    @staticmethod
    def flat(x: Array) -> Array:
        return real_view(np.ascontiguousarray(double(on_host(x))))

    def w_of(self, x: Array) -> Array:
        """With the best intercepts, where the loss is smooth."""
        w, data = np.zeros(self.size), self.data
        w[self.x] = self.flat(x)
        if data.intercept and data.family.kind.smooth:
            best = data.loss.intercepts(data.A.forward(shaped(w[self.x], data.A.zero))) - data.loss.origin
            w[self.loss.links[1].columns] = real_view(np.asarray(best, data.A.zero_image.dtype))
        return w

    def settled(self, w: Array) -> Array:
        """Within the sets that hold x itself, and rounded as the answer will be. It overwrites w."""
        for home in self.homes:
            columns = self.parts[home].columns
            x, sets = w[columns], [part for part in self._sets if part.columns == columns]
            for _ in range(_MOST_ROUNDS if len(sets) > 1 else 0):
                before, x = x, functools.reduce(lambda z, part: part.nearest(z), sets, x)
                if norm(x - before) <= EPS * norm(x):
                    break
            w[columns] = x
        if is_single(self._zero):
            w[self.x] = real_view(double(self._narrowed(w)))
            if self.data.intercept:
                exact = self.data.as_intercept(self._constants(w), shaped(w[self.x], self.data.A.zero))
                error = np.atleast_1d(double(np.asarray(exact, self._given.A.zero_image.dtype)) - exact)
                w[self.loss.links[1].columns] += real_view(error)
        return w

    def _narrowed(self, w: Array) -> Array:
        x = shaped(w[self.x], self.data.A.zero).astype(self._zero.dtype)
        for part in self._sets if is_single(x) else ():
            if (
                isinstance(part, TermPart)
                and part.domain
                and (each := cast(TermPart, part.domain).term.entrywise)
            ):
                x = Separable(x, 0.0, each.lower, each.upper).clip(x)
        return x

    def _constants(self, w: Array) -> Array:
        return w[self.loss.links[1].columns].view(self.data.A.zero_image.dtype) + self.data.loss.origin

    def answer(self, w: Array) -> Array:
        x, zero = self._narrowed(w), self.given_zero
        return x if isinstance(zero, np.ndarray) else from_host(x, zero)

    def intercept(self, w: Array) -> Any:
        if not self.data.intercept:
            return 0.0
        return self._given.as_intercept(self._constants(w), shaped(w[self.x], self.data.A.zero))


def _scaled_norm(v: Array, squares: Values) -> float:
    return math.sqrt(inner(v, v * squares) if np.ndim(squares) else inner(v, v) * squares)
