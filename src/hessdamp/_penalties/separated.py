"""Penalties on separate unknowns. The prox and the conjugate of their sum are taken one unknown at a time."""

import itertools
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._core.arrays import Array, Values, is_complex
from .._core.vectors import real_view
from .base import Penalty, Sum, parts_of, term_for
from .composite import Composite
from .separable import Separable
from .term import Directions, Implicit, Near, Segment, Summand, Term


class BySegment(Penalty):
    """Σ gⱼ(xⱼ), where the unknowns xⱼ lie end to end in a flat real x. Each gⱼ is a sum of terms."""

    _is_norm = False

    def __init__(self, sums: list[tuple[Segment, Sum]]) -> None:
        self.sums = sums

    def _bind(self, like: Array) -> Term:
        parts = [(segment, term_for(terms, segment.like)) for segment, terms in self.sums]
        if all(term.entrywise and not is_complex(segment.like) for segment, term in parts):
            return Separable(like, *(_joined(parts, name) for name in ("strength", "lower", "upper")))
        summands = [
            summand._replace(segment=segment, owners=summand.owners or parts_of(terms))
            for (segment, term), (_, terms) in zip(parts, self.sums, strict=True)
            for summand in term.summands(segment.like)
        ]
        if not all(term.has_prox for _, term in parts):
            return Composite(summands)
        return Separated(parts, summands)


def _joined(parts: list[tuple[Segment, Term]], name: str) -> Values:
    """That attribute of entrywise terms, for all of x."""
    sides = [np.broadcast_to(getattr(term.entrywise, name), segment.like.shape) for segment, term in parts]
    values = np.concatenate(sides, axis=None)
    return float(values[0]) if (values == values[0]).all() else values


class Separated(Term):
    """`prox` takes an array of steps, which must be constant on each unknown whose term is not separable."""

    parts: list[tuple[Segment, Term]]

    def __init__(self, parts: list[tuple[Segment, Term]], summands: list[Summand]) -> None:
        self.parts, self._summands = parts, summands
        terms = [term for _, term in parts]
        self.is_zero = all(term.is_zero for term in terms)
        self.is_own = all(term.is_own for term in terms)
        self.has_conjugate = all(term.has_conjugate for term in terms)
        self.is_costly = any(term.is_costly for term in terms)
        self.iterative = any(term.iterative for term in terms)

    def value(self, x: Array, inside: bool = False) -> float:
        return sum(term.value(segment.of(x), inside) for segment, term in self.parts)

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        for segment, term in self.parts:
            own = segment.of(v)
            term.unridged.prox_tolerance = self.prox_tolerance / len(self.parts)
            own[...] = term.prox(
                own, _step_of(segment, term, step), None if start is None else segment.of(start)
            )
        self.prox_error = sum(term.prox_error for _, term in self.parts)
        self.inner_work = sum(term.unridged.inner_work for _, term in self.parts)
        return v

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        """All unknowns share one scale, which is the least of theirs."""
        v = np.ascontiguousarray(v)
        arguments = [
            (term, segment.of(v), near._replace(x=segment.of(near.x))) for segment, term in self.parts
        ]
        pairs = [list(term.conjugates(part, at)) or [(0.0, 0.0)] for term, part, at in arguments]
        for scale in {min(choose(each)[0] for each in pairs) for choose in (min, max)}:
            conjugates = (
                term.conjugate_at(scale, part, at, each)
                for (term, part, at), each in zip(arguments, pairs, strict=True)
            )
            yield scale, sum(conjugates)

    @cached_property
    def directions(self) -> Directions | None:
        found = [(segment, term.directions) for segment, term in self.parts if term.directions]
        return _Joined(found, self.parts[-1][0].columns.stop).directions() if found else None

    def summands(self, like: Array) -> list[Summand]:
        return self._summands

    def is_convex_near(self, x: Array) -> bool:
        return all(term.is_convex_near(segment.of(x)) for segment, term in self.parts)

    def clip(self, x: Array) -> Array:
        for segment, term in self.parts:
            segment.of(x)[...] = term.clip(segment.of(x))
        return x


def _step_of(segment: Segment, term: Term, step: Values) -> Values:
    if np.ndim(step) == 0:
        return step
    if term.separable and not is_complex(segment.like):
        return segment.of(step)
    return float(step[segment.start])


class _Joined:
    """The directions of several unknowns, as those of x. A complex amount is a pair, as in x."""

    def __init__(self, found: list[tuple[Segment, Any]], size: int) -> None:
        self._found, self._size = found, size
        self._widths = [2 if is_complex(segment.like) else 1 for segment, _ in found]
        counts = [own.rises.size * width for (_, own), width in zip(found, self._widths, strict=True)]
        self._ends = [0, *itertools.accumulate(counts)]

    def directions(self) -> Directions:
        owns = [own for _, own in self._found]
        rises, falls = self._flags(own.rises for own in owns), self._flags(own.falls for own in owns)
        basis: Any = Implicit((self._size, self._ends[-1]), self._expanded, self._amounts)
        if max(self._widths) == 1 and all(scipy.sparse.issparse(own.basis) for own in owns):
            placed = (
                scipy.sparse.eye_array(self._size, segment.like.size, k=-segment.start) @ own.basis
                for segment, own in self._found
            )
            basis = scipy.sparse.hstack(list(placed), "csc")
        return Directions(basis, rises, falls, self._is_inside)

    def _flags(self, flags: Iterable[Array]) -> Array:
        return np.concatenate([each.repeat(width) for each, width in zip(flags, self._widths, strict=True)])

    def _is_inside(self, x: Array) -> Array:
        return self._flags(own.is_inside(segment.of(x)) for segment, own in self._found)

    def _expanded(self, amounts: Array) -> Array:
        x, amounts = np.zeros(self._size), np.ascontiguousarray(amounts, float)
        for (segment, own), ends in zip(self._found, itertools.pairwise(self._ends), strict=True):
            segment.of(x).reshape(-1)[:] = own.basis @ amounts[slice(*ends)].view(segment.like.dtype)
        return x

    def _amounts(self, v: Array) -> Array:
        v = np.ascontiguousarray(v)
        parts = (own.basis.T @ segment.of(v).reshape(-1) for segment, own in self._found)
        return np.concatenate([real_view(np.ascontiguousarray(part)) for part in parts])
