"""The weight at which the answer becomes trivial."""

import contextlib

import numpy as np
import scipy

from .._core.arrays import Array, Sparse, double, is_single, namespace
from .._core.driver import Stopping, drive
from .._penalties.squared_l2 import SquaredL2
from .._problem.data_term import DataTerm
from .._problem.linear_map import LinearMap, Matrix, MatrixFree
from .._problem.problem import Problem
from .base import Request
from .choose import run_for, start
from .distributed import solvers as distributed
from .distributed.newton import Smooth, TooManyColumns, trivial_gradient
from .single import LARGE, size_of
from .splitting.threshold import lifted_threshold


def threshold(problem: Problem) -> float:
    """The factor on the norms in the problem's penalty beyond which the answer is trivial."""
    if distributed.QR.applies(problem):
        problem = distributed.shrunk(problem)
    if problem.needs_splitting:
        return lifted_threshold(problem, Request(1e-9, start))
    return problem.term.gauge(-_trivial_gradient(problem), exact=True)


def _trivial_gradient(problem: Problem) -> Array:
    """The loss's gradient at the best x that the norms ignore, orthogonal to all such x."""
    if distributed.NEWTON.applies(problem):
        with contextlib.suppress(TooManyColumns):
            return trivial_gradient(problem.data.derived(Smooth.of), problem.term, problem.A.zero)
    if is_single(problem.A.zero) and size_of(problem) < LARGE:
        problem = Problem(problem.data.wide, problem.penalty)
    A, data, directions = problem.A, problem.data, problem.term.unridged.directions
    if directions is None or not directions.are_free:
        return double(data.evaluate(A.zero, namespace(A.zero_image).zeros_like(A.zero_image)).gradient)
    if not isinstance(A.zero_image, np.ndarray):
        raise TypeError("lambda_max needs NumPy arrays where the penalty ignores some directions")
    basis = directions.basis
    x = (basis @ _best_fit(data, basis, problem.term.ridge)).reshape(A.zero.shape).astype(A.zero.dtype)
    gradient = double(data.evaluate(x).gradient).reshape(-1)
    return (gradient - basis @ (basis.T @ gradient)).reshape(x.shape)


def _best_fit(data: DataTerm, basis: Sparse, ridge: float) -> Array:
    """The best coefficients for the directions that the penalty ignores."""
    A, count = data.A, basis.shape[1]
    zero = np.zeros(count, A.zero.dtype)
    narrow: LinearMap
    if (
        A.matrix is not None
        and A.columns == 1
        and A.zero_image.size * count <= 2**24
        and scipy.sparse.issparse(basis)
    ):
        images = A.matrix @ basis.astype(zero.real.dtype)
        narrow = Matrix(
            np.ascontiguousarray(images if A.is_dense else images.toarray()), zero, A.zero_image, 1
        )
    elif A.is_identity and data.is_plain:
        return basis.T @ (data.y if zero.dtype.kind == "c" else data.y.real).reshape(-1) / (1 + ridge)
    else:
        functions = (
            lambda c: A.forward((basis @ c).astype(zero.dtype).reshape(A.zero.shape)),
            lambda r: basis.T @ A.adjoint(r).reshape(-1),
        )
        narrow = MatrixFree(functions, ((count,), A.zero_image.shape), zero, A.zero_image)
    # The threshold depends on the gradient, whose error is the square root of the objective's.
    run = run_for(Problem(data.through(narrow), SquaredL2(ridge)), 1e-30)
    drive(run, Stopping(1e-30, max_iter=5000), warn=False)
    return run.answer()
