"""The objective, the dual point and the gap at the compiled path's current x."""

import math

from ..._core.arrays import Array
from ..._core.vectors import largest, solve_small
from ..._jit import inlined, subroutine
from ..._losses.compiled import evaluate, hessian, slack
from ..._losses.packed import Packed
from .bound import rounding_of, shrunk_gap
from .products import assign, block, dot, total
from .space import (
    CANCELLED,
    CORRELATION,
    CURVATURE,
    DECREMENT,
    DOWN,
    DUAL,
    GRADIENT,
    LAM,
    LENGTH,
    LOSS,
    MEMBERS,
    NORM,
    PER_DOWN,
    PER_UP,
    PREDICTION,
    RIDGE,
    SCORE,
    SPARE,
    SQUARE,
    UP,
    Space,
    X,
)


@subroutine
def measure(data: Packed, space: Space) -> float:
    """The objective, given the prediction."""
    values = space.values
    values[LOSS], values[CANCELLED] = evaluate(
        data, space.rows[PREDICTION], space.rows[GRADIENT], space.state
    )
    return objective_of(space)


@subroutine
def objective_of(space: Space) -> float:
    """With the loss last measured."""
    entries, values, norm, square = space.entries, space.values, 0.0, 0.0
    for id_ in space.ids[space.intercepts : space.counts[MEMBERS]]:
        x = entries[X, id_]
        norm += abs(x) * (entries[UP, id_] if x > 0 else entries[DOWN, id_] if x < 0 else 0.0)
        square += x * x
    values[NORM], values[SQUARE] = values[LAM] * norm, values[RIDGE] * square / 2
    return values[LOSS] + values[NORM] + values[SQUARE]


@subroutine
def balance(data: Packed, space: Space) -> None:
    """The dual point: the gradient as Newton's step on the intercepts would leave it, with sums of zero."""
    gradient, dual, spare = space.rows[GRADIENT], space.rows[DUAL], space.rows[SPARE]
    count, system, masses = space.intercepts, space.system, space.state[0]
    space.values[DECREMENT] = 0.0
    if not count:
        assign(dual, gradient)
        return
    for k in range(count):
        system[k, count] = system[count, k] = total(block(space, gradient, k))
    if count == 1:
        step = system[0, 1] = system[0, 1] / (total(masses) + 1e-300)
        for i in range(dual.size):
            dual[i] = gradient[i] - step * masses[i]
    else:  # Each row's Hessian is diag(m) − m mᵀ/weight. It ignores a shift of all classes, which is fixed.
        for k in range(count):
            own = block(space, masses, k)
            for i in range(own.size):
                spare[i] = own[i] / (data.weights[i] + 1e-300)
            for other in range(k):
                system[k, other] = system[other, k] = -dot(block(space, masses, other), spare)
        for k in range(count):
            system[k, k] = 0.0
            system[k, k] = 1e-300 - total(system[k, :count])
        system[0, 0] *= 2
        solve_small(system, count)
        for k in range(count):
            block(space, spare, k)[:] = system[k, count]
        hessian(data, space.state, spare, dual)
        for i in range(dual.size):
            dual[i] = gradient[i] - dual[i]
    for k in range(count):
        space.values[DECREMENT] += system[k, count] * system[count, k] / 2


@inlined
def score_of(entries: Array, id_: int, correlation: float) -> float:
    """The weight below which this correlation moves its coefficient from zero."""
    return max(0.0, correlation * entries[PER_DOWN, id_], -correlation * entries[PER_UP, id_])


@subroutine
def highest_score(space: Space, of_all: bool) -> float:
    """Over the weight: of the members, or of all coefficients."""
    entries, ridge, top = space.entries, space.values[RIDGE], 0.0
    if of_all:
        for id_ in range(entries.shape[1]):
            entries[SCORE, id_] = score_of(entries, id_, entries[CORRELATION, id_] + ridge * entries[X, id_])
        return largest(entries[SCORE]) / space.values[LAM]
    for id_ in space.ids[: space.counts[MEMBERS]]:
        top = max(top, score_of(entries, id_, entries[CORRELATION, id_] + ridge * entries[X, id_]))
    return top / space.values[LAM]


@subroutine
def gap_of(data: Packed, space: Space, score: float) -> float:
    """With the dual point shrunk by this score."""
    entries, values, z, dual = space.entries, space.values, space.rows[PREDICTION], space.rows[DUAL]
    scale, pairing, size = 1 / max(score, 1.0), 0.0, 0.0
    for place in range(space.counts[MEMBERS]):
        id_ = space.ids[place]
        term = entries[X, id_] * entries[CORRELATION, id_]
        pairing += abs(term) if place < space.intercepts else term
        size += (entries[X, id_] * entries[LENGTH, id_]) ** 2
    terms = values[LOSS] * (1 + math.sqrt(z.size) / 16) + values[CANCELLED] + values[NORM] + values[SQUARE]
    size = math.sqrt(size) + math.sqrt(dot(z, z))
    rounding = rounding_of(terms, size, math.sqrt(dot(dual, dual)), values[CURVATURE])
    loss_slack = slack(data, space.rows[GRADIENT], space.state, dual, scale)
    return shrunk_gap(values[LOSS], loss_slack, values[NORM], values[SQUARE], pairing, scale, rounding)
