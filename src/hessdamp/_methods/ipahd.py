"""IPAHD, the inertial proximal algorithm with Hessian damping."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._core import checks
from .._core.arrays import Array, inner
from .._penalties.function import Function
from .base import PaperMethod, Point
from .growth import Coefficient, Growth, term
from .inner_prox import with_prox
from .iterate import Iterate
from .theory import Guarantee


@dataclass(frozen=True, kw_only=True)
class IPAHD(PaperMethod):
    """The inertial proximal algorithm with Hessian damping, for a differentiable f; one prox a step.

        μ_k     = k/(k + α) (β_k √s + s b_k)
        y_k     = x_k + k/(k + α) (x_k − x_{k−1} + β_k √s ∇f(x_k))
        x_{k+1} = prox_{μ_k f}(y_k)

    Under the growth conditions the error is O(1/δ_k), with δ_k about s b_k k²: a growing b_k is faster.
    Without the function's `prox`, each one is computed from its gradient.

    Attributes:
        alpha: The viscous damping α.
        beta: The Hessian damping β_k, a number or a function of k; √s/2 by default.
        b: The time scale b_k, a number or a function of k.
        step: s, which may be of any length; by default 100/L, or 1 if the function has no `lipschitz`.
    """

    alpha: float = 4.0
    beta: Coefficient | None = None
    b: Coefficient = 1.0
    step: float | None = None

    def __post_init__(self) -> None:
        numbers = tuple(name for name in ("beta", "b") if not callable(getattr(self, name)))
        self._check_numbers(positive=("step",), non_negative=("alpha", *numbers))
        if self.b == 0:
            checks.number("b", self.b, strict=True)

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        prox = with_prox(f).prox
        assert prox is not None and f.grad is not None
        alpha, beta, b, h = self._growth(f)
        x_old, x, k = x0, x0, 1
        g = f.grad(x0)
        while True:
            inertia, damping = k / (k + alpha), term("beta", beta, k) * h
            mu = inertia * (damping + h * h * term("b", b, k))
            y = x + inertia * (x - x_old + damping * g)
            x_old, k = x, k + 1
            x = prox(y, mu) if mu else y
            g = f.grad(x)
            yield Iterate(x, x, g)

    def _growth(self, f: Function) -> Growth:
        h = math.sqrt(self.step or (100 / f.lipschitz if f.lipschitz else 1.0))
        return Growth(self.alpha, h / 2 if self.beta is None else self.beta, self.b, h)

    def _check(self, f: Function) -> None:
        self._require(f, "grad", hint="; with a prox alone use IPAHD_NS")

    def _theorem(self, f: Function) -> Guarantee:
        return self._growth(self._smooth(f)).guarantee()

    def _energy(self, f: Function, k: int, before: Point, now: Point) -> tuple[float, float]:
        growth = self._growth(self._smooth(f))
        damping = term("beta", growth.beta, k) * growth.h
        v = (self.alpha - 1) * now.offset + k * (now.offset - before.offset + damping * now.gradient)
        return growth.delta(k), inner(v, v) / 2
