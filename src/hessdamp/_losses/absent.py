"""The loss of a sum that has none."""

import numpy as np

from .._core.arrays import Array
from .._core.piecewise import Piecewise
from .base import Nonsmooth


class NoLoss(Nonsmooth):
    """Zero everywhere, so its dual is zero too."""

    name = "none"
    is_absent = takes_complex = True
    usual_curvature = 0.0

    def value(self, prediction: Array) -> float:
        return 0.0

    def slack(self, prediction: Array, dual: Array) -> float:
        return np.inf if dual.any() else 0.0

    def piecewise(self) -> Piecewise:
        return Piecewise(self.y, 0.0, 0.0)
