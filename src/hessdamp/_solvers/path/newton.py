"""A step for a dense matrix: minimise a quadratic model whose Hessian is formed anew only when that pays."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.rounding import EPS
from ..._jit import subroutine, view
from ..._losses.compiled import hessian
from ..._losses.packed import COX, Packed
from ..working_set.active_set import FALL, POINT, RISE, SLOPE, WORK_ROWS, settle_signs
from .members import dismiss
from .point import measure, objective_of
from .products import add_column, assign, block, dense_column, dot, locate, predict
from .space import (
    CANCELLED,
    CORRELATION,
    CORRELATION_BEFORE,
    DOWN,
    FACTORED,
    FORMED,
    LAM,
    MEMBERS,
    RIDGE,
    ROUND,
    SPARE,
    UP,
    WASTE,
    WORK,
    X_BEFORE,
    Space,
    X,
)

_START, _TREND = WORK_ROWS, WORK_ROWS + 1


class Hessian(NamedTuple):
    gram: Array
    factor: Array
    order: Array
    work: Array
    state: Array  # The loss's, where the Hessian was taken.
    images: Array  # The loss's Hessian times three columns.

    @classmethod
    def empty(cls, space: Space, side: int) -> "Hessian":
        square = side, (side + 7) // 16 * 16 + 8  # Rows a power of two apart would evict each other.
        work = np.empty((WORK_ROWS + 2, square[1]))
        images = np.zeros((3, space.rows.shape[1]))
        return cls(
            np.empty(square), np.empty(square), np.empty(side, np.intp), work, space.state.copy(), images
        )


@subroutine
def newton_step(data: Packed, space: Space, model: Hessian, trend: float) -> bool:
    """False if there are too many members. With a `trend`, that share of the last move is expected again."""
    entries, counts, values, work = space.entries, space.counts, space.values, model.work
    rows, count, idle = space.ones.size, counts[MEMBERS], 0
    for id_ in space.ids[:count]:
        idle += entries[X, id_] == 0
    step_cost = count * (0.5 * rows + 0.3 * count) + 5 * space.rows.shape[1] + 1000
    renewal = count * (
        0.05 * count * rows + space.rows.shape[1] * (8 if data.kind == COX else 1) + 0.04 * count**2
    )
    if values[WASTE] * step_cost > renewal or idle > count // 2 + 30 or count > len(model.gram):
        dismiss(space, 0.9 * values[LAM])
        count, counts[FORMED], values[WASTE] = counts[MEMBERS], 0, 0.0
        if count > len(model.gram):
            return False
    if not counts[FORMED]:
        counts[FACTORED] = 0
        for row in range(len(model.state)):
            assign(model.state[row], space.state[row])
    _extend(data, space, model)
    counts[WORK] += step_cost
    for place in range(count):
        id_, is_free = space.ids[place], place < space.intercepts
        x = work[_START, place] = entries[X, id_]
        work[POINT, place] = x - (space.system[place, space.classes] if is_free else 0.0)
        work[_TREND, place] = trend * (x - entries[X_BEFORE, id_])
        now, earlier = entries[CORRELATION, id_], entries[CORRELATION_BEFORE, id_]
        work[SLOPE, place] = (1 + trend) * now - trend * earlier
        work[SLOPE, place] += 0.0 if is_free else values[RIDGE] * x
        work[RISE, place] = values[LAM] * entries[UP, id_]
        work[FALL, place] = values[LAM] * entries[DOWN, id_]
    if trend:  # The slope is then right at the extrapolated point, even if the Hessian is old.
        for place in range(count):
            work[SLOPE, place] -= dot(work[_TREND, :count], model.gram[place])
    if not counts[ROUND]:
        assign(entries[CORRELATION_BEFORE], entries[CORRELATION])
        for id_ in space.ids[:count]:
            entries[X_BEFORE, id_] = entries[X, id_]
    for place in range(space.intercepts):  # The ridge spares them, and one at zero must still count.
        model.gram[place, place] -= values[RIDGE]
        work[POINT, place] += 1e-300
    counts[FACTORED] = settle_signs(
        model.gram,
        model.factor,
        model.order,
        work,
        count,
        counts[FACTORED],
        values[RIDGE],
        1e-12,
        0.0,
        20 * count,
    )[0]
    for place in range(space.intercepts):
        model.gram[place, place] += values[RIDGE]
    before, length = objective_of(space), 1.0
    ceiling = before + 16 * EPS * (before + values[CANCELLED])
    while True:
        for place in range(count):
            start, end = work[_START, place], work[POINT, place]
            entries[X, space.ids[place]] = start if not length else end - (1 - length) * (end - start)
        predict(space, None)
        if measure(data, space) <= ceiling or not length:
            return True
        length = length / 3 if length > 1e-9 else 0.0
        values[WASTE] = math.inf


@subroutine
def _extend(data: Packed, space: Space, model: Hessian) -> None:
    """Add the Gram matrix's rows for new members: three against four at a time, to fill the registers."""
    gram, ids, count, spare = model.gram, space.ids, space.counts[MEMBERS], space.rows[SPARE]
    for first in range(space.counts[FORMED], count, 3):
        last = min(first + 3, count) - 1
        for place in range(first, last + 1):
            spare[:] = 0.0
            add_column(space, None, ids[place], 1.0, spare)
            hessian(data, model.state, spare, model.images[place - first])
        for k in range(space.classes):
            u, v = block(space, model.images[0], k), block(space, model.images[1], k)
            w = block(space, model.images[2], k)
            a = b = c = d = waiting = 0
            for place in range(last + 1):
                if locate(space, ids[place])[0] == k:
                    a, b, c, d = (place, a, b, c) if waiting else (place, place, place, place)
                    waiting += 1
                if waiting == 4 or (waiting and place == last):
                    sums, waiting = _twelve_products(space, (a, b, c, d), u, v, w), 0
                    for row in range(first, last + 1):
                        for other, value in zip((a, b, c, d), sums[row - first]):  # noqa: B905
                            gram[row, other] = gram[other, row] = value
        space.counts[WORK] += spare.size * (10 + last // 4)
    space.counts[FORMED] = count


@subroutine
def _twelve_products(space: Space, places: tuple[int, ...], u: Array, v: Array, w: Array) -> Any:
    a, b = _column(space, places[0]), _column(space, places[1])
    c, d = _column(space, places[2]), _column(space, places[3])
    ua = ub = uc = ud = va = vb = vc = vd = wa = wb = wc = wd = 0.0
    for i in range(u.size):
        ua, va, wa = ua + u[i] * a[i], va + v[i] * a[i], wa + w[i] * a[i]
        ub, vb, wb = ub + u[i] * b[i], vb + v[i] * b[i], wb + w[i] * b[i]
        uc, vc, wc = uc + u[i] * c[i], vc + v[i] * c[i], wc + w[i] * c[i]
        ud, vd, wd = ud + u[i] * d[i], vd + v[i] * d[i], wd + w[i] * d[i]
    return (ua, ub, uc, ud), (va, vb, vc, vd), (wa, wb, wc, wd)


@view
def _column(space: Space, place: int) -> Array:
    return dense_column(space, locate(space, space.ids[place])[1])
