"""Newton's model of the loss in some columns, as a small least-squares problem."""

from functools import cached_property

import numpy as np
import scipy

from ..._core.arrays import Array, Sparse
from ..._problem.data_term import DataTerm
from ..._problem.linear_map import Matrix
from .summary import Summary


class Quadratic:
    """The model around `point`. The intercept, if there is one, follows x at its best value."""

    def __init__(self, point: Array, at: Summary, columns: Array, lengths: Array, intercept: bool) -> None:
        self._point, self._columns, self._lengths = point, columns, lengths[columns]
        coupling, corner = at.hessian[-1, :-1], at.hessian[-1, -1]
        inverse = 1 / corner if intercept and corner > 0 else 0.0
        self._shift, self._follow = -inverse * at.gradient[-1], -inverse * coupling
        self._hessian = at.hessian[:-1, :-1] + np.outer(coupling, self._follow)
        self._gradient = at.gradient[columns] + coupling * self._shift
        # A column that is constant to rounding has no curvature of its own.
        flat = self._hessian.diagonal() <= 1e-26 * corner * (self._lengths / lengths[-1]) ** 2
        self._hessian[flat] = self._hessian[:, flat] = 0

    def point_at(self, x: Array) -> Array:
        x = x.reshape(-1)
        return np.append(x, self._point[-1] + self._shift + self._follow @ self._move(x))

    def least_squares(self, zero: Array) -> DataTerm:
        """The ½‖y − Ax‖² that is the model up to a constant. Other columns of A are zero."""
        root, inverse = self._factors
        y = root @ self._point[self._columns] - inverse @ self._gradient
        height, width = root.shape
        if width == zero.size:
            matrix = np.asfortranarray(root)
        else:
            places = np.repeat(np.arange(height), width), np.tile(self._columns, height)
            matrix = scipy.sparse.csc_array((root.reshape(-1), places), shape=(height, zero.size))
        return DataTerm(Matrix(matrix, zero, y, 1), y)

    def settled(self, x: Array, basis: Sparse, ridge: float = 0.0) -> Array:
        """x moved to the model's minimum along `basis`, which has entries only in the model's columns."""
        x = x.reshape(-1)
        if basis is None:
            return x
        narrow = basis.tocsr()[self._columns]
        slope = narrow.T @ (self._gradient + self._hessian @ self._move(x) + ridge * x[self._columns])
        inverse = _roots(narrow.T @ (narrow.T @ self._hessian).T + ridge * np.eye(len(slope)))[1]
        return x - basis @ (inverse.T @ (inverse @ slope))

    def is_faithful(self, noise: float) -> bool:
        """False if the loss slopes along a direction whose curvature was lost to rounding."""
        root, inverse = self._factors
        lost = self._gradient - root.T @ (inverse @ self._gradient)
        return bool((np.abs(lost) <= noise * self._lengths).all())

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return _roots(self._hessian)

    def _move(self, x: Array) -> Array:
        return x[self._columns] - self._point[self._columns]


def _roots(matrix: Array) -> tuple[Array, Array]:
    """R and S, with RᵀR the matrix and SᵀS its inverse, leaving out directions that are only rounding."""
    scales = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
    kept = values > 4e-15 * values.max(initial=0.0)
    if not kept.any():
        return np.zeros((1, len(matrix))), np.zeros((1, len(matrix)))
    rows, roots = vectors[:, kept].T, np.sqrt(values[kept])[:, None]
    return roots * rows * np.where(np.isinf(scales), 0.0, scales), rows / roots / scales
