"""Problems whose data is in single precision, and whose answer must be too.

A large problem starts in single precision. If that cannot reach the tolerance, the run goes on in double
precision from the best point. The answer is then rounded, and it is the rounded answer that is certified:

    objective(rounded x) − optimum ≤ gap(x) + [objective(rounded x) − objective(x)]

The bracket is called the rounding excess here. If it alone exceeds the tolerance, further steps cannot
help, and the run ends with the status "precision".
"""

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

# These were chosen by trial.
SINGLE_PRECISION_SIZE = 2**14  # Below this `size_of`, double precision is as quick, and is used throughout.
_MATRIX_ENTRIES = 16  # So many entries of a matrix count as one entry of x or y.
_ROUNDING_MARGIN = 4  # Single precision is left if the target is below so many times its rounding error,
_TRIES_AT_ROUNDING = 3  # or after so many costly gaps at steps that were mostly rounding.
_SOLVED = 0.01  # In double precision, the problem counts as solved at this fraction of the target.
_EXCESS_DOMINATES = 10  # Until then, the rounding excess must be so many times the gap to end the run.
# A costly gap is never asked to go below these fractions of the rounding excess and of the target.
_LEAST_OF_EXCESS = 0.05
_LEAST_OF_TARGET = 0.005


def size_of(problem: Problem) -> int:
    """Return the size by which it is decided whether single precision pays."""
    A = problem.A
    return max(
        size(A.zero), size(A.zero_prediction), 0 if A.matrix is None else A.matrix.size // _MATRIX_ENTRIES
    )


class MixedPrecisionRun(Staged):
    """Runs the stage `single`, if there is one, and then the whole table again in double precision."""

    def __init__(self, problem: Problem, request: Request, single: Stage | None) -> None:
        self._problem = problem
        self._request = request
        self._single = single
        self._tries_at_rounding = 0
        # The rest is the state of the stage in double precision.
        self._unrounded = math.inf  # The objective of its latest answer, before that is rounded.
        self._excess = 0.0  # The rounding excess of that answer.
        self._largest_excess = 0.0
        self._lower = -math.inf  # The best bound on the optimum from a costly gap.
        self._is_solved = False  # Further steps could not change the rounded answer's objective.
        self._is_hopeless = False  # No rounded answer will meet the tolerance.
        in_double = Stage(partial(_run_in_double, problem, request))
        super().__init__(lambda _: iter([single, in_double] if single else [in_double]), request.tol)

    @property
    def _is_in_single(self) -> bool:
        return self._stage is self._single

    @property
    def _in_double(self) -> Problem:
        return self._problem.derived(_to_double)

    def _count_products(self) -> None:
        """Add up the products of both stages. The map in double precision keeps a count of its own."""
        self.products = self._run.products + (0 if self._is_in_single else self._problem.A.products)

    def recover_from_stall(self) -> bool:
        return not self._is_hopeless and super().recover_from_stall()

    def assess(self) -> Assessment:
        self._seen = self._run.assess()
        return self._assess_single(self._seen) if self._is_in_single else self._assess_rounded(self._seen)

    def _assess_single(self, seen: Assessment) -> Assessment:
        """Pass an assessment on, and end the stage if rounding puts the tolerance out of its reach."""
        assert seen.objective is not None
        tol = self._request.tol
        magnitude = abs(seen.objective)
        self._at_rounding = seen.at_rounding
        seen = self._problem.with_tolerance_scale(seen, self._run.answer, tol)
        if 0 < tol * (seen.scale or magnitude) < _ROUNDING_MARGIN * seen.rounding:
            self._is_over = True
        return seen

    def _assess_rounded(self, seen: Assessment) -> Assessment:
        """Turn the assessment of an answer in double precision into that of the rounded answer."""
        assert seen.objective is not None
        x = self.answer()
        if not math.isfinite(seen.objective + norm(x)):  # It has left the range of single precision.
            self._x = x
            self._rounded_intercept = 0.0
            return Assessment(math.nan)
        self._x, self._rounded_intercept, objective, rounding = rounded(
            self._problem, self._in_double, self._run.answer()
        )
        self._unrounded = seen.objective
        self._excess = objective + rounding - self._unrounded
        seen = seen._replace(objective=objective, rounding=rounding)
        if seen.gap is None:
            return seen._replace(first_order=seen.first_order + max(self._excess, 0.0))
        self._update_prospects(min(seen.gap, self._unrounded - self._lower), seen.is_zero, objective)
        is_zero = self._is_solved and objective <= negligible(
            self._in_double.data.centred_y_scale, epsilon(self._x)
        )
        return seen._replace(
            gap=max(seen.gap + self._excess, rounding),
            is_zero=is_zero,
            at_rounding=seen.at_rounding or self._is_hopeless,
        )

    def _update_prospects(self, gap: float, is_zero: bool, objective: float) -> None:
        """Decide whether further steps can help, from the gap before rounding and the objective after it."""
        target = self._request.tol * abs(objective)
        least = max(_SOLVED * target, negligible(abs(objective), epsilon(self._x)))
        self._is_solved = is_zero or gap + min(self._excess, 0.0) <= least
        self._largest_excess = max(self._excess, self._largest_excess)
        if self._is_solved:
            rounding_dominates = self._largest_excess > target
        else:
            rounding_dominates = self._excess > max(_EXCESS_DOMINATES * gap, target)
        # An optimum of zero has a test of its own, which the run may yet pass.
        may_be_zero = not is_zero and gap >= self._unrounded / 2
        misses_target = target > 0 and gap + self._excess > target
        self._is_hopeless = misses_target and rounding_dominates and not may_be_zero
        self.patience = 0 if self._is_hopeless else self._run.patience

    def certify(self, target: float) -> float:
        if self._is_in_single:
            if self._at_rounding and target > 0:
                self._tries_at_rounding += 1
            if self._tries_at_rounding >= _TRIES_AT_ROUNDING:
                self._is_over = True
            return super().certify(target)
        wanted = max(target - self._excess, _LEAST_OF_EXCESS * self._excess, _LEAST_OF_TARGET * target)
        gap = super().certify(wanted)
        self._lower = max(self._lower, self._unrounded - gap)
        return max(gap + self._excess, 0.0)

    def answer(self) -> Array:
        return self._run.answer() if self._is_in_single else _to_single(self._problem, self._run.answer())

    def snapshot(self) -> Snapshot:
        if self._is_in_single:
            return self._run.snapshot()
        point = self._x, self._rounded_intercept
        return lambda: point


def _to_double(problem: Problem) -> Problem:
    return Problem(problem.data.in_double, problem.penalty)


def _run_in_double(problem: Problem, request: Request, best: Handover | None) -> Run:
    """Start a run in double precision. It gets half the tolerance, and rounding the other half."""
    x0 = best.x if best else request.x0
    request = request._replace(x0=None if x0 is None else double(x0), tol=request.tol / 2)
    return request.delegate(problem.derived(_to_double), request)


def _to_single(problem: Problem, x: Array) -> Array:
    """Round x to the problem's type, and put it back within the bounds that rounding may have crossed."""
    with np.errstate(over="ignore"):
        return problem.term.clip(namespace(x).asarray(x, dtype=problem.A.zero.dtype))


def rounded(problem: Problem, wide: Problem, x: Array) -> tuple[Array, Any, float, float]:
    """Round x and its best intercept to the problem's type. `wide` is the problem in double precision.

    Returns:
        The rounded x, the rounded intercept, their objective in double precision, and the allowance for the
        rounding error of that objective.
    """
    x = _to_single(problem, x)
    prediction = wide.A.forward(double(x))
    intercept = exact_intercept = wide.data.intercept_at(prediction, x)
    loss = wide.loss.value(prediction)
    if wide.data.intercept:
        intercept = np.asarray(exact_intercept, problem.A.zero_prediction.dtype)
        loss = wide.loss.value_with_intercept_error(prediction, double(intercept) - exact_intercept)
        intercept = intercept if intercept.ndim else intercept.item()
    objective = loss + wide.term.value(double(x), inside=True)

    # The prediction's rounding error goes by the size that it would have if nothing in it cancelled.
    product_size = norm(np.sqrt(wide.data.entry_squares) * x) if isinstance(x, np.ndarray) else 0.0
    intercept_size = norm(np.asarray(exact_intercept)) * math.sqrt(size_of(problem))
    shift = displacement(product_size + norm(prediction) + intercept_size, wide.data.eps)
    slope = math.sqrt(2 * wide.loss.usual_curvature * abs(loss))  # The norm of the loss's gradient.
    return x, intercept, objective, allowance(objective, EPS, shift, slope, wide.loss.usual_curvature)
