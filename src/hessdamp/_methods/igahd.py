"""IGAHD, the inertial gradient algorithm with Hessian damping."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._core import checks
from .._core.arrays import Array, inner
from .._penalties.function import Function
from .base import PaperMethod, Point
from .iterate import Iterate
from .stepsize import fixed_step, stepper
from .theory import ROUNDING, Guarantee, broken

_DAMPING = 1.5  # The default β/√s.
_MOST_DAMPING = 1.9


@dataclass(frozen=True, kw_only=True)
class IGAHD(PaperMethod):
    """The inertial gradient algorithm with Hessian damping; two gradients a step.

        y_k     = x_k + (1 − α/k)(x_k − x_{k−1}) − β√s (∇f(x_k) − ∇f(x_{k−1})) − (β√s/k) ∇f(x_{k−1})
        x_{k+1} = y_k − s ∇f(y_k)

    The error is O(1/k²) if α ≥ 3, 0 ≤ β < 2√s and s ≤ 1/L.

    Attributes:
        alpha: The viscous damping α.
        beta: The Hessian damping β; 1.5√s by default. While backtracking it is held to at most 1.9√s.
        step: s; by default 1/L, or found by backtracking if the function has no `lipschitz`.
        restart: Go back to k = 1 whenever a step runs uphill. Often much faster; not covered by the theorem.
        smoothing: Work on the Moreau envelope f_λ with this λ, for which L = 1/λ; the answer is then
            prox_{λf}(x_k). A function with a prox and no gradient is treated so by default, with λ = 1.
    """

    alpha: float = 3.1
    beta: float | None = None
    step: float | None = None
    restart: bool = False
    smoothing: float | None = None

    def __post_init__(self) -> None:
        self._check_numbers(positive=("step", "smoothing"), non_negative=("alpha", "beta"))
        checks.flag("restart", self.restart)

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        f = self._smooth(f)
        step = stepper(f, x0, self.step)
        backtracking = fixed_step(f, self.step) is None
        x, g, k = x0, step.grad(x0), 1
        while True:
            if k == 1:
                x_old, g_old = x, g
            damping = self._beta(step.s) * math.sqrt(step.s)
            if backtracking:
                damping = min(damping, _MOST_DAMPING * step.s)
            y = x + (1 - self.alpha / k) * (x - x_old) - damping * (g - g_old) - damping / k * g_old
            x_old, g_old = x, g
            x, _, g_y = step.descend(y, x)
            g = step.grad(x)
            yield Iterate(x, x, g)
            k = 1 if self.restart and inner(g_y, x - x_old) > 0 else k + 1

    def _beta(self, s: float) -> float:
        return _DAMPING * math.sqrt(s) if self.beta is None else self.beta

    def _smoothing(self, f: Function) -> float | None:
        return self.smoothing or (1.0 if f.grad is None else None)

    def _check(self, f: Function) -> None:
        self._require(f, "grad", "prox")
        if self.smoothing is not None:
            self._require(f, "prox", hint=" to apply smoothing")

    def _theorem(self, f: Function) -> Guarantee:
        f = self._smooth(f)
        s = fixed_step(f, self.step)
        conditions = {"alpha ≥ 3": self.alpha >= 3}
        if s is not None:
            conditions[f"beta < 2√step = {2 * math.sqrt(s):.6g}"] = self._beta(s) < 2 * math.sqrt(s)
            if f.lipschitz is not None:
                conditions[f"step ≤ 1/lipschitz = {1 / f.lipschitz:.6g}"] = s * f.lipschitz <= ROUNDING
        if (refusal := broken(conditions)) is not None:
            return refusal
        if s is None or f.lipschitz is None:
            return Guarantee(None, "step ≤ 1/lipschitz cannot be checked without the function's lipschitz")
        # The proof needs (t(r − 1) + 1)² ≤ t(t − 1) at t = k/(α − 1); this is the root of that quadratic.
        r = self._beta(s) / math.sqrt(s)
        t = 2 / max(1 - 2 * r + math.sqrt(1 + 4 * r), 1e-16)
        return Guarantee(True, ", ".join(conditions), "O(1/k²)", math.ceil(t * (self.alpha - 1)), 1.0)

    def _energy(self, f: Function, k: int, before: Point, now: Point) -> tuple[float, float]:
        if self.alpha == 1:
            raise ValueError("the energy divides by alpha − 1, so alpha must not be 1")
        s = self._fixed(fixed_step(self._smooth(f), self.step))
        t = (k - 1) / (self.alpha - 1)
        v = before.offset + t * (now.offset - before.offset + self._beta(s) * math.sqrt(s) * before.gradient)
        return t * t, inner(v, v) / (2 * s)
