"""Choose how a problem on Dask arrays is solved, and keep what several penalties can share."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._api.inputs import linear_map, x_shape
from ..._core import checks
from ..._core.arrays import Array
from ..._core.driver import Stopping, drive
from ..._core.result import Result
from ..._core.run import Assessment, Run
from ..._losses.choose import bind_loss
from ..._losses.huber import Huber
from ..._penalties.combine import term_for
from ..._penalties.squared_l2 import split_ridge
from ..._problem.problem import Problem
from ..choose import choose_run, pose
from .columns import MAX_COLUMNS
from .newton import NewtonRun, Smooth, TooManyColumns, trivial_gradient
from .products import RowProducts
from .rows import Rows
from .summary import Survey
from .triangle import Triangle


class DaskModel:
    """Everything but the penalty. A is first read when a run or a threshold is asked for."""

    def __init__(
        self, A: Any, y: Any, loss: Any, shape: Any, sample_weight: Any, intercept: bool, real: bool = False
    ) -> None:
        self._intercept, self._real = checks.flag("intercept", intercept), checks.flag("real", real)
        shape = None if shape is None else checks.shape("shape", shape)
        rows = self._rows = Rows(A, y, sample_weight)
        dtype = np.result_type(float, rows.dtype, rows.y.dtype)
        natural = (rows.shape[1], *rows.y.shape[1:])
        self.zero = np.zeros(x_shape(natural, shape), float if real else dtype)
        # Two made-up rows find a wrong `loss` before any pass is spent.
        bind_loss(loss, np.array([-1, 1], dtype), None if sample_weight is None else 1.0, intercept, 1)
        self._loss = Huber() if loss == "huber" else loss
        plain = isinstance(loss, str | Huber) and (rows.weights is None or rows.weights.ndim == 1)
        self._shrinks = plain and loss == "squared" and sum(natural) <= MAX_COLUMNS + 1
        self._has_hessian = plain and dtype.kind == "f" and rows.y.ndim == 1

    def run(self, penalty: Any, x0: Array | None, method: Any, lipschitz: float | None, tol: float) -> Run:
        term = term_for(penalty, self.zero)

        def local(start: Array | None) -> Run:
            problem = Problem(self._local.A, self._local.loss, term)
            return choose_run(problem, penalty, start, method, None if self._shrinks else lipschitz, tol)

        if self._shrinks:
            return _Centred(local(x0), self._triangle) if self._intercept else local(x0)
        if method is not None or not self._has_hessian:
            return local(x0)
        return _Handover(NewtonRun(self._smooth, penalty, self.zero, x0, tol), local, x0)

    def solve_in_turn(self, penalties: Sequence[Any], x0: Array | None, stopping: Stopping) -> list[Result]:
        results = []
        for penalty in penalties:
            results.append(drive(self.run(penalty, x0, None, None, stopping.tol), stopping, warn=False))
            x0 = results[-1].x.copy()
        return results

    def threshold(self, penalty: Any, of_problem: Callable[[Problem], float]) -> float:
        term = term_for(penalty, self.zero)
        if self._has_hessian and not self._shrinks:
            try:
                return split_ridge(term)[0].gauge(
                    -trivial_gradient(self._smooth, term, self.zero), exact=True
                )
            except TooManyColumns:
                pass
        return of_problem(Problem(self._local.A, self._local.loss, term))

    @cached_property
    def _triangle(self) -> Triangle:
        return Triangle.of(self._rows, self._intercept)

    @cached_property
    def _smooth(self) -> Smooth:
        return Smooth(
            self._rows, self._loss, self._intercept, Survey.of(self._rows, self._loss, self._intercept)
        )

    @cached_property
    def _local(self) -> Problem:
        """The problem as the methods for data in memory take it, without a penalty."""
        if self._shrinks:
            small = linear_map(self._triangle.A, self._triangle.y, self.zero.shape, self._real)
            return pose(small, None, "squared", None, False)
        weights = None if self._rows.weights is None else self._rows.weights.compute()
        return pose(RowProducts(self._rows, self.zero), None, self._loss, weights, self._intercept)


class _Wrapped(Run):
    def __init__(self, run: Run) -> None:
        self._run = run
        self.assess_every_step, self.default_max_iter = run.assess_every_step, run.default_max_iter

    def step(self) -> None:
        self._run.step()
        self.products = self._run.products

    def answer(self) -> Array:
        return self._run.answer()

    def assess(self) -> Assessment:
        return self._run.assess()

    def intercept(self) -> Any:
        return self._run.intercept()


class _Centred(_Wrapped):
    """A run on centred data, whose intercept follows from the means."""

    def __init__(self, run: Run, triangle: Triangle) -> None:
        super().__init__(run)
        self._triangle = triangle

    def intercept(self) -> Any:
        return self._triangle.intercept(self.answer())


class _Handover(_Wrapped):
    """Newton's method while its Hessian is small enough, then the default method from the same point."""

    def __init__(self, run: Run, successor: Callable[[Array | None], Run], x0: Array | None) -> None:
        super().__init__(run)
        self._successor, self._x0, self._earlier = successor, x0, 0

    def step(self) -> None:
        try:
            self._run.step()
        except TooManyColumns:
            self._earlier = self.products
            self._run = self._successor(self.answer() if self.products else self._x0)
            self.assess_every_step = self._run.assess_every_step
            self._run.step()
        self.products = self._earlier + self._run.products
