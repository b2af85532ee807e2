"""The weight at which the answer becomes trivial."""

import dataclasses
from typing import Any

import numpy as np

from .._core.arrays import double, namespace
from .._core.driver import Stopping, drive
from .._losses.squared import SquaredLoss
from .._methods.damped import Damped
from .._penalties.base import Sum
from .._penalties.box import Box
from .._penalties.combine import parts_of
from .._penalties.separable import Separable
from .._penalties.squared_l2 import SquaredL2, WithRidge, split_ridge
from .._problem.linear_map import Identity, LinearMap, Matrix, MatrixFree
from .._problem.problem import Problem
from .._solvers.choose import pose
from .._solvers.damped import DampedRun
from .._solvers.distributed import dask_model
from .._solvers.least_squares import least_squares
from .inputs import linear_map


def lambda_max(
    A: Any,
    y: Any,
    penalty: Any,
    *,
    loss: Any = "squared",
    shape: Any = None,
    sample_weight: Any = None,
    intercept: bool = False,
    real: bool = False,
) -> float:
    """The smallest `lam` at which the penalised part of the answer is zero, or for TV constant.

    The penalty's own `lam` is ignored. In a sum it is the `lam` of the first norm that is meant, and other
    norms keep their ratio to it; SquaredL2 and bounds of zero stay as they are. For TV along several axes
    the value is an upper bound, usually within a percent. The other arguments are those of `solve`.
    """
    if model := dask_model(A, y, loss, shape, sample_weight, intercept, real):
        return model.threshold(with_lam(penalty, 1.0), threshold)
    return threshold(
        pose(linear_map(A, y, shape, real), with_lam(penalty, 1.0), loss, sample_weight, intercept)
    )


def with_lam(penalty: Any, lam: float) -> Any:
    """The penalty with its first norm's weight set to `lam`, and its other norms scaled alike."""
    parts = parts_of(penalty)
    norms = [part for part in parts if type(part) not in (Box, SquaredL2)]
    if not norms or not all(type(part).__module__.startswith("hessdamp.") for part in norms):
        raise ValueError(
            f"penalty must hold L1, GroupL1, TV, Nuclear or WaveletL1: no weight makes {penalty!r} trivial"
        )
    if len(norms) > 1 and norms[0].lam == 0:
        raise ValueError("penalty's first lam must be positive, since the others keep their ratio to it")
    result = None
    for part in parts:
        if any(part is other for other in norms):
            part = dataclasses.replace(part, lam=lam if part is norms[0] else lam * part.lam / norms[0].lam)
        result = part if result is None else Sum(result, part)
    return result


def threshold(problem: Problem) -> float:
    """The factor on the norms in the problem's penalty beyond which the answer is trivial."""
    rest, ridge = split_ridge(problem.term)
    A, basis = problem.A, rest.null_basis()
    if basis is None:
        gradient = problem.evaluate(A.zero, namespace(A.y).zeros_like(A.y)).gradient
        return rest.gauge(-double(gradient), exact=True)
    if not isinstance(A.y, np.ndarray):
        raise TypeError("lambda_max needs NumPy arrays where the penalty ignores some directions")
    x = (basis @ _best_fit(problem, basis, ridge)).reshape(A.zero.shape).astype(A.zero.dtype)
    pull = -double(problem.evaluate(x).gradient).reshape(-1)
    return rest.gauge((pull - basis @ (basis.T @ pull)).reshape(x.shape), exact=True)


def _best_fit(problem: Problem, basis: Any, ridge: float) -> Any:
    """The best coefficients for the directions that the penalty ignores."""
    A, count = problem.A, basis.shape[1]
    zero = np.zeros(count, A.zero.dtype)
    narrow: LinearMap
    if isinstance(A, Matrix) and A.columns == 1 and A.y.size * count <= 2**24:
        images = A.matrix @ basis.astype(zero.real.dtype)
        narrow = Matrix(np.ascontiguousarray(images if A.is_dense else images.toarray()), zero, A.y, 1)
    elif isinstance(A, Identity) and type(problem.loss) is SquaredLoss and problem.loss.weights is None:
        return basis.T @ (A.y if zero.dtype.kind == "c" else A.y.real).reshape(-1) / (1 + ridge)
    else:
        functions = (
            lambda c: A.forward((basis @ c).astype(zero.dtype).reshape(A.zero.shape)),
            lambda r: basis.T @ A.adjoint(r).reshape(-1),
        )
        narrow = MatrixFree(functions, ((count,), A.y.shape), zero, A.y)
    free = Separable(zero)
    reduced = Problem(narrow, problem.loss, WithRidge(free, ridge) if ridge else free)
    exact = least_squares(reduced)
    if exact is not None:
        return exact
    # The threshold depends on the gradient, whose error is the square root of the objective's.
    run = DampedRun(reduced, zero.copy(), None, Damped())
    drive(run, Stopping(1e-30, max_iter=5000), warn=False)
    return run.answer()
