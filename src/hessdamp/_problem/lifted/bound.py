"""Feasible dual points of a sum, from any guess: balance it, so that K*u = 0, then shrink it.

A linear term forbids the shrinking, since its dual is fixed. Each other dual is then kept within the domain
of its conjugate while it is balanced.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, Product, Values, inner
from ..._core.gap import Slacks
from ..._core.rounding import EPS
from .form import Lifted, Point
from .metric import Metric, Solution
from .parts import Part, QuadraticPart
from .smoothing import Smoothing

_MOST_ROUNDS, _MOST_FACTORISATIONS = 24, 8
_LOOSELY = 1e-5  # The share of its weight that a held entry keeps.
_DEGENERATE = 50.0  # Times the rounding of K*u: what a factorisation may leave of it at a degenerate point.
_UNTIMED = 4  # Iterations that are taken even after the deadline, so that a last gap is had.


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
    rounding: float = 0.0  # What is left of K*u may add this.
    duals: list[Array] | None = None  # The balanced ones, before they were shrunk.


class _Balanced(NamedTuple):
    """Duals, the rounding that is left of K*u, and the w at which each quadratic's dual is its gradient."""

    duals: list[Array]
    total: Array
    w: Array


def bounds(
    form: Lifted,
    point: Point,
    guess: Duals,
    effort: int,
    smoothing: Smoothing | None = None,
    margin: float = 0.0,
) -> Iterator[Bound]:
    """The cheapest first.

    A projection may take up to `effort` iterations. `margin` is the share by which a norm's dual may be
    shrunk without missing the target.
    """
    if smoothing:
        yield _within_range(form, point, guess.values[smoothing.place], smoothing)
        if not effort:
            return
    admit = partial(_admitted, form, point, margin)
    duals = [
        part.gradient(z) if isinstance(part, QuadraticPart) else admit(i, u)
        for i, (part, z, u) in enumerate(zip(form.parts, point.inside, guess.values, strict=True))
    ]
    for found in itertools.chain(
        _absorbed(form, point, duals), _projected(form, point, guess._replace(values=duals), effort, admit)
    ):
        yield from _judged(form, point, found)


def bounds_as_given(form: Lifted, point: Point, duals: list[Array]) -> Iterator[Bound]:
    """For duals within their limits, of which a quadratic's is its gradient. None unless they balance."""
    total = form.adjoint(duals)
    is_admitted = not any(np.any(_wrong(form, *pair)) for pair in zip(form.parts, duals, strict=True))
    if is_admitted and form.is_balanced(total, duals, point.w):
        yield from _judged(form, point, _Balanced(duals, total, point.w))


def _judged(form: Lifted, point: Point, found: _Balanced) -> Iterator[Bound]:
    factors, slacks = zip(
        *(
            part.slack(z, value, part.forward(found.w) if isinstance(part, QuadraticPart) else u)
            for part, z, value, u in zip(form.parts, point.inside, point.values, found.duals, strict=True)
        ),
        strict=True,
    )
    pairing = sum(
        inner(u, z - image)
        for u, z, image in zip(found.duals, point.inside, point.images, strict=True)
        if z is not image
    )
    rounding = inner(np.abs(found.total), np.abs(point.w))
    for factor in {min(map(choose, factors)) for choose in (min, max)}:
        first, *others = (slack(factor) for slack in slacks)
        yield Bound(Slacks(first, sum(others)), factor * pairing, factor * rounding, found.duals)


def _within_range(form: Lifted, point: Point, field: Array, smoothing: Smoothing) -> Bound:
    """With x held to a range that has a minimiser, the loss's conjugate is finite everywhere."""
    part, z, value = form.parts[smoothing.place], point.inside[smoothing.place], point.values[smoothing.place]
    (factor,), slack = part.slack(z, value, field)
    slopes = part.links[0].adjoint(field)
    return Bound(
        Slacks(smoothing.loss.slack_within(point.w, slopes, -factor, *smoothing[-2:]), slack(factor)), 0.0
    )


def _limits(form: Lifted, part: Part) -> tuple[Values, Values] | None:
    """Those on the entries of a dual that no shrinking will see to."""
    if form.is_rigid and part.slopes:
        return part.slopes
    if np.any(part.rises) or np.any(part.falls):
        return np.where(part.falls, 0.0, -np.inf), np.where(part.rises, 0.0, np.inf)
    return None


def _wrong(form: Lifted, part: Part, u: Array) -> Values:
    limits = None if isinstance(part, QuadraticPart) else _limits(form, part)
    return False if limits is None else (u < limits[0]) | (u > limits[1])


def _admitted(form: Lifted, point: Point, margin: float, i: int, u: Array) -> Array:
    """Part i's dual within its limits. If it may not be shrunk later, a norm's dual is so now."""
    part = form.parts[i]
    if isinstance(part, QuadraticPart):
        return u
    if limits := _limits(form, part):
        lower, upper = limits
        if form.is_rigid:  # Rounding must not leave the dual of a wild entry short of its slope.
            near = 64 * EPS * np.abs(u)
            u = np.where(u - lower <= near, lower, np.where(upper - u <= near, upper, u))
        else:
            u = u.clip(lower, upper)
    if form.is_rigid and not (part.slopes or part.is_curved):
        u = u * max(part.slack(point.inside[i], point.values[i], u / (1 - margin))[0])
    return u


def _absorbed(form: Lifted, point: Point, duals: list[Array]) -> Iterator[_Balanced]:
    """A part that sees an unknown through the identity can take up all that is left there."""
    widest = max((link.width for link in form.links if not link.columns.start), default=0)
    sinks = [
        i
        for i, part in enumerate(form.parts)
        if part.is_identity and part.columns == slice(0, widest) and not isinstance(part, QuadraticPart)
    ]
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
            if not np.any(_wrong(form, form.parts[i], moved := duals[i] - total[columns])):
                yield _Balanced([*duals[:i], moved, *duals[i + 1 :]], np.zeros(form.size), point.w)


def _projected(
    form: Lifted, point: Point, guess: Duals, effort: int, admit: Callable[[int, Array], Array]
) -> Iterator[_Balanced]:
    """Weighted least-squares corrections. An entry that passes a limit is put back on it, and held there.

    With a factorisation it is held only loosely: it may have to leave the limit inward, and the system stays
    definite. What it then moves outward shrinks from round to round, on the same factor.
    """
    parts, metric, solve = form.parts, guess.metric, guess.solve
    weights, hessians = _mobility(form, point, guess)
    found, factorisations = _Balanced(guess.values, np.zeros(0), point.w), 0
    held = [False if solve else _at_rest(form, part, u) for part, u in zip(parts, found.duals, strict=True)]
    for count in range(_MOST_ROUNDS if effort else 0):
        free = [_holding(form, *each, metric.is_direct) for each in zip(parts, weights, held, strict=True)]
        movers = [hessians.get(i) or partial(np.multiply, w) for i, w in enumerate(free)]
        if solve is None:
            factorisations += 1
            solve = _lazy(partial(metric.solution, free if metric.is_direct else weights))
            if factorisations > _MOST_FACTORISATIONS or not clock.allows(metric.cost):
                return
        # The iteration from which the wider allowance holds.
        lenient_from = (0 if count else _UNTIMED) if metric.is_direct else math.inf
        if (balanced := _balanced(form, found, movers, solve, effort, lenient_from)) is None:
            return
        wrong = [_wrong(form, part, u) for part, u in zip(parts, balanced.duals, strict=True)]
        if not any(map(np.any, wrong)):
            yield balanced
            if (
                not form.is_rigid
                or all(part.slopes or part.is_curved for part in parts)
                or count >= _MOST_FACTORISATIONS
            ):
                return
        if not metric.is_direct or any(
            np.any(new & ~np.asarray(old)) for new, old in zip(wrong, held, strict=True)
        ):
            held, solve = [new | old for new, old in zip(wrong, held, strict=True)], None
        found = balanced._replace(duals=list(itertools.starmap(admit, enumerate(balanced.duals))))


def _holding(form: Lifted, part: Part, weight: Values, held: Values, is_loose: bool) -> Values:
    """The part's weights. An entry whose limits coincide is always held fast."""
    if not np.any(held):
        return weight
    limits = _limits(form, part)
    share = np.where(np.less(*limits), _LOOSELY, 0.0) if is_loose and limits else 0.0
    return np.where(held, share * weight, weight)


def _mobility(form: Lifted, point: Point, guess: Duals) -> tuple[list[Values], dict[int, Product]]:
    """The weights, and the Hessians that take their place for some parts.

    A smooth part's dual stays in the domain of its conjugate only if its Hessian moves it.
    """
    weights, metric, hessians = list(guess.weights), guess.metric, {}
    for i, (part, z) in enumerate(zip(form.parts, point.inside, strict=True)):
        if isinstance(part, QuadraticPart) or (part.is_curved and guess.solve is None):
            weights[i], product = part.hessian(z)
            if product:
                hessians[i] = product
                weights[i] = 0.0 if isinstance(part, QuadraticPart) and metric.has_quadratic else weights[i]
    if not metric.is_direct and any(part.links[0].structure.differences for part in form.parts):
        # The less the other parts move, the more nearly the transform solves the system.
        weights = [
            w * 1e-3 if part.links[0].structure.blur and not metric.is_exact_for(part) else w
            for part, w in zip(form.parts, weights, strict=True)
        ]
    return weights, hessians


def _at_rest(form: Lifted, part: Part, u: Array) -> Values:
    """The entries of a guess that are best left as they are."""
    if isinstance(part, QuadraticPart):
        return False
    if form.is_rigid and part.slopes:
        return (u == part.slopes[0]) | (u == part.slopes[1])
    return (u == 0) & part.flat if np.any(part.flat) else False


def _lazy(prepare: Callable[[], Solution]) -> Product:
    prepared = functools.cache(prepare)
    return lambda r: prepared().solve(r)


def _balanced(
    form: Lifted, start: _Balanced, movers: list[Product], solve: Product, effort: int, lenient_from: float
) -> _Balanced | None:
    """By conjugate gradients, until K*u is rounding. None if that is not reached."""
    duals, w = start.duals, start.w
    direction, before, first = np.zeros(form.size), math.inf, 0.0
    for k in range(effort + 1):
        total = form.adjoint(duals)
        if form.is_balanced(total / _DEGENERATE if k >= lenient_from else total, duals, w):
            return _Balanced(duals, total, w)
        if k >= _UNTIMED and clock.seconds_left() < 0:
            break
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
        w = w - length * direction if form.has_quadratic else w
    return None


def _less(u: Array, move: Array) -> Array:
    """Zero if next to nothing is left: a dual that has to vanish would else only ever shrink."""
    left = u - move
    return left if inner(left, left) > 1e-16 * inner(u, u) else 0 * u
