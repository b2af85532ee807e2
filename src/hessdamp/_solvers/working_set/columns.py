"""The columns in play, and the products with them, whatever way the matrix is stored."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._core.arrays import Array, Sparse
from ..._core.vectors import product


class Columns(ABC):
    """The matrix C of the chosen columns, in double precision. `weights` are per row, and None for ones.

    Costs are rough nanoseconds; they only choose between routes to the same answer.

    Attributes:
        shifts: What was subtracted from each column, which an intercept absorbs.
    """

    rough = False  # Whether `gram` is only approximate.

    def __init__(self, matrix: Sparse) -> None:
        self._matrix, self.rows = matrix, matrix.shape[0]
        self.indices, self.shifts = np.zeros(0, np.intp), np.zeros(0)

    @abstractmethod
    def change(self, kept: Array | None, new: Array) -> None:
        """Keep the columns at these positions, or all, and append the matrix's columns `new`."""

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """C x, for a vector or a matrix."""

    @abstractmethod
    def adjoint(self, r: Array, first: int = 0) -> Array:
        """Cᵀ r, from column `first` on."""

    def correlations(self, r: Array) -> Array:
        """Aᵀ r over all columns of the matrix, for a vector or a matrix."""
        return (r.T @ self._matrix).T if r.dtype == self._matrix.dtype else product(self._matrix.T, r)

    @abstractmethod
    def squares(self, weights: Array | None, first: int) -> Array:
        """The diagonal of Cᵀ diag(weights) C, from column `first` on."""

    @abstractmethod
    def gram(self, weights: Array | None, first: int) -> Array:
        """The rows of Cᵀ diag(weights) C from `first` on."""

    @abstractmethod
    def costs(self, first: int) -> tuple[float, float]:
        """Of `normal`, and of `gram`."""

    def crowding(self, weights: Array | None, diagonal: Array) -> Any:
        """A factor for each column by which its step should be shorter than its own curvature allows."""
        return 1.0

    def normal(self, weights: Array | None, x: Array) -> Array:
        """Cᵀ diag(weights) C x."""
        image = self.forward(x)
        return self.adjoint(image if weights is None else (image.T * weights).T)
