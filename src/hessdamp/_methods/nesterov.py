"""Nesterov's accelerated gradient steps, for FISTA and for a prox that has to be computed."""

import math
from collections.abc import Iterator

from .._core.arrays import Array, inner
from .._penalties.function import Function
from .iterate import Iterate
from .stepsize import stepper


def next_weight(t: float) -> float:
    return (1 + math.sqrt(1 + 4 * t * t)) / 2


def accelerated(f: Function, x0: Array, restart: bool) -> Iterator[Iterate]:
    step = stepper(f, x0)
    x, y, t = x0, x0, 1.0
    while True:
        x_old = x
        x, y, gradient = step.descend(y, x)
        yield Iterate(x, y, gradient)
        if restart and inner(gradient, x - x_old) > 0:
            t = 1.0
        t_old, t = t, next_weight(t)
        y = x + (t_old - 1) / t * (x - x_old)
