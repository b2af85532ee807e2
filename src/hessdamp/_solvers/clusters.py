"""The sorted l1 norm, by l1 problems.

Among the x with given signs and a given order of sizes, the norm is linear in the steps from each size to the
next, which are not negative. So the best such x solves a Lasso on running sums of the columns. Entries of
equal size are then ordered anew by their correlation, until that changes nothing: which is optimality.
"""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.driver import Stopping, drive
from .._core.rounding import EPS
from .._core.run import Assessment, Run
from .._losses.base import check_start
from .._penalties.box import Box
from .._penalties.l1 import L1
from .._problem.linear_map import Matrix
from .._problem.problem import Motion, Problem
from .base import Request, Solver

_FEW_ROWS, _FEW_ENTRIES, _MOST_ENTRIES = 500, 2**16, 2**24
_INNER = Stopping(1e-11, max_iter=30, progress=False)


class ClusterRun(Run):
    assess_every_step, default_max_iter, patience = True, 2000, 4

    def __init__(self, problem: Problem, request: Request) -> None:
        assert problem.term.sorted_norm is not None
        self._problem, self._delegate, self._at_rounding = problem, request.delegate, False
        (lams, self._bounds), zero = problem.term.sorted_norm, problem.A.zero
        self._costs = lams.cumsum()
        self._move_to(problem.term.clip(np.zeros_like(zero) if request.x0 is None else request.x0))
        check_start(self._objective)

    def _move_to(self, x: Array) -> None:
        problem = self._problem
        self._x, self._at = x, problem.data.evaluate(x)
        self._objective = problem.loss.value(self._at.image) + problem.term.value(x, inside=True)
        self.products = problem.A.products

    def step(self) -> None:
        A, x, before = self._problem.A, self._x.reshape(-1), self._objective
        correlation = np.clip(-self._at.gradient, self._bounds.lower, self._bounds.upper).reshape(-1)
        signs = np.sign(np.where(x, x, correlation))
        correlation = np.where(x, -self._at.gradient.reshape(-1), correlation) * signs
        order, support = np.lexsort((-correlation, -np.abs(x))), np.count_nonzero(x)
        # Far enough to hold the set of zeros that gains most from entering together.
        gains = (correlation[order].cumsum() - self._costs)[support:]
        order = order[: support + 20 + support // 4 + (int(gains.argmax()) if gains.size else 0)]
        columns = A.matrix[:, order] if A.is_dense else A.matrix[:, order].toarray()
        sums = Matrix(
            np.asfortranarray((columns * signs[order]).cumsum(axis=1)), np.zeros(order.size), A.y, 1
        )
        inner = Problem(self._problem.data.through(sums), L1(1.0, self._costs[: order.size]) + Box(0.0))
        request = Request(_INNER.tol, self._delegate, -np.diff(np.abs(x[order]), append=0.0))
        steps = drive(self._delegate(inner, request), _INNER, warn=False).x
        x = np.zeros_like(x)
        x[order] = signs[order] * steps[::-1].cumsum()[::-1] + 0.0
        self._move_to(x.reshape(A.zero.shape))
        self._at_rounding = self._objective >= before * (1 - 8 * EPS)

    def assess(self) -> Assessment:
        problem, zero = self._problem, self._problem.A.zero
        squares = problem.data.entry_squares
        motion = Motion(lambda: zero, problem.loss.usual_curvature, 1.0, self._at_rounding, squares=squares)
        return problem.assess(self._x, self._at, motion)

    def answer(self) -> Array:
        return self._x

    def intercept(self) -> Any:
        return self._problem.data.intercept_at(self._at.image, self._x)


def _applies(problem: Problem) -> bool:
    A = problem.A
    if problem.term.sorted_norm is None or A.matrix is None or A.y.dtype.kind != "f" or A.columns > 1:
        return False
    rows, count = A.matrix.shape  # With many rows, the default method is quicker.
    return problem.loss.is_own and rows * count <= (_MOST_ENTRIES if rows <= _FEW_ROWS else _FEW_ENTRIES)


SOLVER = Solver("clusters", _applies, ClusterRun, single_from=math.inf)
