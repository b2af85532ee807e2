"""The l1 norm."""

from dataclasses import dataclass
from typing import Any

from .._core import checks
from .base import Penalty


@dataclass(frozen=True, eq=False)
class L1(Penalty):
    """lam Σ w_i |x_i|.

    `weights` has one entry for each coefficient or each row of x. A weight of 0 leaves its coefficient
    unpenalised, and inf holds it at zero.
    """

    lam: float
    weights: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))
        if self.weights is not None:
            object.__setattr__(self, "weights", checks.weights("weights", self.weights))
