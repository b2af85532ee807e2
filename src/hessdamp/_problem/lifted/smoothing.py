"""A lifted problem that smooths y itself: a loss on entries, norms of first differences, and bounds."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, is_complex
from ..._core.piecewise import Piecewise
from ..._penalties.term import FieldShape, Term
from .form import LiftedProblem
from .parts import TermPart

_AT_BOUND = 1e-6  # Of the range of x: a few rounding units of the sweeps, which work in single precision.


class Smoothing(NamedTuple):
    """Clipping x to the range of the data shortens every difference and every residual, so a minimiser lies
    between `lowest` and `highest`.

    Attributes:
        place: That of the norms among the parts.
        loss: Of x, with no slope where a mask hides y.
    """

    place: int
    norms: FieldShape
    loss: Piecewise
    bounds: tuple[float, float]
    lowest: float
    highest: float


class Roughness(NamedTuple):
    """A penalty that is norms of first differences, at this `place` among the parts, and constant bounds."""

    place: int
    norms: FieldShape
    bounds: tuple[float, float]


def roughness_of(form: LiftedProblem) -> Roughness | None:
    bounds, found = (-math.inf, math.inf), []
    if form.x.stop != form.size:
        return None
    for place, part in enumerate(form.parts[1:], 1):
        if not isinstance(part, TermPart) or part.columns != form.x:
            return None
        term, link = part.term, part.links[0]
        is_gradient = link.structure.differences and part.like.ndim > link.like.ndim
        if part.is_identity and term.is_set and (each := term.entrywise) and each.uniform:
            bounds = max(bounds[0], each.lower), min(bounds[1], each.upper)
        elif is_gradient and (norms := _norms(term)):
            found.append((place, norms))
        else:
            return None
    return Roughness(*found[0], bounds) if len(found) == 1 and bounds[0] <= bounds[1] else None


def smoothing_of(form: LiftedProblem) -> Smoothing | None:
    if not ((found := roughness_of(form)) and (loss := loss_on_entries(form))):
        return None
    return Smoothing(
        found.place, found.norms, loss, found.bounds, *np.clip(range_of(loss), *found.bounds).tolist()
    )


def completed(form: LiftedProblem, w: Array, duals: list[Array]) -> list[Array]:
    """With duals of the loss and the bounds that balance the field. A smoothing's gap needs none."""
    if duals[0].any() or not (smoothing := form.derived(smoothing_of)):
        return duals
    duals, loss = list(duals), smoothing.loss
    total = -form.parts[smoothing.place].links[0].adjoint(duals[smoothing.place])
    duals[0] = total.clip(loss.lower, loss.upper)
    if form.home:
        # Where a bound holds, the loss has its own slope, and the bound takes the rest.
        margin, residual = _AT_BOUND * (smoothing.highest - smoothing.lowest), w - loss.centre
        is_held = (w <= smoothing.bounds[0] + margin) | (w >= smoothing.bounds[1] - margin)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.clip(residual / loss.softness, loss.lower, loss.upper)
        duals[0] = np.where(is_held & (np.abs(residual) > margin), slope, duals[0])
        duals[form.home] = np.where(is_held, total - duals[0], 0.0)
    return duals


def loss_on_entries(form: LiftedProblem) -> Piecewise | None:
    """The loss as a finite function of a real x, if A is the identity or a mask."""
    link = form.loss.links[0]
    if (
        len(form.loss.links) > 1
        or link.diagonal is None
        or is_complex(link.like)
        or form.loss.is_curved
        or form.loss.loss.is_absent
        or form.loss.domain
    ):
        return None
    if not (pieces := form.loss.piecewise):
        return None
    (loss,) = pieces
    if link.is_identity:
        return loss
    lower, upper = (np.where(link.diagonal, side, 0.0) for side in (loss.lower, loss.upper))
    return loss._replace(lower=lower, upper=upper)


def range_of(loss: Piecewise) -> tuple[float, float]:
    """Of the data that count."""
    seen = np.less(loss.lower, loss.upper)
    centres = loss.centre if seen.all() or not seen.any() else loss.centre[seen]
    return float(centres.min()), float(centres.max())


def _norms(term: Term) -> FieldShape | None:
    each = term.entrywise
    if each and each.uniform and not each.bounded:
        return FieldShape(each.strength, False)
    return term.field_shape
