"""A loss tied to its data."""

from abc import ABC, abstractmethod

import numpy as np

from .._core.arrays import Array, namespace


class Loss(ABC):
    """ℓ(prediction) = Σ weights·φ(prediction, y), smooth and convex. `weights` is None for all ones."""

    quadratic = False
    has_conjugate = True
    max_curvature: float | None = 1.0  # Of φ, before weights.

    def __init__(self, y: Array, weights: Array | None) -> None:
        self.y = y
        self.weights = weights

    @abstractmethod
    def value(self, prediction: Array) -> float: ...

    @abstractmethod
    def gradient(self, prediction: Array) -> Array: ...

    @abstractmethod
    def curvature(self, prediction: Array) -> Array:
        """The diagonal of the Hessian."""

    @abstractmethod
    def slack(self, prediction: Array, dual: Array) -> float:
        """ℓ(prediction) + ℓ*(dual) − ⟨dual, prediction⟩, summed from terms that are each non-negative."""

    def feasible_scale(self, dual: Array) -> float:
        """The largest factor up to 1 that brings `dual` into the domain of ℓ*."""
        return 1.0

    def _weighted(self, terms: Array) -> Array:
        return terms if self.weights is None else self.weights * terms

    def _unweighted(self, dual: Array) -> Array:
        """A dual point is zero wherever the weight is, so any divisor serves there."""
        if self.weights is None:
            return dual
        xp = namespace(dual)
        return dual / xp.where(self.weights > 0, self.weights, xp.ones_like(self.weights))

    def _total(self, terms: Array) -> float:
        if isinstance(terms, np.ndarray):
            return float(self._weighted(terms).sum(dtype=np.float64))
        xp = namespace(terms)
        return float(xp.sum(self._weighted(terms), dtype=xp.float64))
