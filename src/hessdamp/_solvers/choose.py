"""From checked input to a problem, and from a problem to the run that suits it."""

from typing import Any

from .._api.inputs import check_entries
from .._core import checks
from .._core.arrays import Array, copy, double, namespace
from .._core.run import Run
from .._losses.choose import bind_loss
from .._losses.squared import SquaredLoss
from .._methods.base import Method
from .._methods.damped import Damped
from .._penalties.combine import term_for
from .._penalties.squared_l2 import split_ridge
from .._penalties.variation.iterative import IterativeTV
from .._problem.linear_map import Identity, LinearMap, Matrix
from .._problem.problem import Problem
from .damped import DampedRun
from .envelope import EnvelopeRun
from .exact import ProxRun
from .least_squares import least_squares
from .tv.denoise import DenoiseRun
from .working_set.run import WorkingSetRun, sparse_penalty
from .working_set.workspace import Workspace


def pose(A: LinearMap, penalty: Any, loss: Any, sample_weight: Any, intercept: bool) -> Problem:
    bound = bind_loss(loss, A.y, sample_weight, checks.flag("intercept", intercept), A.columns)
    problem = Problem(A, bound, term_for(penalty, A.zero))
    if isinstance(A, Matrix):
        check_entries(A, A.column_squares)
    return problem


def choose_run(
    problem: Problem, penalty: Any, x0: Array | None, method: Any, lipschitz: float | None, tol: float
) -> Run:
    A = problem.A
    if method is None and _is_denoising(problem):
        y = namespace(A.y).reshape(A.y, A.zero.shape)
        rest, ridge = split_ridge(problem.term)
        if isinstance(rest, IterativeTV):
            return DenoiseRun(y, rest, ridge, tol)
        return ProxRun(y, problem.term if double(y) is y else term_for(penalty, double(y)))
    if method is None and isinstance(A, Matrix) and (shrinkage := sparse_penalty(problem)):
        return WorkingSetRun(problem, shrinkage, Workspace(A, problem.loss, x0, shrinkage), tol)
    start = copy(A.zero) if x0 is None else x0
    if isinstance(method, Damped):
        return DampedRun(problem, start, lipschitz, method)
    if isinstance(method, Method):
        return EnvelopeRun(problem, start, lipschitz, method)
    if method is not None:
        raise TypeError(f"method must be None or a method such as IGAHD() or FISTA(), not {method!r}")
    exact = least_squares(problem)
    return DampedRun(problem, start if exact is None else exact, lipschitz, Damped())


def _is_denoising(problem: Problem) -> bool:
    A, loss = problem.A, problem.loss
    return (
        isinstance(A, Identity)
        and type(loss) is SquaredLoss
        and loss.weights is None
        and A.zero.dtype == A.y.dtype
    )
