"""Feasible dual points of a lifted problem, from any guess: balance it, so that K*u = 0, then shrink it."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Product, Values, inner
from ..._core.gap import Slacks
from .form import Lifted, Point
from .metric import Metric, Solution
from .parts import LossPart, Part
from .smoothing import Smoothing

_MOST_ROUNDS = 8


class Duals(NamedTuple):
    """A guess for each part, and how readily each entry may move. `solve` is the metric's, if at hand."""

    values: list[Array]
    weights: list[Values]
    metric: Metric
    solve: Product | None = None


class Bound(NamedTuple):
    """The optimum is at least the objective less the slacks and the `pairing` of u with the violations."""

    slacks: Slacks
    pairing: float


def bounds(
    form: Lifted, point: Point, guess: Duals, effort: int, smoothing: Smoothing | None = None
) -> Iterator[Bound]:
    """The cheapest first. A projection may take up to `effort` iterations."""
    if smoothing:
        yield _within_range(form, point, guess.values[smoothing.place], smoothing)
        if not effort:
            return
    duals = [_signed(part, u) for part, u in zip(form.parts, guess.values, strict=True)]
    for balanced, total in itertools.chain(
        _absorbed(form, duals), _projected(form, point, guess._replace(values=duals), effort)
    ):
        factors, slacks = zip(
            *(part.slack(point.inside[i], point.values[i], balanced[i]) for i, part in enumerate(form.parts)),
            strict=True,
        )
        pairing = abs(inner(total, point.w)) + sum(
            inner(u, z - image)
            for u, z, image in zip(balanced, point.inside, point.images, strict=True)
            if z is not image
        )
        for factor in {min(map(choose, factors)) for choose in (min, max)}:
            first, *others = (slack(factor) for slack in slacks)
            yield Bound(Slacks(first, sum(others)), factor * pairing)


def _within_range(form: Lifted, point: Point, field: Array, smoothing: Smoothing) -> Bound:
    """With x held to a range that has a minimiser, the loss's conjugate is finite everywhere."""
    part, z, value = form.parts[smoothing.place], point.inside[smoothing.place], point.values[smoothing.place]
    (factor,), slack = part.slack(z, value, field)
    slopes = part.links[0].adjoint(field)
    return Bound(
        Slacks(smoothing.loss.slack_within(point.w, slopes, -factor, *smoothing[-2:]), slack(factor)), 0.0
    )


def _wrong(part: Part, u: Array) -> Values:
    if not (np.any(part.rises) or np.any(part.falls)):
        return False
    return ((u > 0) & part.rises) | ((u < 0) & part.falls)


def _signed(part: Part, u: Array) -> Array:
    return np.where(wrong, 0.0, u) if np.any(wrong := _wrong(part, u)) else u


def _absorbed(form: Lifted, duals: list[Array]) -> Iterator[tuple[list[Array], Array]]:
    """A part that sees an unknown through the identity can take up all that is left there."""
    sinks = [i for i, part in enumerate(form.parts) if part.is_identity]
    if not sinks:
        return
    duals, total = list(duals), form.adjoint(duals)
    for i, (first, *others) in enumerate(part.links for part in form.parts):
        if others and others[0].structure.mask is not None:
            change = -total[others[0].columns]
            duals[i], total[others[0].columns] = duals[i] + change, 0.0
            total[first.columns] += first.adjoint(change)
    columns = form.parts[sinks[0]].links[0].columns
    if not total[columns.stop :].any():
        for i in sinks:
            if not np.any(_wrong(form.parts[i], moved := duals[i] - total[columns])):
                yield [*duals[:i], moved, *duals[i + 1 :]], np.zeros(form.size)


def _projected(form: Lifted, point: Point, guess: Duals, effort: int) -> Iterator[tuple[list[Array], Array]]:
    """Entries that must keep a sign are held at zero once they reach it."""
    parts, duals, weights, metric = form.parts, guess.values, list(guess.weights), guess.metric
    hessian, solve = None, guess.solve
    if solve is None and isinstance(loss := parts[0], LossPart) and loss.is_curved:
        # Only so does the guess stay in the domain of its conjugate.
        weights[0], hessian = loss.hessian(point.inside[0])
    if not metric.is_direct and any(part.links[0].structure.differences for part in parts):
        # The less the other parts move, the more nearly the transform solves the system.
        weights = [
            w * 1e-3 if part.links[0].structure.blur and not metric.is_exact_for(part) else w
            for part, w in zip(parts, weights, strict=True)
        ]
    held = [
        (u == 0) & part.flat if np.any(part.flat) and solve is None else False
        for part, u in zip(parts, duals, strict=True)
    ]
    for _ in range(_MOST_ROUNDS if effort else 0):
        free = [
            np.where(stuck, 0.0, w) if np.any(stuck) else w for w, stuck in zip(weights, held, strict=True)
        ]
        movers = [hessian or partial(np.multiply, free[0]), *(partial(np.multiply, w) for w in free[1:])]
        prepare = partial(metric.solution, free if metric.is_direct else weights)
        if (found := _balanced(form, duals, movers, solve or _lazy(prepare), effort)) is None:
            return
        wrong = [_wrong(part, u) for part, u in zip(parts, found[0], strict=True)]
        if not any(map(np.any, wrong)):
            yield found
            return
        held, solve = [a | b for a, b in zip(held, wrong, strict=True)], None
        duals = [np.where(stuck, 0.0, u) for u, stuck in zip(duals, held, strict=True)]


def _lazy(prepare: Callable[[], Solution]) -> Product:
    prepared = functools.cache(prepare)
    return lambda r: prepared().solve(r)


def _balanced(
    form: Lifted, duals: list[Array], movers: list[Product], solve: Product, effort: int
) -> tuple[list[Array], Array] | None:
    """By conjugate gradients, until K*u is rounding. None if that is not reached."""
    direction, before, first = np.zeros(form.size), math.inf, 0.0
    for _ in range(effort + 1):
        total = form.adjoint(duals)
        if form.is_balanced(total, duals):
            return duals, total
        guess = solve(total)
        size = inner(total, guess)
        first = first or size
        if not 1e-60 * first < size < math.inf:
            break
        direction, before = guess + (size / before if size > 1e-8 * before else 0.0) * direction, size
        images = form.forward(direction)
        moves = [move(image) for move, image in zip(movers, images, strict=True)]
        if not 0 < (curvature := sum(map(inner, images, moves))) < math.inf:
            break
        length = inner(total, direction) / curvature
        duals = [_less(u, length * move) for u, move in zip(duals, moves, strict=True)]
    return None


def _less(u: Array, move: Array) -> Array:
    """Zero if next to nothing is left: a dual that has to vanish would else only ever shrink."""
    left = u - move
    return left if inner(left, left) > 1e-16 * inner(u, u) else 0 * u
