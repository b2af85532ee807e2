"""Make a dual point blind to the directions that the penalty ignores, as the dual problem demands."""

from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, Sparse, double, epsilon, is_complex, norm
from .._core.vectors import real_view
from .data_term import DataTerm, Evaluation

_MAX_ENTRIES = 2**25  # Of the image of the basis.
_MAX_CACHED_ENTRIES = 2**22
_MAX_PRODUCTS = 600


class NullSpace:
    """`basis` is sparse, with orthonormal columns. Complex arrays count as real ones of twice the size."""

    def __init__(self, data: DataTerm, basis: Sparse) -> None:
        self._data, self._basis = data, basis
        A = data.A
        self._is_plain = A.is_identity and data.is_plain
        self._is_direct = A.matrix is not None and A.columns == 1 and not is_complex(A.y)
        rows, count = A.y.size, basis.shape[1]
        self.affordable = self._is_plain or (
            rows * count <= _MAX_ENTRIES
            and (min(rows, count) <= 2000 if self._is_direct else count <= _MAX_PRODUCTS)
        )

    def repair(self, at: Evaluation) -> tuple[Array, Array]:
        """A dual point near `at.dual` whose gradient is orthogonal to the basis, and that gradient."""
        A, loss = self._data.A, self._data.loss
        dual, gradient = double(at.dual), double(at.gradient)
        if self._is_plain:
            dual = self._projected(dual)
            return dual, dual.reshape(gradient.shape)
        if loss.quadratic:
            corrections, gradients = self._fixed
        else:
            corrections, gradients = self._corrections(loss.curvature(double(at.image))), None
        amounts = self._range.T @ real_view(dual)
        dual = dual - (corrections @ amounts).view(dual.dtype).reshape(dual.shape)
        if gradients is None:
            gradient = double(A.adjoint(dual.astype(A.y.dtype)))
        else:
            gradient = gradient - (gradients @ amounts).view(gradient.dtype).reshape(gradient.shape)
        return dual, self._projected(gradient)

    def _projected(self, v: Array) -> Array:
        return v - (self._basis @ (self._basis.T @ v.reshape(-1))).reshape(v.shape)

    @cached_property
    def _fixed(self) -> tuple[Array, Array | None]:
        """For a quadratic loss the corrections never change, so their gradients are worth keeping."""
        A, loss = self._data.A, self._data.loss
        corrections = self._range if loss.weights is None else self._corrections(loss.weights)
        count = corrections.shape[1]
        if not 0 < count <= 32 or count * A.zero.size > _MAX_CACHED_ENTRIES:
            return corrections, None
        shaped = (
            np.ascontiguousarray(correction, A.y.real.dtype).view(A.y.dtype) for correction in corrections.T
        )
        return corrections, np.column_stack(
            [real_view(double(A.adjoint(p.reshape(A.y.shape)))) for p in shaped]
        )

    def _corrections(self, curvature: Array) -> Array:
        """Column i changes the dual's product with column i of the range by 1, at the least cost in gap."""
        y = self._data.A.y
        weights = np.repeat(np.broadcast_to(curvature, y.shape).reshape(-1), 2 if is_complex(y) else 1)
        weighted = weights[:, None] * self._range
        gram = self._range.T @ weighted
        try:
            return np.linalg.solve(gram, weighted.T).T
        except np.linalg.LinAlgError:  # The loss has gone flat along some direction.
            return self._range

    @cached_property
    def _range(self) -> Array:
        """An orthonormal basis of what the ignored directions and the intercept can add to a prediction."""
        A, weights = self._data.A, self._data.loss.weights
        images = self._images()
        if self._data.intercept:
            width = A.columns * (2 if is_complex(A.y) else 1)
            images = np.hstack([images, np.tile(np.eye(width), (len(images) // width, 1))])
        if weights is not None:
            images = images * np.repeat(weights.reshape(-1) > 0, 2 if is_complex(A.y) else 1)[:, None]
        lengths = np.linalg.norm(images, axis=0)
        images = images[:, lengths > 0] / lengths[lengths > 0]
        if images.size == 0:
            return images
        left, values, _ = np.linalg.svd(images, full_matrices=False)
        noise = max(4 * epsilon(A.y), 2e-16 * max(images.shape) ** 0.5)
        return np.ascontiguousarray(left[:, values > noise * values[0]])

    def _images(self) -> Array:
        """A times the basis, with zero for a product that is only rounding."""
        A, basis, squares = self._data.A, self._basis, self._data.column_squares
        if self._is_direct:
            images = A.matrix @ basis
            images = np.asarray(images if A.is_dense else images.toarray(), np.float64)
        else:
            basis = basis.tocsc()
            units = (basis[:, [i]].toarray().reshape(A.zero.shape) for i in range(basis.shape[1]))
            phases = (1, 1j) if is_complex(A.zero) else (1,)
            directions = ((phase * unit).astype(A.zero.dtype) for unit in units for phase in phases)
            images = np.column_stack([real_view(double(A.forward(d))) for d in directions])
        usual: Any
        if squares is None:
            probe = A.random(A.zero)
            usual = norm(A.forward(probe)) / norm(probe)
        else:
            usual = np.sqrt(basis.multiply(basis).T @ squares.reshape(-1))
            usual = np.repeat(usual, images.shape[1] // usual.size)
        return images * (np.linalg.norm(images, axis=0) > 16 * epsilon(A.y) * usual)
