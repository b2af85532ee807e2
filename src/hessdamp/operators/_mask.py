"""Keep some entries."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._core.arrays import Array, Sparse
from ._base import Operator, Structure
from ._support import checked_mask


class Mask(Operator):
    """Keep the entries where `known` is True and set the others to zero. The shape stays."""

    def __init__(self, known: ArrayLike) -> None:
        self._known = checked_mask("known", known)
        self.input_shape = self.output_shape = self._known.shape
        self._structure = Structure(norm_is_tight=True, mask=self._known)
        self.norm = float(self._known.any())

    def _forward(self, x: Array) -> Array:
        return np.multiply(x, self._known)

    def _adjoint(self, y: Array) -> Array:
        return self._forward(y)

    def _entries(self) -> Sparse:
        return scipy.sparse.diags_array(self._known.reshape(-1).astype(float), format="csr")
