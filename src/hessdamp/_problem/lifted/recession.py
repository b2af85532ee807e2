"""Whether a sum has no minimiser: its objective falls without end along a ray, or its loss for ever."""

import math

import numpy as np

from ..._core.arrays import Array, inner, norm
from ..recession import can_grow
from .direct import Direct
from .feasible import LinearConstraints
from .form import Lifted, LiftedProblem
from .parts import Part, QuadraticPart

_MOST_UNKNOWNS, _MOST_ENTRIES = 1000, 2**23
_STEEPEST_FLAT = 1e-6  # A slope below this share of its terms may be an error of the direction.
_FAR = 2.0**40  # Times the size of Kw: from there a function looks like its asymptotes.


class LiftedRecession:
    worth_asking_after = 8

    def __init__(self, form: LiftedProblem) -> None:
        self._form = form

    @classmethod
    def of(cls, form: LiftedProblem) -> "LiftedRecession | None":
        is_small = form.size <= _MOST_UNKNOWNS and form.size * form.rows <= _MOST_ENTRIES
        on_x = [part for part in form.parts[1:] if part.is_identity and part.columns == form.x]
        is_held = any(not np.any(part.rises | part.falls) for part in on_x)
        is_held |= any(part.is_curved for part in form.parts[1:])
        if (
            form.loss.loss.no_minimum
            and form.is_own
            and not form.floor
            and not form.has_quadratic
            and is_small
            and not is_held
        ):
            return cls(form)
        return None

    def __call__(self, x: Array, has_converged: bool) -> str:
        form = self._form
        first, *blocks = (
            block if isinstance(block, np.ndarray) else block.toarray()
            for block in form.derived(Direct).blocks
        )
        units = np.linalg.norm(first, axis=0)
        units[units == 0] = units.max() or 1.0
        margins, may_grow = form.loss.loss.margins()
        rows = margins @ (first / units)
        level, limits = [rows[~may_grow]], [np.empty((0, form.size))]
        for part, block in zip(form.parts[1:], blocks, strict=True):
            rises, falls = (np.broadcast_to(side, part.size) for side in (part.rises, part.falls))
            block = block / units
            block /= np.linalg.norm(block, axis=1, keepdims=True) + 1e-300
            level.append(block[~(rises | falls)])
            limits += [block[rises & ~falls], -block[falls & ~rises]]
        if can_grow(rows[may_grow], np.vstack(level), np.vstack(limits)):
            return form.loss.loss.no_minimum
        return ""


def falls_along(form: Lifted, w: Array, ray: Array) -> bool:
    """Whether the objective falls without end from w, along a direction near this one.

    The direction is first moved into the cone on which no part has an infinite slope.
    """
    direct = form.derived(Direct)
    blocks, limits = list(direct.blocks), [_finite_cone(part) for part in form.parts]
    if (hessian := direct.equations.quadratic) is not None:
        blocks, limits = [*blocks, hessian], [*limits, (0.0, 0.0)]
    ray = ray / (norm(ray) or math.inf)
    direction = LinearConstraints(blocks, limits, form.size).met_near(ray)
    if direction is None or not norm(direction - ray) < 0.5:
        return False
    slopes = [_slope(part, part.forward(w), part.forward(direction)) for part in form.parts]
    return sum(slope for slope, _ in slopes) < -_STEEPEST_FLAT * sum(size for _, size in slopes)


def _finite_cone(part: Part) -> tuple[Array | float, Array | float]:
    """Bounds on the entries of a direction along which the part has a finite slope far out."""
    if isinstance(part, QuadraticPart) and not part.separable:
        return -math.inf, math.inf  # Its Hessian is a block of its own.
    if (slopes := part.slopes or (part.domain.slopes if part.domain else None)) is None:
        return (0.0, 0.0) if part.domain else (-math.inf, math.inf)
    lower, upper = slopes
    return np.where(lower == -np.inf, 0.0, -np.inf), np.where(upper == np.inf, 0.0, np.inf)


def _slope(part: Part, z: Array, move: Array) -> tuple[float, float]:
    """Its slope far out along a move within that cone, and the same if nothing in it cancelled."""
    if part.slopes:
        lower, upper = (np.nan_to_num(side, posinf=0.0, neginf=0.0) for side in part.slopes)
        each = (move > 0) * upper + (move < 0) * lower
        return inner(each, move), inner(np.abs(each), np.abs(move))
    if part.is_set or isinstance(part, QuadraticPart) or not move.any():
        return 0.0, 0.0
    length = _FAR * (1 + norm(z)) / norm(move)
    slope = abs(part.value(part.nearest(z + length * move))) / length
    return slope, slope
