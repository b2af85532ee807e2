"""Least squares and ridge regression with a dense matrix, by a factorisation.

The problem is to minimise ½ Σ wᵢ|(Ax)ᵢ + b − yᵢ|² + ridge/2 ‖x‖², where the weights w and the intercept b are
optional. It is reduced to ‖Mx − y‖² + ridge·‖x‖² with a real M, which `_linalg/pseudoinverse.py` solves:

1. Subtracting the weighted means from y and from each column eliminates b.
2. Each row is multiplied by √wᵢ.
3. Complex numbers are split into their real and imaginary parts.
4. Without a ridge, the columns of a tall matrix are scaled to unit length.

The answer is the starting point of the default method, which certifies it, and improves it if need be.
"""

import math

import numpy as np

from .._core.arrays import Array, double, is_complex
from .._core.clock import SECOND
from .._core.run import Run
from .._linalg.cholesky import MAX_DENSE_ORDER
from .._linalg.pseudoinverse import Pseudoinverse, least_squares_cost
from .._linalg.sparse import weighted_squares
from .._methods.damped import Damped
from .._problem.problem import Problem
from .base import Request, Solver
from .damped import DampedRun

_MAX_ENTRIES = 2**27  # A limit on memory: the working copy of the matrix takes 1 GB.
# Up to this cost it starts at once, with no iterative method first. Chosen by trial.
_DIRECT_ALLOWANCE = SECOND

# Safeguards against taking rounding for data, which would give a huge and useless x.
_CONSTANT_COLUMN = 1e-15  # A column that centring shrinks by this factor, a few rounding units, was constant.
_FACTORISATION_NOISE = 2e-16  # About EPS. The noise in a singular value is this times √(the longer side).
_DATA_NOISE_UNITS = 4  # Columns that differ by so many rounding units of the given data count as dependent.


def _applies(problem: Problem) -> bool:
    A = problem.A
    is_ridge_alone = problem.term.unridged.is_zero
    if not (A.is_dense and is_ridge_alone and problem.data.shares_hessian):
        return False
    fits_in_memory = A.matrix.size <= _MAX_ENTRIES and min(A.matrix.shape) <= MAX_DENSE_ORDER
    return fits_in_memory and problem.loss.quadratic


def _cost(problem: Problem) -> float:
    rows, columns = problem.A.matrix.shape
    if is_complex(problem.A.zero_prediction):
        return least_squares_cost(2 * rows, 2 * columns)
    return least_squares_cost(rows, columns)


def _centred_and_weighted(problem: Problem) -> tuple[Array, Array]:
    """Return the matrix and y after the steps 1 and 2. y has a column for each right-hand side."""
    loss = problem.loss
    matrix = double(problem.A.matrix)
    rows = len(matrix)
    y = double(loss.y).reshape(rows, -1)
    if loss.weights is None and not problem.data.intercept:
        return matrix, y
    # All right-hand sides have the same weights.
    weights = np.ones(rows) if loss.weights is None else double(loss.weights).reshape(rows, -1)[:, 0]
    uncentred_norms = np.sqrt(weighted_squares(np.abs(matrix), weights))
    if problem.data.intercept:
        matrix = matrix - weights @ matrix / weights.sum()
        y = y - weights @ y / weights.sum()
    roots = np.sqrt(weights)[:, None]
    matrix = roots * matrix
    is_constant = np.linalg.norm(matrix, axis=0) <= _CONSTANT_COLUMN * uncentred_norms
    matrix[:, is_constant] = 0
    return matrix, roots * y


def _split_complex(matrix: Array, y: Array, x_is_complex: bool) -> tuple[Array, Array]:
    """Return the real matrix and y of step 3. The unknown is then [Re x; Im x], or x itself if it is real."""
    real_matrix = np.vstack([matrix.real, matrix.imag])
    if x_is_complex:
        real_matrix = np.hstack([real_matrix, np.vstack([-matrix.imag, matrix.real])])
    return real_matrix, np.vstack([y.real, y.imag])


def _minimiser(problem: Problem) -> Array:
    """Return a minimiser, in the shape and the number type of x."""
    A = problem.A
    ridge = problem.term.ridge
    rows, columns = A.matrix.shape
    matrix, y = _centred_and_weighted(problem)
    if is_complex(y):
        matrix, y = _split_complex(matrix, y, is_complex(A.zero))

    # Scaling keeps a short column from being taken for noise. But it would change a ridge, and for a wide
    # matrix it would change which solution has the least norm.
    column_norms = np.ones(matrix.shape[1])
    if not ridge and rows >= columns:
        norms = np.sqrt(weighted_squares(matrix, 1.0))
        column_norms = np.where(norms > 0, norms, 1.0)
        matrix = matrix / column_norms

    noise = _FACTORISATION_NOISE * math.sqrt(max(rows, columns))
    if not ridge:  # A ridge keeps x moderate by itself.
        noise = max(noise, _DATA_NOISE_UNITS * problem.data.resolution)
    x = Pseudoinverse(matrix, ridge, noise, kept_as="least squares")(y) / column_norms[:, None]
    if is_complex(A.zero):
        x = x[:columns] + 1j * x[columns:]
    return np.ascontiguousarray(x, A.zero.dtype).reshape(A.zero.shape)


def _start(problem: Problem, request: Request) -> Run:
    return DampedRun(problem, _minimiser(problem), request.lipschitz, Damped())


SOLVER = Solver(
    "least squares", _applies, _start, cost=_cost, direct_allowance=lambda problem: _DIRECT_ALLOWANCE
)
