"""A loss that the user wrote."""

import math
from typing import Any, Protocol, runtime_checkable

from .._core.arrays import Array, copy, namespace
from .base import Loss


@runtime_checkable
class UserLoss(Protocol):
    def value(self, prediction: Any, y: Any, /) -> Any: ...

    def gradient(self, prediction: Any, y: Any, /) -> Any: ...


class CustomLoss(Loss):
    """Wraps an object with `value(prediction, y)` and `gradient(prediction, y)`. It gives no gap."""

    name = "custom"
    by_rows = is_own = has_conjugate = is_regression = False
    takes_complex = True
    max_curvature = None

    def __init__(self, y: Array, weights: Array | None, source: UserLoss) -> None:
        super().__init__(y, weights)
        self._source = source

    def value(self, prediction: Array) -> float:
        total = float(self._source.value(copy(prediction), copy(self.y)))
        if math.isnan(total):
            raise ValueError("loss.value returned NaN")
        return total

    def gradient(self, prediction: Array) -> Array:
        xp = namespace(prediction)
        result = copy(
            xp.asarray(self._source.gradient(copy(prediction), copy(self.y)), dtype=prediction.dtype)
        )
        if result.shape != prediction.shape:
            raise ValueError(
                f"loss.gradient returned shape {result.shape}, but y has shape {prediction.shape}"
            )
        if not bool(xp.all(xp.isfinite(result))):
            raise ValueError("loss.gradient returned NaN or inf")
        return result

    def curvature(self, prediction: Array) -> Array:
        raise TypeError("a loss object of your own gives no curvature")

    def slack(self, prediction: Array, dual: Array) -> float:
        return math.inf


class FunctionLoss(CustomLoss):
    """Marks the `Function` of `minimize`, which is its one setting. The methods call it directly."""

    name = "function"
    is_opaque = True
