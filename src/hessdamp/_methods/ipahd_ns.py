"""IPAHD-NS: IPAHD on the Moreau envelope of a non-smooth function."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._core.arrays import Array
from .._penalties.function import Function
from .growth import term
from .inner_prox import with_prox
from .ipahd import IPAHD
from .iterate import Iterate


@dataclass(frozen=True, kw_only=True)
class IPAHD_NS(IPAHD):
    """IPAHD for any convex f with a prox; two proxes a step. The answer is prox_{λf}(x_k).

        μ_k     = λ(k + α) / (λ(k + α) + k (β_k √s + s b_k))
        y_k     = x_k + k/(k + α) (x_k − x_{k−1} + β_k √s/λ (x_k − prox_{λf}(x_k)))
        x_{k+1} = μ_k y_k + (1 − μ_k) prox_{(λ/μ_k) f}(y_k)

    Attributes:
        alpha, beta, b: As for IPAHD, whose growth conditions and rate apply.
        step: s; 100 λ by default.
        smoothing: λ.
    """

    smoothing: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_numbers(positive=("smoothing",))

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        prox, lam = with_prox(f).prox, self.smoothing
        assert prox is not None
        alpha, beta, b, h = self._growth(self._smooth(f))
        x_old, x, p, k = x0, x0, prox(x0, lam), 1
        while True:
            inertia, damping = k / (k + alpha), term("beta", beta, k) * h
            mu = lam / (lam + inertia * (damping + h * h * term("b", b, k)))
            y = x + inertia * (x - x_old + damping / lam * (x - p))
            x_old, x, k = x, mu * y + (1 - mu) * prox(y, lam / mu), k + 1
            p = prox(x, lam)
            yield Iterate(x, p, (x - p) / lam)

    def _smoothing(self, f: Function) -> float:
        return self.smoothing

    def _check(self, f: Function) -> None:
        self._require(f, "prox", "grad")
