"""Beck and Teboulle's FISTA."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._arrays import Array, inner
from .._function import Function
from .base import Iterate, Method


@dataclass(frozen=True, kw_only=True)
class FISTA(Method):
    """Nesterov's accelerated gradient method; on the envelope of `solve` it is FISTA."""

    restart: bool = False

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        assert f.grad is not None and f.lipschitz is not None
        x, y, t = x0, x0, 1.0
        while True:
            gradient = f.grad(y)
            x_old, x = x, y - gradient / f.lipschitz
            yield Iterate(x, y, gradient)
            if self.restart and inner(gradient, x - x_old) > 0:
                t = 1.0
            t_old, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
            y = x + (t_old - 1) / t * (x - x_old)
