"""A prox for a function that offers only its gradient."""

import dataclasses
import math

from .._core.arrays import Array, epsilon, norm
from .._penalties.function import Function
from .nesterov import accelerated

_RELATIVE_ERROR = 1e-11  # Of the distance that the prox moves its argument.
_MOST_STEPS = 100_000


def with_prox(f: Function) -> Function:
    return f if f.prox is not None else dataclasses.replace(f, prox=_InnerProx(f))


class _InnerProx:
    """Minimises step·f(x) + ½‖x − v‖², starting from the last answer, which is known to be in f's domain."""

    def __init__(self, f: Function) -> None:
        self._f = f
        self._asked: tuple[Array | None, float] = (None, 0.0)
        self._latest: Array | None = None
        self._rounding = 0.0

    def __call__(self, v: Array, step: float) -> Array:
        if self._latest is None or v is not self._asked[0] or step != self._asked[1]:
            self._latest = self._solve(v, step, v if self._latest is None else self._latest)
            self._asked = v, step
        return self._latest

    def _solve(self, v: Array, step: float, start: Array) -> Array:
        grad = self._f.grad
        assert grad is not None
        # Backtracking, even if L is known: with a long step, the local curvature is what counts.
        inner = Function(grad=lambda x: x - v + step * grad(x))
        # Near a minimiser at zero, the noise in a gradient need not shrink with x.
        self._rounding = max(self._rounding, 2 * epsilon(v) * norm(v))
        best, lowest, mark, marked_at, x_old = start, math.inf, math.inf, 0, start
        for k, (x, _, gradient) in enumerate(accelerated(inner, start, restart=True)):
            # The inner problem is 1-strongly convex, so its gradient bounds the distance to its solution.
            error = norm(gradient)
            if error < lowest:
                best, lowest = x, error
            if error < (0.5 if norm(x - x_old) <= self._rounding else 1) * mark:  # Creeping is not progress.
                mark, marked_at = error, k
            close = error <= _RELATIVE_ERROR * norm(x - v) + 2 * epsilon(v) * norm(v)
            if close or k > min(2 * marked_at + 50, _MOST_STEPS) or math.isnan(error):
                break
            x_old = x
        return best
