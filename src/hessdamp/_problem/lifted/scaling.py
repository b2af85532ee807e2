"""First weights ρ for the parts, from the units of the problem alone."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Values, inner, norm
from ..._linalg.sparse import mapped
from .form import LiftedProblem
from .links import Link
from .loss_part import LossPart
from .parts import LinearPart, Part, QuadraticPart, TermPart

_RESIDUAL_SHARE = 0.3  # Of y's deviation: the size of the moves that matter.
_UNEVEN = 10.0
_WIDEST = 1e10


class Scaling(NamedTuple):
    """For each part: its weight, an array if its rows differ; and how far its argument should move.

    `level` is about what such a move adds to the loss.
    Where that is no guide, it is the most that the move adds to any part.
    """

    weights: list[Values]
    lengths: list[float]
    level: float


def first_scaling(form: LiftedProblem) -> Scaling:
    """A weight is the part's value after such a move, over its square. Sets get the weight of the others."""
    loss, first = form.loss.loss, form.loss.links[0]
    unit = _RESIDUAL_SHARE * (_usual_size(form) if loss.is_absent else form.loss.deviation)
    squares = np.ones(form.size)
    for link in form.loss.links:
        squares[link.columns] = (
            link.squares if np.ndim(link.squares) and link.diagonal is None else _gain(link)
        )
    usual = (
        float(np.median(squares[form.x][squares[form.x] > 0]))
        if np.ndim(first.squares) and squares[form.x].any()
        else squares[0] or 1.0
    )
    squares[form.loss.links[-1].columns.stop :] = usual
    squares[squares == 0] = usual
    # Entries of w of this size each move the prediction by an equal share of the unit.
    sizes = unit * np.sqrt(form.loss.size / min(first.width, form.loss.size) / squares)
    move = sizes * np.resize(np.random.default_rng(0).standard_normal(min(form.size, 8191)), form.size)
    weights: list[Values] = [0.0 if loss.is_set else form.loss.usual_curvature]
    lengths, shapes = [unit * math.sqrt(form.loss.size)], [1.0]
    for part in form.parts[1:]:
        image = part.forward(move)
        shape = (
            _row_weights(part, sizes)
            if np.ptp(squares[form.x]) > 0 or not part.links[0].is_structured
            else 1.0
        )
        value = 0.0 if part.is_set or part.curvature else abs(part.value(part.nearest(part.origin + image)))
        if not value < 1e290 and form.is_own and type(part) is TermPart:
            raise ValueError("penalty has a weight so large that its value overflows; rescale it")
        if isinstance(part, LossPart) and not part.is_set:
            value = part.usual_curvature * inner(image, image) / 2
        elif isinstance(part, LinearPart):  # Its values at random cancel.
            value = part.variable_value(image, value)[1]
        energy = inner(image, shape * image)
        weights.append(part.curvature or (2 * value / energy if 0 < value < math.inf and energy else 0.0))
        lengths.append(norm(image))
        shapes.append(shape)
        weights[-1] *= 1.0 if part.curvature else shape
    energies = [float(np.mean(weight)) * length**2 for weight, length in zip(weights, lengths, strict=True)]
    level = energies[0] or max(energies) or 1.0
    for i, (length, shape) in enumerate(zip(lengths, shapes, strict=True)):
        if not energies[i]:
            # A few rows get their share of that energy, or they would be far stiffer than the rest.
            share = min(form.parts[i].size / first.width, 1.0) if i else 1.0
            weights[i] = share * level / (length**2 or 1.0) * shape
    return Scaling([weight if np.ndim(weight) else float(weight) for weight in weights], lengths, level)


def _usual_size(form: LiftedProblem) -> float:
    """Of an entry of x, where no loss tells: from the bounds and data of the other parts, or else 1."""
    sizes, ones = [np.zeros(0)], np.resize([1.0, -1.0, 1.0], form.size)
    for part in form.parts[1:]:
        gain = norm(part.forward(ones)) / math.sqrt(part.size) or 1.0
        centres = [piece.centre for piece in part.piecewise or ()] or [part.extent / math.sqrt(part.size)]
        sizes += [np.abs(np.ravel(centre)) / gain for centre in centres]
    slopes = sum(norm(part.c) for part in form.parts if isinstance(part, LinearPart))
    squares = sum(
        norm(part.gradient(part.forward(ones))) for part in form.parts if isinstance(part, QuadraticPart)
    )
    return usual_size(np.concatenate(sizes), np.array([slopes / (squares or math.inf)]))


def usual_size(*candidates: Array) -> float:
    """The median of the first of these sets of sizes that has any; 1 if none has.

    Zeros and infinities do not count. Where the sizes span too many decades to be meant, neither do those
    that look like rounding left in the data, or like a number that stands for infinity.
    """
    sets = [np.abs(each[np.isfinite(each) & (each != 0)]) for each in candidates]
    whole = np.concatenate(sets)
    if whole.size and whole.max() > _WIDEST * whole.min():
        plain = [each[(each > 1 / _WIDEST) & (each < _WIDEST)] for each in sets]
        sets = plain if any(each.size for each in plain) else sets
    return next(
        (float(np.partition(each, each.size // 2)[each.size // 2]) for each in sets if each.size), 1.0
    )


def _gain(link: Link) -> float:
    """‖Ke‖², but for a blur its response to the smooth arrays that it is applied to."""
    blur = link.structure.blur
    return blur.norm**2 if blur else 1.0 if link.diagonal is not None else float(link.squares)


def _row_weights(part: Part, sizes: Array) -> Values:
    """Those that would make the rows' moves alike, with a median of one."""
    link = part.links[0]
    if not part.separable or len(part.links) > 1:
        return 1.0
    sizes = sizes[link.columns] ** 2
    if link.is_identity:
        moves = sizes
    elif link.matrix is None:
        return 1.0
    else:
        moves = mapped(np.square, link.matrix) @ sizes
    lowest = np.min(moves, where=moves > 0, initial=moves.max())
    if moves.max() <= _UNEVEN * lowest:
        return 1.0
    return np.median(moves[moves > 0]) / np.maximum(moves, lowest)
