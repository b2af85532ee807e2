"""Least squares and ridge regression with a dense matrix, by a factorisation."""

import math

import numpy as np

from .._core.arrays import Array, double, is_complex
from .._core.rank import significant_svd
from .._core.run import Run
from .._methods.damped import Damped
from .._problem.problem import Problem
from .base import Request, Solver
from .damped import DampedRun

_MAX_ENTRIES = 2**24
_MAX_WORK = 2e10


def _applies(problem: Problem) -> bool:
    if not (problem.A.is_dense and problem.term.unridged.is_zero and problem.data.shares_hessian):
        return False
    rows, count = problem.A.matrix.shape
    small = rows * count <= _MAX_ENTRIES and rows * count * min(rows, count) <= _MAX_WORK
    return small and problem.loss.quadratic


def _minimiser(problem: Problem) -> Array:
    A, loss, ridge = problem.A, problem.loss, problem.term.ridge
    rows, count = A.matrix.shape
    weights = np.ones((rows, 1)) if loss.weights is None else double(loss.weights).reshape(rows, -1)
    matrix, y, weights = double(A.matrix), double(loss.y).reshape(rows, -1), weights[:, :1]
    before = np.linalg.norm(np.sqrt(weights) * matrix, axis=0)
    if problem.data.intercept:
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
    # Columns that depend on each other to within the data's own rounding would give a huge, useless x.
    noise = max(2e-16 * math.sqrt(max(rows, count)), 0.0 if ridge else 4 * problem.data.resolution)
    left, values, right = significant_svd(matrix / scales, noise)
    gains = values / (values**2 + ridge)
    x = right.conj().T @ (gains[:, None] * (left.conj().T @ y)) / scales[:, None]
    return np.ascontiguousarray(x, A.zero.dtype).reshape(A.zero.shape)


def _start(problem: Problem, request: Request) -> Run:
    """The default method certifies the minimiser, and mends it if need be."""
    return DampedRun(problem, _minimiser(problem), request.lipschitz, Damped())


SOLVER = Solver("least squares", _applies, _start, single_from=math.inf, needs_finish=True)
