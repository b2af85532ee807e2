"""Least squares and ridge regression with a dense matrix, by a factorisation."""

import math

import numpy as np

from .._core.arrays import Array, double, is_complex
from .._core.clock import SECOND
from .._core.run import Run
from .._linalg.cholesky import MOST_DENSE
from .._linalg.pseudoinverse import Pseudoinverse, least_squares_cost
from .._linalg.sparse import weighted_squares
from .._methods.damped import Damped
from .._problem.problem import Problem
from .base import Request, Solver
from .damped import DampedRun

_MOST_ENTRIES = 2**27  # Of the matrix, of which it takes a dense copy of 1 GB.


def _applies(problem: Problem) -> bool:
    A = problem.A
    if not (A.is_dense and problem.term.unridged.is_zero and problem.data.shares_hessian):
        return False
    return A.matrix.size <= _MOST_ENTRIES and min(A.matrix.shape) <= MOST_DENSE and problem.loss.quadratic


def _cost(problem: Problem) -> float:
    rows, count = problem.A.matrix.shape
    return least_squares_cost(
        *(side * (2 if is_complex(problem.A.zero_image) else 1) for side in (rows, count))
    )


def _minimiser(problem: Problem) -> Array:
    A, loss, ridge = problem.A, problem.loss, problem.term.ridge
    rows, count = A.matrix.shape
    weights = np.ones((rows, 1)) if loss.weights is None else double(loss.weights).reshape(rows, -1)
    matrix, y, weights = double(A.matrix), double(loss.y).reshape(rows, -1), weights[:, :1]
    if loss.weights is not None or problem.data.intercept:
        before = np.sqrt(weighted_squares(np.abs(matrix), weights[:, 0]))
        if problem.data.intercept:
            matrix, y = (side - weights[:, 0] @ side / weights.sum() for side in (matrix, y))
        matrix, y = np.sqrt(weights) * matrix, np.sqrt(weights) * y
        # Of a constant column, centring leaves only rounding.
        matrix[:, np.linalg.norm(matrix, axis=0) <= 1e-15 * before] = 0
    if is_complex(y):
        left, y = np.vstack([matrix.real, matrix.imag]), np.vstack([y.real, y.imag])
        matrix = np.hstack([left, np.vstack([-matrix.imag, matrix.real])]) if is_complex(A.zero) else left
    scales = np.ones((matrix.shape[1], 1))
    # Scaling the columns protects the small ones; with more columns than rows it would spoil the least norm.
    if not ridge and rows >= count:
        lengths = np.sqrt(weighted_squares(matrix, 1.0))
        scales[:, 0] = np.where(lengths > 0, lengths, 1.0)
        matrix = matrix / scales[:, 0]
    # Columns that depend on each other to within the data's own rounding would give a huge, useless x.
    noise = max(2e-16 * math.sqrt(max(rows, count)), 0.0 if ridge else 4 * problem.data.resolution)
    x = Pseudoinverse(matrix, ridge, noise, kept_as="least squares")(y) / scales
    x = x[:count] + 1j * x[count:] if is_complex(A.zero) else x
    return np.ascontiguousarray(x, A.zero.dtype).reshape(A.zero.shape)


def _start(problem: Problem, request: Request) -> Run:
    """The default method certifies the minimiser, and mends it if need be."""
    return DampedRun(problem, _minimiser(problem), request.lipschitz, Damped())


SOLVER = Solver("least squares", _applies, _start, cost=_cost, grace=lambda problem: SECOND)
