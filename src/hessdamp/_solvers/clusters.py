"""The sorted l1 norm, by l1 problems.

Among the x with given signs and a given order of sizes, the norm is linear in the steps from each size to the
next, which are not negative. So the best such x solves a Lasso on running sums of the columns. Entries of
equal size are then ordered anew by their correlation, until that changes nothing: which is optimality.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from .._core.arrays import Array
from .._core.driver import Stopping, drive
from .._core.rounding import EPS
from .._core.run import Run, Step, Yielded
from .._linalg.cholesky import gram_cost
from .._losses.base import check_start
from .._penalties.box import Box
from .._penalties.l1 import L1
from .._problem.linear_map import Matrix
from .._problem.problem import Motion, Problem
from .base import Request, Solver

_MOST_ENTRIES = 2**26  # Of A: its columns may be copied densely.
_INNER = Stopping(1e-11, max_iter=30, progress=False)


def _steps(problem: Problem, request: Request) -> Iterator[Step]:
    data, zero = problem.data, problem.A.zero
    x = problem.term.clip(np.zeros_like(zero) if request.x0 is None else request.x0)
    at = data.evaluate(x)
    objective = problem.loss.value(at.image) + problem.term.value(x, inside=True)
    check_start(objective)
    while True:
        x = _best_in_order(problem, request, x.reshape(-1), at.gradient).reshape(zero.shape)
        at = data.evaluate(x)
        motion = Motion(lambda: zero, problem.loss.usual_curvature, 1.0, False, squares=data.entry_squares)
        seen, before = problem.assess(x, at, motion), objective
        objective = cast(float, seen.objective)
        seen = seen._replace(at_rounding=objective >= before * (1 - 8 * EPS))
        yield Step(seen, x.copy, partial(data.intercept_at, at.image, x), problem.A.products)


def _best_in_order(problem: Problem, request: Request, x: Array, gradient: Array) -> Array:
    """Among the points with the signs and the order of x, where the correlations break its ties."""
    assert problem.term.sorted_norm is not None
    A, (lams, bounds) = problem.A, problem.term.sorted_norm
    costs, correlation = lams.cumsum(), np.clip(-gradient, bounds.lower, bounds.upper).reshape(-1)
    signs = np.sign(np.where(x, x, correlation))
    correlation = np.where(x, -gradient.reshape(-1), correlation) * signs
    order, support = np.lexsort((-correlation, -np.abs(x))), np.count_nonzero(x)
    # Far enough to hold the set of zeros that gains most from entering together.
    gains = (correlation[order].cumsum() - costs)[support:]
    order = order[: support + 20 + support // 4 + (int(gains.argmax()) if gains.size else 0)]
    columns = A.matrix[:, order] if A.is_dense else A.matrix[:, order].toarray()
    sums = Matrix(
        np.asfortranarray((columns * signs[order]).cumsum(axis=1)), np.zeros(order.size), A.zero_image, 1
    )
    inner = Problem(problem.data.through(sums), L1(1.0, costs[: order.size]) + Box(0.0))
    start = Request(_INNER.tol, request.delegate, -np.diff(np.abs(x[order]), append=0.0))
    steps = drive(request.delegate(inner, start), _INNER, warn=False).x
    x = np.zeros_like(x)
    x[order] = signs[order] * steps[::-1].cumsum()[::-1] + 0.0
    return x


def _applies(problem: Problem) -> bool:
    A = problem.A
    if (
        problem.term.sorted_norm is None
        or A.matrix is None
        or A.zero_image.dtype.kind != "f"
        or A.columns > 1
    ):
        return False
    return problem.loss.is_own and math.prod(A.matrix.shape) <= _MOST_ENTRIES


def _cost(problem: Problem) -> float:
    """Some forty Lasso problems, each on about as many columns as the rank."""
    rows, count = problem.A.matrix.shape
    return 40 * (500 + gram_cost(rows, min(rows, count)))


def _start(problem: Problem, request: Request) -> Run:
    return Yielded(_steps(problem, request), default_max_iter=2000, patience=4)


SOLVER = Solver("clusters", _applies, _start, cost=_cost)
