"""The Euclidean norm."""

from dataclasses import dataclass

import numpy as np

from .._core import checks
from .._core.arrays import Array, size
from .base import Penalty
from .group import Grouped
from .separable import Separable
from .term import Term


@dataclass(frozen=True)
class L2(Penalty):
    """lam ‖x‖, not squared. Unlike `SquaredL2`, a large enough lam makes all of x exactly zero."""

    lam: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))

    def _bind(self, like: Array) -> Term:
        return Grouped(like, np.zeros(size(like), np.intp), np.array([self.lam]), Separable(like))
