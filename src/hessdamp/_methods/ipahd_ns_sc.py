"""IPAHD-NS-SC: IPAHD-SC on the Moreau envelope of a non-smooth function."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._core.arrays import Array
from .._penalties.function import Function
from .inner_prox import with_prox
from .ipahd_sc import IPAHD_SC
from .iterate import Iterate


@dataclass(frozen=True, kw_only=True)
class IPAHD_NS_SC(IPAHD_SC):
    """IPAHD for any μ-strongly convex f with a prox; two proxes a step. The answer is prox_{λf}(x_k).

        y_k     = x_k + (x_k − x_{k−1} + β√s/λ (x_k − prox_{λf}(x_k))) / (1 + 2√(μ's))
        x_{k+1} = (λ y_k + θ prox_{(λ + θ) f}(y_k)) / (λ + θ),    θ = (β√s + s) / (1 + 2√(μ's))

    μ' = μ/(1 + λμ) is the modulus of the envelope; with it, IPAHD_SC's conditions, rate and defaults apply.

    Attributes:
        beta, step: β and s.
        smoothing: λ; 1/μ by default.
    """

    smoothing: float | None = None

    def __post_init__(self) -> None:
        self._check_numbers(positive=("step", "smoothing"), non_negative=("beta",))

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        prox, lam = with_prox(f).prox, self._smoothing(f)
        assert prox is not None
        root, beta, h = self._constants(f)
        inertia = 1 / (1 + 2 * root * h)
        theta = inertia * (beta * h + h * h)
        x_old, x, p = x0, x0, prox(x0, lam)
        while True:
            y = x + inertia * (x - x_old + beta * h / lam * (x - p))
            x_old, x = x, (lam * y + theta * prox(y, lam + theta)) / (lam + theta)
            p = prox(x, lam)
            yield Iterate(x, p, (x - p) / lam)

    def _smoothing(self, f: Function) -> float:
        assert f.strong_convexity is not None
        return self.smoothing or 1 / f.strong_convexity

    def _check(self, f: Function) -> None:
        self._require(f, "prox", "grad")
        self._require_modulus(f)
