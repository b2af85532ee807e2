"""The l1 norm."""

from dataclasses import dataclass
from typing import Any

from .. import _checks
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
        object.__setattr__(self, "lam", _checks.number("lam", self.lam))
        if self.weights is not None:
            object.__setattr__(self, "weights", _checks.weights("weights", self.weights))
