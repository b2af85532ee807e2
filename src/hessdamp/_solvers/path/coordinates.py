"""Coordinate descent on the loss's quadratic model, with a weighted copy of the members' sparse columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._jit import exact_subroutine, inlined, subroutine
from ..._losses.packed import COX, SQUARED, Packed
from .products import block, dot, locate, sparse_dot
from .space import DOWN, GRADIENT, LAM, MEMBERS, PREDICTION, RIDGE, UP, Space

_SHORT = 12  # Entries. Short columns are often alike, which slows descent, but repeating them costs little.
_DAMPING = 1.4  # Long columns share a direction, along which full steps would chase each other.
_MEAN, _CURVATURE, _INVERSE, _RISE, _FALL, ROOT = range(6)  # The rows of `local`,
_RESIDUAL, _FIRST_RESIDUAL, _COUPLING = range(3)  # and of `lines`.


class Copy(NamedTuple):
    values: Array
    rows: Array
    starts: Array  # For each member,
    local: Array  # as are the columns of this.
    cuts: Array  # Where the members of each class and length begin.
    spare: Array
    roots: Array  # Of each prediction's weight, and their inverses.
    lines: Array

    @classmethod
    def empty(cls, space: Space) -> "Copy":
        """Memory is taken only as members come."""
        entries, count = space.matrix.size * space.classes, space.ids.size
        columns = np.empty(entries), np.empty(entries, np.uint32), np.empty(count + 1, np.uint64)
        places = np.empty(space.classes * (_SHORT + 1) + 1, np.intp), np.empty(count, np.intp)
        by_row = np.empty((2, space.rows.shape[1])), np.empty((3, space.ones.size))
        return cls(*columns, np.empty((6, count)), *places, *by_row)


@subroutine
def arrange(space: Space, index: Any, copy: Copy) -> None:
    """Sort the members by class and length, which makes the ends of the loops over them predictable."""
    members, cuts = space.ids[space.intercepts : space.counts[MEMBERS]], copy.cuts
    cuts[:] = 0
    for place in range(members.size):
        copy.spare[place] = members[place]
        cuts[_bucket(space, index[1], members[place])] += 1
    cuts[0] += space.intercepts
    for bucket in range(1, cuts.size):
        cuts[bucket] += cuts[bucket - 1]
    for place in range(members.size - 1, -1, -1):
        id_ = copy.spare[place]
        bucket = _bucket(space, index[1], id_)
        cuts[bucket] -= 1
        space.ids[cuts[bucket]], space.places[id_] = id_, cuts[bucket]


@inlined
def _bucket(space: Space, starts: Array, id_: int) -> int:
    k, j = locate(space, id_)
    return k * (_SHORT + 1) + min(np.int64(starts[j + 1] - starts[j]), _SHORT)


@exact_subroutine
def reweigh(data: Packed, space: Space, index: Any, copy: Copy) -> None:
    (rows, starts), local, at = index, copy.local, np.uint64(0)
    for k in range(space.classes):
        roots, mass = block(space, copy.roots[0], k), _take_roots(data, space, copy, k)
        for place in range(copy.cuts[k * (_SHORT + 1)], copy.cuts[(k + 1) * (_SHORT + 1)]):
            id_, mean, square = space.ids[place], 0.0, 0.0
            copy.starts[place] = at
            for entry in range(starts[id_ - k * space.width], starts[id_ - k * space.width + 1]):
                root = roots[rows[entry]]
                value = root * space.matrix[entry]
                copy.values[at], copy.rows[at], at = value, rows[entry], at + np.uint64(1)
                mean, square = mean + root * value, square + value * value
            curvature = max(square - mean * mean / mass, 1e-10 * square) + space.values[RIDGE] + 1e-300
            curvature *= _DAMPING if at - copy.starts[place] >= _SHORT else 1.0
            local[_MEAN, place], local[_CURVATURE, place] = mean, curvature
            local[_INVERSE, place], local[ROOT, place] = 1 / curvature, math.sqrt(curvature)
            local[_RISE, place] = space.values[LAM] * space.entries[UP, id_]
            local[_FALL, place] = space.values[LAM] * space.entries[DOWN, id_]
    copy.starts[space.counts[MEMBERS]] = at
    local[ROOT, : space.intercepts] = 0.0


@subroutine
def _take_roots(data: Packed, space: Space, copy: Copy, k: int) -> float:
    """Of class k's curvatures, which are kept from vanishing. Returns `_mass`."""
    gradient, masses = block(space, space.rows[GRADIENT], k), block(space, space.state[0], k)
    roots, inverses = block(space, copy.roots[0], k), block(space, copy.roots[1], k)
    coupled = 1.0 * (space.classes > 1)
    floor = 0.0 if data.kind == SQUARED else 0.02
    for i in range(roots.size):
        own = masses[i] * (1 - coupled * masses[i] / (data.weights[i] + 1e-300))
        roots[i] = math.sqrt(max(own, floor * abs(gradient[i]), 1e-200))
        inverses[i] = 1 / roots[i]
    return _mass(data, space, roots)


@inlined
def _mass(data: Packed, space: Space, roots: Array) -> float:
    """The intercept's curvature; infinite if there is none, and the loss does not ignore a constant."""
    return dot(roots, roots) if space.intercepts or data.kind == COX else math.inf


@subroutine
def descend_once(data: Packed, space: Space, copy: Copy, x: Array) -> float:
    """Move the members' x, and the prediction. The result is the largest slope met, over its cost."""
    residual, first, coupling = copy.lines[_RESIDUAL], copy.lines[_FIRST_RESIDUAL], copy.lines[_COUPLING]
    coupling[:], error = 0.0, 0.0
    for k in range(space.classes):
        gradient, masses = block(space, space.rows[GRADIENT], k), block(space, space.state[0], k)
        roots, inverses = block(space, copy.roots[0], k), block(space, copy.roots[1], k)
        for i in range(residual.size):
            residual[i] = first[i] = (gradient[i] - masses[i] * coupling[i]) * inverses[i]
        per_mass, cuts = 1 / _mass(data, space, roots), copy.cuts[k * (_SHORT + 1) :]
        shift = -dot(residual, roots) * per_mass
        for last in (cuts[_SHORT + 1], cuts[_SHORT]):
            shift, worst = _pass(copy, x, cuts[0], last, shift, per_mass, space.values[RIDGE])
            error = max(error, worst)
        z = block(space, space.rows[PREDICTION], k)
        for i in range(z.size):
            residual[i] = (residual[i] - first[i]) * inverses[i] + shift
            z[i] += residual[i]
        for i in range(z.size if k + 1 < space.classes else 0):  # What the later classes feel of this move.
            coupling[i] += residual[i] * masses[i] / (data.weights[i] + 1e-300)
        if space.intercepts:
            x[k] += shift
    return error


@exact_subroutine
def _pass(
    copy: Copy, x: Array, first: int, last: int, shift: float, per_mass: float, ridge: float
) -> tuple[float, float]:
    """The intercept's `shift` follows every move."""
    values, rows, local, residual, error = copy.values, copy.rows, copy.local, copy.lines[_RESIDUAL], 0.0
    for place in range(np.uint64(first), np.uint64(last)):
        start, stop = copy.starts[place], copy.starts[place + np.uint64(1)]
        slope = (
            sparse_dot(values, rows, start, stop, residual) + shift * local[_MEAN, place] + ridge * x[place]
        )
        pull = local[_CURVATURE, place] * x[place] - slope
        cost = local[_RISE + (pull < 0), place]
        beyond = abs(pull) - cost
        new = math.copysign(beyond, pull) * local[_INVERSE, place] if beyond > 1e-12 * cost else 0.0
        change = new - x[place]
        if change:
            x[place], shift = new, shift - change * local[_MEAN, place] * per_mass
            error = max(error, abs(change) * local[_CURVATURE, place] / cost)
            for entry in range(start, stop):
                residual[rows[entry]] += change * values[entry]
    return shift, error
