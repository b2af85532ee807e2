"""IPAHD-SC: the proximal algorithm for strongly convex functions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._core.arrays import Array, inner
from .._penalties.function import Function
from .base import PaperMethod, Point
from .inner_prox import with_prox
from .iterate import Iterate
from .theory import ROUNDING, Guarantee, linear_rate


@dataclass(frozen=True, kw_only=True)
class IPAHD_SC(PaperMethod):
    """IPAHD for a differentiable, μ-strongly convex f; one prox a step.

        y_k     = x_k + (x_k − x_{k−1} + β√s ∇f(x_k)) / (1 + 2√(μs))
        x_{k+1} = prox_{θf}(y_k),    θ = (β√s + s) / (1 + 2√(μs))

    The error falls like q^k, q = 1/(1 + √(μs)/2), if √s ≤ β ≤ 1/(2√μ).

    Attributes:
        beta: β; by default 1/(2√μ), the most that the theorem allows.
        step: s; by default β², likewise.
    """

    beta: float | None = None
    step: float | None = None
    _needs_modulus = True

    def __post_init__(self) -> None:
        self._check_numbers(positive=("step",), non_negative=("beta",))

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        prox = with_prox(f).prox
        assert prox is not None and f.grad is not None
        root, beta, h = self._constants(f)
        inertia = 1 / (1 + 2 * root * h)
        x_old, x, g = x0, x0, f.grad(x0)
        while True:
            y = x + inertia * (x - x_old + beta * h * g)
            x_old, x = x, prox(y, inertia * (beta * h + h * h))
            g = f.grad(x)
            yield Iterate(x, x, g)

    def _constants(self, f: Function) -> tuple[float, float, float]:
        """√μ, β and √s for the function that the method works on."""
        root = math.sqrt(self._smooth(f).strong_convexity or math.nan)
        beta = 1 / (2 * root) if self.beta is None else self.beta
        return root, beta, math.sqrt(self.step) if self.step else beta or 1 / (2 * root)

    def _check(self, f: Function) -> None:
        self._require(f, "grad", hint="; with a prox alone use IPAHD_NS_SC")
        self._require_modulus(f)

    def _theorem(self, f: Function) -> Guarantee:
        root, beta, h = self._constants(f)
        conditions = {
            f"beta ≤ {1 / (2 * root):.6g}": 2 * root * beta <= ROUNDING,
            "√step ≤ beta": h <= beta * ROUNDING,
        }
        return linear_rate(conditions, root * h)

    def _energy(self, f: Function, k: int, before: Point, now: Point) -> tuple[float, float]:
        root, beta, h = self._constants(f)
        v = root * now.offset + (now.offset - before.offset) / h + beta * now.gradient
        return 1.0, inner(v, v) / 2
