"""A loss that the user wrote."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._core.arrays import Array, copy, inner, namespace
from .._core.gap import fenchel_slack, largest_finite
from .base import Loss


@runtime_checkable
class UserLoss(Protocol):
    def value(self, prediction: Any, y: Any, /) -> Any: ...

    def gradient(self, prediction: Any, y: Any, /) -> Any: ...


class CustomLoss(Loss):
    """Wraps an object with `value` and `gradient` of (prediction, y), and maybe `conjugate(dual, y)`."""

    name = "custom"
    by_rows = is_own = is_regression = False
    takes_complex = True
    max_curvature = None

    def __init__(self, y: Array, weights: Array | None, source: UserLoss) -> None:
        super().__init__(y, weights)
        self._source, self.has_conjugate = source, callable(getattr(source, "conjugate", None))
        if weights is not None and not isinstance(y, np.ndarray):
            raise TypeError("sample_weight with a loss of your own needs NumPy arrays")

    def value(self, prediction: Array) -> float:
        return self._summed(self._source.value, prediction)

    def gradient(self, prediction: Array) -> Array:
        xp = namespace(prediction)
        with np.errstate(all="ignore"):
            result = copy(
                xp.asarray(self._source.gradient(copy(prediction), copy(self.y)), dtype=prediction.dtype)
            )
        if result.shape != prediction.shape:
            raise ValueError(
                f"loss.gradient returned shape {result.shape}, but y has shape {prediction.shape}"
            )
        return result if self.weights is None else np.where(self.weights > 0, result, 0) * self.weights

    def curvature(self, prediction: Array) -> Array:
        """By a difference along the constant direction, which is all that an intercept needs."""
        width = 1e-6 * (float(np.abs(prediction).mean()) or 1.0)
        with np.errstate(invalid="ignore"):
            change = (self.gradient(prediction + width) - self.gradient(prediction)).real
        return np.maximum(change / width, 0)

    def slack(self, prediction: Array, dual: Array) -> float:
        return fenchel_slack(self.value(prediction), self._conjugate(dual), inner(dual, prediction))

    def feasible_scale(self, dual: Array) -> float:
        return largest_finite(lambda scale: self._conjugate(scale * dual))

    def _conjugate(self, dual: Array) -> float:
        return self._summed(self._source.conjugate, self._unweighted(dual))  # type: ignore[attr-defined]

    def _summed(self, function: Callable[[Array, Array], Any], points: Array) -> float:
        """NaN lies outside the domain. A sum gets its weights by one call for each of their values."""
        with np.errstate(all="ignore"):
            terms = function(copy(points), copy(self.y))
            if getattr(terms, "shape", ()) == points.shape:
                total = self._total(terms if self.weights is None else np.where(self.weights > 0, terms, 0))
            elif self.weights is None:
                total = float(terms)
            else:
                total = sum(weight * float(function(points[at], self.y[at])) for weight, at in self._classes)
        return math.inf if math.isnan(total) else total

    @cached_property
    def _classes(self) -> list[tuple[float, Any]]:
        """Each positive weight, and the rows that have it; or the entries, if it varies within rows."""
        assert self.weights is not None
        rows = self.weights.reshape(len(self.y), -1)
        weights = rows[:, 0] if (rows == rows[:, :1]).all() else self.weights
        order = np.argsort(weights, axis=None)
        values, starts = np.unique(weights.reshape(-1)[order], return_index=True)
        places = (np.unravel_index(part, weights.shape) for part in np.split(order, starts[1:]))
        return [(float(weight), at) for weight, at in zip(values, places, strict=True) if weight]


class FunctionLoss(CustomLoss):
    """Marks the `Function` of `minimize`, which is its one setting. The methods call it directly."""

    name = "function"
    is_opaque = True
