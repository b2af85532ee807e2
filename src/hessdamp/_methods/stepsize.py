"""The gradient step, of a fixed length or of one found by backtracking."""

import math

from .._core.arrays import Array, epsilon, norm
from .._penalties.function import Function

_TRIALS = 200


class FixedStep:
    def __init__(self, f: Function, s: float) -> None:
        assert f.grad is not None
        self.grad = f.grad
        self.s = s

    def descend(self, y: Array, safe: Array) -> tuple[Array, Array, Array]:
        """(y − s∇f(y), y, ∇f(y)). Backtracking may first pull y towards `safe`, where ∇f is finite."""
        gradient = self.grad(y)
        return y - self.s * gradient, y, gradient


class Backtracking(FixedStep):
    """Accepts s if the gradient is 1/s-Lipschitz between the two ends of the step.

    Such a step cannot pass the minimum on its line, so it lowers f. Unlike a test of values, this one needs
    no f and survives rounding near the optimum. The step grows again where f flattens, and waits twice as
    long after each growth that had to be taken back.
    """

    def __init__(self, f: Function, x0: Array) -> None:
        super().__init__(f, 1.0)
        self._calm, self._patience, self._grown = 0, 1, False
        gradient = self.grad(x0)
        if 0 < norm(gradient) < math.inf:
            self.s = 1e-3 * (norm(x0) or 1.0) / norm(gradient)
            for _ in range(40):
                if not self._change(x0 - 4 * self.s * gradient, gradient) <= 1:
                    break
                self.s *= 4
            self.descend(x0, x0)

    def _change(self, x: Array, gradient: Array) -> float:
        """s times the Lipschitz ratio over the step that ends at x."""
        return norm(self.grad(x) - gradient) / norm(gradient)

    def descend(self, y: Array, safe: Array) -> tuple[Array, Array, Array]:
        gradient = self.grad(y)
        for _ in range(_TRIALS):
            if math.isfinite(norm(gradient)):
                break
            y = (y + safe) / 2
            gradient = self.grad(y)
        slope = norm(gradient)
        if not 0 < slope < math.inf:
            return y - self.s * gradient, y, gradient
        if self._calm >= self._patience:
            self.s, self._calm, self._grown = 2 * self.s, 0, True
        for _ in range(_TRIALS):
            x = y - self.s * gradient
            change = self._change(x, gradient)
            # A step of the size of rounding measures noise, not curvature.
            if change <= 1 or (math.isfinite(change) and self.s * slope <= epsilon(y) * norm(y)):
                break
            self.s *= min(max(0.9 / change, 0.1), 0.7) if math.isfinite(change) else 0.1
            if self._grown:
                self._patience, self._grown = 2 * self._patience, False
            self._calm = 0
        self._calm = self._calm + 1 if 0 < change < 0.25 or (change == 0 and self.s < 1e30) else 0
        return x, y, gradient


def fixed_step(f: Function, step: float | None) -> float | None:
    """The step that was asked for, else 1/L; None if it has to be found by backtracking."""
    return step or (1 / f.lipschitz if f.lipschitz else None)


def stepper(f: Function, x0: Array, step: float | None = None) -> FixedStep:
    s = fixed_step(f, step)
    return Backtracking(f, x0) if s is None else FixedStep(f, s)
