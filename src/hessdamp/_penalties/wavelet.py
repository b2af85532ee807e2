"""Sparsity in an orthogonal wavelet basis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core import checks
from .._core.arrays import Array, Sizes, Values
from ..operators._base import products_of
from ..operators._wavelet import Wavelet, coarse_band
from .base import Penalty
from .separable import Separable
from .term import Directions, Implicit, Summand, Term


@dataclass(frozen=True)
class WaveletL1(Penalty):
    """lam Σ |detail coefficients of x| in an orthogonal wavelet basis; the coarsest band is not penalised.

    `wavelet`, `level` and `axes` are those of `operators.Wavelet`.
    """

    lam: float
    wavelet: str = "db4"
    level: int | None = None
    axes: Sizes | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))

    def _bind(self, like: Array) -> Term:
        return WaveletDetails(like, self) if self.lam else Separable(like)


class WaveletDetails(Term):
    def __init__(self, like: Array, penalty: WaveletL1) -> None:
        if not isinstance(like, np.ndarray):
            raise TypeError("WaveletL1 needs NumPy arrays")
        transform = Wavelet(like.shape, penalty.wavelet, penalty.level, penalty.axes)
        self._transform = transform
        self._coarse, (self._analyse, self._synthesise) = coarse_band(transform), products_of(transform)
        self._details = Separable(like, np.where(self._coarse, 0.0, penalty.lam))

    def value(self, x: Array, inside: bool = False) -> float:
        return self._details.value(self._analyse(x))

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        return self._synthesise(self._details.prox(self._analyse(v), step))

    def gauge(self, v: Array, exact: bool = False) -> float:
        return self._details.gauge(self._analyse(v))

    @cached_property
    def directions(self) -> Directions:
        coarse, everywhere = self._coarse, np.ones(np.count_nonzero(self._coarse), bool)

        def expand(amounts: Array) -> Array:
            coefficients = np.zeros(coarse.shape, amounts.dtype)
            coefficients[coarse] = amounts.reshape(-1)
            return self._synthesise(coefficients)

        shape = coarse.size, everywhere.size
        basis = Implicit(shape, expand, lambda v: self._analyse(v.reshape(coarse.shape))[coarse])
        return Directions(basis, everywhere, everywhere, lambda x: everywhere)

    def summands(self, like: Array) -> list[Summand]:
        return [Summand(self._details, like, self._transform)]
