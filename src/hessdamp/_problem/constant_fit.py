"""Least squares over the arrays that are constant along one axis, which TV along that axis leaves free.

For frames A_t of an operator, the normal equations are those of one frame, with the mean of A_t*A_t. So a
conjugate-gradient step costs a product with one frame, where it would otherwise take all of them.
"""

import math

import numpy as np

from .._core import clock
from .._core.arrays import Array, Product, double, is_complex, norm
from .._core.rounding import EPS
from .._linalg.krylov import conjugate_gradients
from ..operators._base import Operator, normal_inverse_of, normal_of, on_constants, products_of, structure_of
from .data_term import DataTerm
from .diagonal_blur import DiagonalBlur

_FINEST = 1e-12  # The share of its residual that one solve aims at. Rounding would stop it soon after.
_CALLS = 100.0  # The cost of a step's calls of NumPy, whatever its size.
_FEWEST_STEPS = 30  # No frame that we tried took fewer without a preconditioner.


class ConstantFit:
    def __init__(self, data: DataTerm, axis: int, frame: Operator) -> None:
        self._data, self._axis, self._frame = data, axis, frame
        self.length = data.A.zero.shape[axis]
        self._precondition = _inverse_blur(frame, data.A.zero)
        self._inverse = normal_inverse_of(frame) if is_complex(data.A.zero) else None
        self._work = 0.0  # The cost of the steps so far.
        self._count = 0  # Products with one frame, which have yet to be counted as parts of whole ones.

    @classmethod
    def of(cls, data: DataTerm, axis: int | None) -> "ConstantFit | None":
        """If the loss is a plain square, and A one of the library's operators that knows its frames."""
        A = data.A
        if axis is None or A.operator is None or A.operator.input_shape != A.zero.shape:
            return None
        if not data.loss.quadratic or data.loss.weights is not None or data.intercept:
            return None
        frame = on_constants(A.operator, axis)
        return cls(data, axis, frame) if frame else None

    def move(self, gradient: Array, enough: float, products: float) -> Array:
        """The constant array that best lowers the loss from a point with this gradient, as a view.

        It stops once the gradient's mean along the axis has a norm below `enough`, or after so many products.
        """
        A, slope = self._data.A, -double(gradient).mean(self._axis, keepdims=True)
        products = min(products, 2 * clock.SECOND * max(clock.seconds_left(), 0.02) / A.product_cost)
        most, each = int(products * self.length / 2), _CALLS + A.product_cost / self.length
        found = np.zeros_like(slope)
        if self._inverse and not self._precondition:  # It is prepared once the steps have cost as much.
            cost, prepare = self._inverse
            steps = min(most, int((cost - self._work) / each))
            if steps >= _FEWEST_STEPS:
                found = self._solved(slope, enough, steps)
                slope, self._work = slope - self._normal(found), self._work + steps * each
            if norm(slope) > enough and steps < most and clock.allows(cost):
                self._precondition = prepare()
        found += self._solved(slope, enough, most)
        A.products, self._count = A.products + math.ceil(self._count / self.length), 0
        return np.broadcast_to(found.astype(A.zero.dtype, copy=False), A.zero.shape)

    def _solved(self, slope: Array, enough: float, steps: int) -> Array:
        if norm(slope) <= enough:
            return np.zeros_like(slope)
        share = max(enough / norm(slope), _FINEST)
        return conjugate_gradients(self._normal, self._precondition or np.copy, slope, share, steps)

    def _normal(self, v: Array) -> Array:
        (forward, adjoint), quick = products_of(self._frame), normal_of(self._frame)
        image, self._count = quick(v) if quick else adjoint(forward(v)), self._count + 2
        return image if is_complex(v) else np.ascontiguousarray(image.real)


def _inverse_blur(frame: Operator, like: Array) -> Product | None:
    """The pseudoinverse of B*B, if a fast transform makes that diagonal."""
    blur = structure_of(frame).blur
    if not (blur and blur.is_diagonal) or is_complex(like) or is_complex(blur.kernel):
        return None
    axes = tuple(axis for axis, taps in enumerate(blur.kernel.shape) if taps > 1)
    if not axes:
        return None
    diagonal = DiagonalBlur(blur._replace(norm=1.0), frame.input_shape, axes, np.dtype(float))
    gains = np.abs(diagonal.adjoint_response())
    inverse = 1 / np.where(gains > 16 * EPS * gains.max(), gains, np.inf) ** 2
    return lambda v: diagonal.restored(inverse * diagonal.transform(v.copy()))
