"""Turn the `loss`, `sample_weight` and `intercept` arguments into a Loss."""

from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, constant, is_complex, namespace, on_host
from .base import Loss
from .custom import CustomLoss
from .huber import Huber, HuberLoss
from .intercept import WithIntercept
from .logistic import LogisticLoss
from .squared import SquaredLoss


def bind_loss(loss: Any, y: Array, sample_weight: Any, intercept: bool, columns: int) -> Loss:
    if isinstance(loss, str):
        checks.choice("loss", loss, ("squared", "logistic", "huber"))
        loss = Huber() if loss == "huber" else loss
    elif not isinstance(loss, Huber):
        return _custom(loss, y, sample_weight is not None or intercept)
    if loss != "squared" and is_complex(y):
        raise TypeError("loss must be 'squared' for complex data")
    weights = None if sample_weight is None else constant(_sample_weights(sample_weight, y, columns), y)
    bound: Loss
    if isinstance(loss, Huber):
        bound = HuberLoss(y, weights, loss.delta)
    elif loss == "logistic":
        bound = LogisticLoss(_signs(y), weights)
    else:
        bound = SquaredLoss(y, weights)
    if not intercept:
        return bound
    if not isinstance(y, np.ndarray):
        raise TypeError("intercept=True needs NumPy, SciPy or Dask arrays")
    if loss == "logistic":
        counted = (bound.y if weights is None else bound.y * weights).reshape(-1, columns)
        if not ((counted > 0).any(axis=0) & (counted < 0).any(axis=0)).all():
            raise ValueError("y holds one class only, so a logistic model has no finite intercept")
    return WithIntercept(bound, columns)


def _custom(loss: Any, y: Array, needs_more: bool) -> Loss:
    if not (callable(getattr(loss, "value", None)) and callable(getattr(loss, "gradient", None))):
        raise TypeError(
            "loss must be 'squared', 'logistic', 'huber', Huber(delta), or an object with "
            f"value(prediction, y) and gradient(prediction, y), not {type(loss).__name__}"
        )
    if needs_more:
        raise ValueError("sample_weight and intercept need one of the built-in losses")
    return CustomLoss(y, loss)


def _sample_weights(value: Any, y: Array, columns: int) -> Array:
    weights = checks.weights("sample_weight", on_host(value), allow_inf=False)
    shape = tuple(y.shape)
    if weights.shape == shape[:1]:
        weights = weights.reshape(-1, *[1] * (len(shape) - 1))
    elif weights.shape != shape and weights.ndim:
        raise ValueError(
            f"sample_weight has shape {weights.shape}; it needs {shape[:1]} or y's shape {shape}"
        )
    weights = np.array(np.broadcast_to(weights, shape), order="C")
    if not weights.reshape(-1, columns).any(axis=0).all():
        raise ValueError("sample_weight is zero for every observation")
    return weights


def _signs(y: Array) -> Array:
    xp = namespace(y)
    if bool(xp.all(xp.abs(y) == 1)):
        return y
    if bool(xp.all((y == 0) | (y == 1))):
        return 2 * y - 1
    raise ValueError("y must hold the labels -1 and +1, or 0 and 1, for the logistic loss")
