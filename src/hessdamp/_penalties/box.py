"""Bounds on the coefficients."""

from dataclasses import dataclass

import numpy as np

from .._core import checks
from .._core.arrays import Array, Values, is_complex, zero_like
from .base import Penalty
from .separable import Separable
from .term import Term, per_coefficient


@dataclass(frozen=True, eq=False)
class Box(Penalty):
    """0 where lower ≤ x ≤ upper, and inf elsewhere. Each bound is a number or an array; `Box(0)` is x ≥ 0."""

    lower: Values = -np.inf
    upper: Values = np.inf
    _is_norm = False

    def __post_init__(self) -> None:
        lower, upper = _bound("lower", self.lower, -np.inf), _bound("upper", self.upper, np.inf)
        try:
            crossed = np.greater(lower, upper)
        except ValueError:
            raise ValueError(f"lower has shape {np.shape(lower)} but upper has {np.shape(upper)}") from None
        if crossed.any():
            where = f" at entry {int(crossed.argmax())}" if crossed.ndim else ""
            raise ValueError(f"lower exceeds upper{where}, so the box is empty")
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)

    def _argument(self) -> Array | None:
        shape = np.broadcast_shapes(np.shape(self.lower), np.shape(self.upper))
        return zero_like(shape, float) if shape else None

    def _bind(self, like: Array) -> Term:
        sides = ("lower", self.lower), ("upper", self.upper)
        lower, upper = (per_coefficient(name, np.asarray(side), tuple(like.shape)) for name, side in sides)
        box = Separable(like, 0.0, lower, upper)
        if box.bounded and is_complex(like):
            raise TypeError("Box needs a real unknown; pass real=True to ask for one from complex data")
        return box


def _bound(name: str, value: Values, absent: float) -> Values:
    given = checks.numeric(name, absent if value is None else value)
    if given.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    bound = np.array(given, dtype=np.float64)
    if np.isnan(bound).any() or (bound == -absent).any():
        raise ValueError(f"{name} must not be NaN or {-absent}")
    bound.flags.writeable = False
    return bound if bound.ndim else float(bound)
