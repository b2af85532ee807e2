"""The prox of any smooth loss, by Newton's method."""

import numpy as np

from .._core.arrays import Array, Product, Values, inner
from .._core.rounding import EPS, allowance
from .._linalg.krylov import conjugate_gradients
from .base import Loss

_MOST_STEPS = 60


def smooth_prox(loss: Loss, v: Array, step: Values, z: Array) -> Array:
    """From a z at which the loss is finite, and to a share of the distance from there."""

    def total(point: Array) -> float:
        return loss.value(point) + inner(point - v, (point - v) / step) / 2

    value, first = total(z), 0.0
    for _ in range(_MOST_STEPS):
        gradient = loss.gradient(z) + (z - v) / step
        diagonal = np.nan_to_num(loss.curvature(z)) + 1 / step
        move = -gradient / diagonal
        if loss.couples:
            move = _coupled_move(loss.hessian(z), step, diagonal, gradient)
        fall = -inner(gradient, move)
        first = first or fall
        for _ in range(_MOST_STEPS):
            if (lower := total(z + move)) <= value + 1e-4 * inner(gradient, move) + 8 * allowance(value):
                break
            move /= 3
        else:
            break
        z, value = z + move, lower
        if not fall > max((1e-5 if loss.is_own else 1e-10) * first, EPS**1.5 * abs(value)):
            break
    return z


def _coupled_move(hessian: Product, step: Values, diagonal: Array, gradient: Array) -> Array:
    return conjugate_gradients(lambda d: hessian(d) + d / step, lambda r: r / diagonal, -gradient, 1e-4, 30)
