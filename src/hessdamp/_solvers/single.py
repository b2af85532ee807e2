"""Single precision: go on in double where it cannot reach tol, and judge the answer as it is rounded."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Array, double, epsilon, namespace, norm, size
from .._core.rounding import EPS, allowance, displacement, negligible
from .._core.run import Assessment, Run, Snapshot
from .._core.stages import Handover, Stage, Staged
from .._problem.problem import Problem
from .base import Request

LARGE = 2**14  # Entries of x or y. Below this, double precision costs nothing, and is taken from the start.


def size_of(problem: Problem) -> int:
    A = problem.A
    return max(size(A.zero), size(A.zero_image), 0 if A.matrix is None else A.matrix.size // 16)


class Widening(Staged):
    """Starts with the stage `narrow`, in single precision, if there is one. The other is in double."""

    def __init__(self, problem: Problem, request: Request, narrow: Stage | None) -> None:
        self._problem, self._request = problem, request
        self._is_hopeless = False
        self._tries_at_rounding = 0
        self._cost = self._noise = 0.0  # What rounding the answer added to the objective, now and at most.
        self._lower = -math.inf  # The best bound on the optimum from the run in double precision.
        self._narrow, wide = narrow, Stage(partial(_wide_run, problem, request))
        super().__init__(lambda _: iter([narrow, wide] if narrow else [wide]), request.tol)

    @property
    def _is_narrow(self) -> bool:
        return self._stage is self._narrow

    @property
    def _wide(self) -> Problem:
        return self._problem.derived(_widened)

    def _count_products(self) -> None:
        """The map in double precision keeps a count of its own."""
        self.products = self._run.products + (0 if self._is_narrow else self._problem.A.products)

    def sharpen(self) -> bool:
        return not self._is_hopeless and super().sharpen()

    def assess(self) -> Assessment:
        seen, tol = self._run.assess(), self._request.tol
        self._seen = seen
        assert seen.objective is not None
        unrounded = seen.objective
        if self._is_narrow:
            self._at_rounding = seen.at_rounding
            seen = self._problem.rescaled(seen, self._run.answer, tol)
            self._is_over |= 0 < tol * (seen.scale or abs(unrounded)) < 4 * seen.rounding
            return seen
        if not math.isfinite(unrounded + norm(x := self.answer())):  # It has left the type's range.
            self._x, self._rounded_intercept = x, 0.0
            return Assessment(math.nan)
        self._x, self._rounded_intercept, objective, rounding = rounded(
            self._problem, self._wide, self._run.answer()
        )
        self._cost, self._objective = objective + rounding - unrounded, unrounded
        seen = seen._replace(objective=objective, rounding=rounding)
        if seen.gap is None:
            return seen._replace(first_order=seen.first_order + max(self._cost, 0.0))
        self._weigh(min(seen.gap, self._objective - self._lower), seen.is_zero, objective)
        is_zero = self._is_solved and objective <= negligible(self._wide.data.variance, epsilon(self._x))
        at_rounding = seen.at_rounding or self._is_hopeless
        return seen._replace(
            gap=max(seen.gap + self._cost, rounding), is_zero=is_zero, at_rounding=at_rounding
        )

    def _weigh(self, gap: float, is_zero: bool, objective: float) -> None:
        """Once the answer in double precision is as good as rounding can show, more steps will not help."""
        target = self._request.tol * abs(objective)
        least = max(0.01 * target, negligible(abs(objective), epsilon(self._x)))
        self._is_solved = is_zero or gap + min(self._cost, 0.0) <= least
        self._noise = max(self._cost, self._noise)
        is_lost = self._noise > target if self._is_solved else self._cost > max(10 * gap, target)
        may_be_zero = not is_zero and gap >= self._objective / 2
        self._is_hopeless = not may_be_zero and target > 0 and is_lost and gap + self._cost > target
        self.patience = 0 if self._is_hopeless else self._run.patience

    def certify(self, target: float) -> float:
        if self._is_narrow:
            # A costly gap is not worth trying again and again on steps that are mostly rounding.
            self._tries_at_rounding += self._at_rounding and target > 0
            self._is_over |= self._tries_at_rounding >= 3
            return super().certify(target)
        gap = super().certify(max(target - self._cost, 0.05 * self._cost, 0.005 * target))
        self._lower = max(self._lower, self._objective - gap)
        return max(gap + self._cost, 0.0)

    def answer(self) -> Array:
        return self._run.answer() if self._is_narrow else _narrowed(self._problem, self._run.answer())

    def snapshot(self) -> Snapshot:
        if self._is_narrow:
            return self._run.snapshot()
        point = self._x, self._rounded_intercept
        return lambda: point


def _widened(problem: Problem) -> Problem:
    return Problem(problem.data.wide, problem.penalty)


def _wide_run(problem: Problem, request: Request, best: Handover | None) -> Run:
    x0 = best.x if best else request.x0
    request = request._replace(x0=None if x0 is None else double(x0), tol=request.tol / 2)
    return request.delegate(problem.derived(_widened), request)


def _narrowed(problem: Problem, x: Array) -> Array:
    with np.errstate(over="ignore"):
        return problem.term.clip(namespace(x).asarray(x, dtype=problem.A.zero.dtype))


def rounded(problem: Problem, wide: Problem, x: Array) -> tuple[Array, Any, float, float]:
    """x and its best intercept in the problem's type, their objective, and how far that may be off."""
    x = _narrowed(problem, x)
    image = wide.A.forward(double(x))
    intercept = exact = wide.data.intercept_at(image, x)
    loss = wide.loss.value(image)
    if wide.data.intercept:
        intercept = np.asarray(exact, problem.A.zero_image.dtype)
        loss = wide.loss.value_beside(image, double(intercept) - exact)
        intercept = intercept if intercept.ndim else intercept.item()
    objective = loss + wide.term.value(double(x), inside=True)
    size = norm(np.sqrt(wide.data.entry_squares) * x) if isinstance(x, np.ndarray) else 0.0
    slope = math.sqrt(2 * wide.loss.usual_curvature * abs(loss))
    shift = displacement(
        size + norm(image) + norm(np.asarray(exact)) * math.sqrt(size_of(problem)), wide.data.eps
    )
    return (
        x,
        intercept,
        objective,
        allowance(objective, EPS, shift, slope, wide.loss.usual_curvature),
    )
