"""IGAHD-SC: the gradient algorithm for strongly convex functions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._core.arrays import Array, inner
from .._penalties.function import Function, require_function
from .base import PaperMethod, Point
from .iterate import Iterate
from .stepsize import fixed_step, stepper
from .theory import ROUNDING, Guarantee, linear_rate


@dataclass(frozen=True, kw_only=True)
class IGAHD_SC(PaperMethod):
    """IGAHD for a μ-strongly convex f; one gradient a step.

        x_{k+1} = x_k + ((1 − √(μs))(x_k − x_{k−1}) − β√s (∇f(x_k) − ∇f(x_{k−1})) − s ∇f(x_k)) / (1 + √(μs))

    The defaults are practical, and lie outside the theorem. `IGAHD_SC.proved(f)` gives settings inside it,
    which are slower than gradient descent.

    Attributes:
        beta: β; √s by default.
        step: s; by default 1/L, or found by backtracking if the function has no `lipschitz`.
    """

    beta: float | None = None
    step: float | None = None
    _needs_modulus = True

    def __post_init__(self) -> None:
        self._check_numbers(positive=("step",), non_negative=("beta",))

    @classmethod
    def proved(cls, f: Function) -> "IGAHD_SC":
        """The largest β that the theorem allows for f, and with it the largest s."""
        cls()._check(require_function(f))
        cls()._require(f, "lipschitz", hint=" for its proved setting")
        assert f.strong_convexity and f.lipschitz
        mu, lipschitz, root = f.strong_convexity, f.lipschitz, math.sqrt(f.strong_convexity)
        beta = root / (8 * lipschitz)
        excess, square = lipschitz - mu, lipschitz * (2 * beta * mu + root / 2)
        return cls(beta=beta, step=(root / (excess + math.sqrt(excess**2 + 2 * square * root))) ** 2)

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        assert f.strong_convexity is not None
        step, backtracking = stepper(f, x0, self.step), fixed_step(f, self.step) is None
        x_old, x, g_old, g = x0, x0, step.grad(x0), step.grad(x0)
        while True:
            s = min(step.s, 1 / f.strong_convexity) if backtracking else step.s
            damping, root = self._beta(s) * math.sqrt(s), math.sqrt(f.strong_convexity * s)
            if backtracking:
                damping = min(damping, s)
            move = ((1 - root) * (x - x_old) - damping * (g - g_old) - s * g) / (1 + root)
            x_old, g_old = x, g
            _, x, g = step.descend(x + move, x)  # Backtracking tries its step out from the new point.
            yield Iterate(x, x, g)

    def _beta(self, s: float) -> float:
        return math.sqrt(s) if self.beta is None else self.beta

    def _check(self, f: Function) -> None:
        self._require(f, "grad", hint="; with a prox alone use IPAHD_NS_SC")
        self._require_modulus(f)

    def _review(self, f: Function) -> None:
        if self.beta is None and self.step is None:  # The defaults are known to lie outside the theorem.
            self._check(f)
        else:
            super()._review(f)

    def _theorem(self, f: Function) -> Guarantee:
        s, mu, lipschitz = fixed_step(f, self.step), f.strong_convexity, f.lipschitz
        if s is None or mu is None or lipschitz is None:
            return Guarantee(None, "the conditions cannot be checked without the function's lipschitz")
        beta, root, h = self._beta(s), math.sqrt(mu), math.sqrt(s)
        most = (root / (2 * s) + mu / h) / (2 * beta * mu + 1 / h + root / 2)
        conditions = {
            f"beta ≤ √μ/(8L) = {root / (8 * lipschitz):.6g}": 8 * beta * lipschitz <= root * ROUNDING,
            "L ≤ (√μ/(2s) + μ/√s) / (2βμ + 1/√s + √μ/2)": lipschitz <= most * ROUNDING,
        }
        return linear_rate(conditions, root * h)

    def _energy(self, f: Function, k: int, before: Point, now: Point) -> tuple[float, float]:
        assert f.strong_convexity is not None
        s = self._fixed(fixed_step(f, self.step))
        v = math.sqrt(f.strong_convexity) * before.offset + (now.offset - before.offset) / math.sqrt(s)
        v = v + self._beta(s) * before.gradient
        return 1.0, inner(v, v) / 2
