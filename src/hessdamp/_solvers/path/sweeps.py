"""A step for a sparse matrix: sweeps of coordinate descent, each extrapolated by Anderson's method."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.rounding import EPS
from ..._core.vectors import solve_small
from ..._jit import subroutine
from ..._losses.packed import SQUARED, Packed
from .coordinates import ROOT, Copy, arrange, descend_once, reweigh
from .point import measure, objective_of
from .products import add_column, assign, dot, predict
from .space import (
    CANCELLED,
    CAUTION,
    CORRELATION,
    CORRELATION_BEFORE,
    MEMBERS,
    NORM,
    PREDICTION,
    ROUND,
    WASTE,
    WORK,
    X_BEFORE,
    Space,
    X,
)

_DEPTH = 5
# Further rows: where a sweep began, and the way from its end to the blend.
_START, _BLEND = _DEPTH, _DEPTH + 1
_MOST_SWEEPS = 60
_REWEIGH_EVERY = 8


class Sweeps(NamedTuple):
    """The first three hold a row for each of the latest sweeps."""

    ends: Array
    moves: Array
    predictions: Array
    products: Array  # Of the moves.
    system: Array
    before: Array  # The prediction at the weight before.
    copy: Copy

    @classmethod
    def empty(cls, space: Space) -> "Sweeps":
        count, length, small = space.ids.size, space.rows.shape[1], (_DEPTH, _DEPTH + 1)
        shapes = (_DEPTH + 2, count), (_DEPTH, count), (_DEPTH + 2, length), small, small, (length,)
        return cls._make((*map(np.empty, shapes), Copy.empty(space)))


@subroutine
def sweep_on(data: Packed, space: Space, index: Any, model: Sweeps, trend: float, tol: float) -> None:
    """Until the gap promises to meet tol. With a `trend`, that share of the last move is made first."""
    entries, values, z = space.entries, space.values, space.rows[PREDICTION]
    if not space.counts[ROUND]:
        _extrapolate(data, space, index, model, trend)
    arrange(space, index, model.copy)
    ids, start, objective = space.ids[: space.counts[MEMBERS]], model.ends[_START], objective_of(space)
    known, is_stale, spent, stride = 0, True, 0, 64.0
    for sweep in range(_MOST_SWEEPS):
        slot = known % _DEPTH
        end, move = model.ends[slot, : ids.size], model.moves[slot, : ids.size]
        for place in range(ids.size):
            start[place] = end[place] = entries[X, ids[place]]
        assign(model.predictions[_START], z)
        if is_stale or (sweep % _REWEIGH_EVERY == 0 and data.kind != SQUARED):
            reweigh(data, space, index, model.copy)
        error = descend_once(data, space, model.copy, end)
        for place in range(ids.size):
            entries[X, ids[place]] = end[place]
            move[place] = (end[place] - start[place]) * model.copy.local[ROOT, place]
        assign(model.predictions[slot], z)
        known, is_stale = known + 1, False
        ceiling = objective + 16 * EPS * (objective + values[CANCELLED])
        share = _blend(space, model, min(known, _DEPTH), slot, stride)
        objective, length = math.inf, 1.0
        for attempt in range(3 if share else 0):  # Among columns that are nearly alike, a blend goes too far.
            first_zero = _go_towards(space, index, model, slot, share)
            objective = measure(data, space)
            if share > 1:
                stride = min(4 * stride, 1e9) if objective <= ceiling else max(stride / 8, 4.0)
                known = 0
            if objective <= ceiling or first_zero >= share:
                break
            share = first_zero if attempt else math.sqrt(first_zero * share)
            known = 0
        while not objective <= ceiling and length:
            length = (length / 3 if length > 1e-9 else 0.0) if known < 0 else 1.0
            for place in range(ids.size):
                back = (1 - length) * (end[place] - start[place])
                entries[X, ids[place]] = end[place] - back if length else start[place]
            for i in range(z.size):
                z[i] = length * model.predictions[slot, i] + (1 - length) * model.predictions[_START, i]
            objective, is_stale = measure(data, space), length < 1
            known = known if objective <= ceiling and not share else -1
        known = max(known, 0)
        values[WASTE] += 1
        spent += 3 * np.int64(model.copy.starts[ids.size]) + 20 * ids.size + 8 * z.size
        # While sweeps cost little beside a check of all columns, they may as well make sure of passing it.
        is_cheap = spent < (space.matrix.size + 8 * space.width) * space.classes // 2
        if (
            error * values[NORM] * values[CAUTION] <= tol * objective * (0.03 if is_cheap else 1)
            or not length
        ):
            break
    space.counts[WORK] += spent
    predict(space, index)
    measure(data, space)


@subroutine
def _extrapolate(data: Packed, space: Space, index: Any, model: Sweeps, trend: float) -> None:
    entries, z, before = space.entries, space.rows[PREDICTION], objective_of(space)
    ids = space.ids[: space.counts[MEMBERS]]
    for i in range(z.size):
        z[i], model.before[i] = z[i] + trend * (z[i] - model.before[i]) if trend else z[i], z[i]
    for place in range(ids.size):
        x = entries[X, ids[place]]
        ahead = x + trend * (x - entries[X_BEFORE, ids[place]])
        if ahead and ahead * x <= 0 and place >= space.intercepts:
            add_column(space, index, ids[place], -ahead, z)
            ahead = 0.0
        entries[X, ids[place]], entries[X_BEFORE, ids[place]] = ahead, x
    if trend and not measure(data, space) <= before * 1.001:
        for id_ in ids:
            entries[X, id_] = entries[X_BEFORE, id_]
        assign(z, model.before)
        measure(data, space)
    assign(entries[CORRELATION_BEFORE], entries[CORRELATION])


@subroutine
def _blend(space: Space, model: Sweeps, count: int, latest: int, stride: float) -> float:
    """Blend the sweeps' ends so that their moves cancel best. The result is how far to go that way.

    If they do not cancel, the sweeps drift along a flat valley, and a long `stride` follows it.
    """
    members, system = space.counts[MEMBERS], model.system
    for a in range(count):
        product = dot(model.moves[a, :members], model.moves[latest])
        model.products[a, latest] = model.products[latest, a] = product
    for a in range(count):
        assign(system[a], model.products[a, :count])
        system[a, a], system[a, count] = system[a, a] * (1 + 1e-12), 1.0
    solve_small(system, count)
    whole = 0.0
    for a in range(count):
        whole += system[a, count]
    if count < 2 or not 0 < whole < math.inf:
        return 0.0
    drifts = count == _DEPTH and whole * model.products[latest, latest] < 1.1
    x, z = model.ends[_BLEND, :members], model.predictions[_BLEND]
    x[:], z[:] = 0.0, 0.0
    for a in range(count):
        share = -1.0 * (a == (latest + 1) % _DEPTH) if drifts else system[a, count] / whole
        for place in range(members):
            x[place] += share * (model.ends[a, place] - model.ends[latest, place])
        for i in range(z.size):
            z[i] += share * (model.predictions[a, i] - model.predictions[latest, i])
    return stride if drifts else 1.0


@subroutine
def _go_towards(space: Space, index: Any, model: Sweeps, latest: int, share: float) -> float:
    """From the latest sweep's end, a share of the way to the blend, but within the signs of that end.

    The result is the share at which the first coefficient reaches zero.
    """
    z, first_zero = space.rows[PREDICTION], share
    for i in range(z.size):
        z[i] = model.predictions[latest, i] + share * model.predictions[_BLEND, i]
    for place in range(space.counts[MEMBERS]):
        end, change = model.ends[latest, place], model.ends[_BLEND, place]
        x = end + share * change
        if x and x * end <= 0 and place >= space.intercepts:
            add_column(space, index, space.ids[place], -x, z)
            x, first_zero = 0.0, min(first_zero, -end / change if end else 0.1 * share)
        space.entries[X, space.ids[place]] = x
    return first_zero
