"""Bounds on the coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .base import Penalty


@dataclass(frozen=True, eq=False)
class Box(Penalty):
    """0 where lower ≤ x ≤ upper, and inf elsewhere. Each bound is a number or an array; `Box(0)` is x ≥ 0."""

    lower: Any = -np.inf
    upper: Any = np.inf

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


def _bound(name: str, value: Any, absent: float) -> Any:
    given = checks.numeric(name, absent if value is None else value)
    if given.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    bound = np.array(given, dtype=np.float64)
    if np.isnan(bound).any() or (bound == -absent).any():
        raise ValueError(f"{name} must not be NaN or {-absent}")
    bound.flags.writeable = False
    return bound if bound.ndim else float(bound)
