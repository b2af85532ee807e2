"""Least squares and ridge regression with a dense matrix, by a factorisation."""

import math

import numpy as np

from .._core.arrays import Array, double, epsilon, is_complex
from .._losses.intercept import WithIntercept
from .._penalties.separable import Separable
from .._penalties.squared_l2 import split_ridge
from .._problem.linear_map import Matrix
from .._problem.problem import Problem

_MAX_ENTRIES = 2**24
_MAX_WORK = 2e10


def least_squares(problem: Problem) -> Array | None:
    """The minimiser, or None if the problem is of another kind or too large. The run then certifies it."""
    A, loss = problem.A, problem.loss
    rest, ridge = split_ridge(problem.term)
    if not (isinstance(A, Matrix) and loss.quadratic and isinstance(rest, Separable) and rest.is_zero):
        return None
    rows, count = A.matrix.shape
    weights = np.ones((rows, 1)) if loss.weights is None else double(loss.weights).reshape(rows, -1)
    too_large = rows * count > _MAX_ENTRIES or rows * count * min(rows, count) > _MAX_WORK
    if too_large or not A.is_dense or (weights != weights[:, :1]).any():
        return None
    matrix, y, weights = double(A.matrix), double(A.y).reshape(rows, -1), weights[:, :1]
    before = np.linalg.norm(np.sqrt(weights) * matrix, axis=0)
    if isinstance(loss, WithIntercept):
        matrix, y = (side - (weights * side).sum(axis=0) / weights.sum() for side in (matrix, y))
    matrix, y = np.sqrt(weights) * matrix, np.sqrt(weights) * y
    if is_complex(y) and not is_complex(A.zero):
        matrix, y = (np.vstack([side.real, side.imag]) for side in (matrix, y))
    lengths = np.linalg.norm(matrix, axis=0)
    matrix[:, lengths <= 1e-15 * before] = 0  # A constant column, of which centring left only rounding.
    # Scaling the columns protects the small ones; with more columns than rows it would spoil the least norm.
    scales = (
        np.where(lengths > 1e-15 * before, lengths, 1.0) if not ridge and rows >= count else np.ones(count)
    )
    left, values, right = np.linalg.svd(matrix / scales, full_matrices=False)
    # Columns that depend on each other to within the data's own rounding would give a huge, useless x.
    noise = max(2e-16 * math.sqrt(max(rows, count)), 0.0 if ridge else 4 * epsilon(A.y))
    kept = values > noise * values[0]
    gains = np.divide(values, values**2 + ridge, out=np.zeros_like(values), where=kept)
    x = right.conj().T @ (gains[:, None] * (left.conj().T @ y)) / scales[:, None]
    return np.ascontiguousarray(x, A.zero.dtype).reshape(A.zero.shape)
