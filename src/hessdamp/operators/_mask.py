"""Keep some entries."""

from typing import Any

import numpy as np

from .._core.arrays import Array
from ._base import Operator
from ._support import checked_mask


class Mask(Operator):
    """Keep the entries where `known` is True and set the others to zero. The shape stays."""

    def __init__(self, known: Any) -> None:
        self._known = checked_mask("known", known)
        self.input_shape = self.output_shape = self._known.shape
        self.norm = float(self._known.any())

    def _forward(self, x: Array) -> Array:
        return np.multiply(x, self._known)

    def _adjoint(self, y: Array) -> Array:
        return self._forward(y)
