"""The run that evaluates and certifies the candidates (w, u) of any method for Σ hᵢ(Kᵢw).

Let zᵢ be the point of dom hᵢ nearest to Kᵢw. The reported objective is P = Σ hᵢ(zᵢ). This module computes P
with an allowance for rounding, and `certifier` bounds P − optimum from the multipliers u.

That bound may cost as much as many iterations. So `assess` normally reports only the trivial gap, P less a
lower bound that is known beforehand, and the driver calls `certify` when a better one seems worth its cost.

An infeasible w may have P below the optimum. So the run also measures the violation of the constraints, and
close to convergence it projects w onto the linear ones.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from ..._core.arrays import Array, is_single, norm
from ..._core.driver import Stopping, drive
from ..._core.gap import duality_gap
from ..._core.result import Result
from ..._core.rounding import EPS, allowance, displacement
from ..._core.run import Assessment, Exhausted, Run, Snapshot
from ..._problem.lifted.contradiction import Contradiction
from ..._problem.lifted.direct import product_cost
from ..._problem.lifted.form import LiftedProblem, Point
from ..._problem.lifted.recession import LiftedRecession, falls_along
from ..._problem.lifted.scaling import first_scaling
from ..._problem.lifted.violation import Violation
from ..._problem.problem import Problem
from ..base import Request
from .candidate import Candidate, Method, SumDuals, no_polish
from .certifier import Certifier
from .start import initial_task
from .zero_objective import CANCELLATION, NEGLIGIBLE_OBJECTIVE, are_terms_zero

# When to compute a gap. Both were chosen by trial, and neither affects its validity.
_NEAR_TARGET = 2.0  # A candidate is near convergence if its estimated error is within this many targets.
_MAX_CERTIFIED_VIOLATION = 0.1  # Above this relative violation, a gap is not worth its cost.

# Without conjugates there is no gap, and a method's estimate of its error counts this many times. Chosen by
# trial.
_ESTIMATE_SAFETY = 10.0
# The rounding of an intercept is allowed for separately if it moves the prediction this many times further
# than the rounding of the products does. Chosen by trial.
_LARGE_INTERCEPT = 100.0
# The rounding of a sum of n terms grows like √n, and is allowed for as EPS·(1 + √n / this). Chosen by trial.
_SUM_ROUNDING_DIVISOR = 4


class SumRun(Run):
    """A run in which each step takes one candidate from a method."""

    # Both count steps, and were chosen by trial.
    default_max_iter = 5000
    patience = 20
    assess_every_step = True

    # These are set by `step`.
    _candidate: Candidate
    _w: Array  # The answer: the candidate's w, rounded to the precision of x and perhaps made feasible.
    # These are set by `assess`.
    _point: Point  # The answer, with the argument and the value of each part.
    _with_violation: Callable[[Array | None], Assessment]  # Adds the violation to the latest evaluation.
    _zero_threshold: float  # An objective below this is zero to rounding.
    _was_projected: bool  # Whether the answer was moved onto the linear constraints.

    def __init__(self, method: Method, problem: Problem, request: Request) -> None:
        self._form = form = problem.derived(LiftedProblem)
        self._has_gap = problem.loss.has_conjugate and problem.term.has_conjugate
        self.defers_gap = self._has_gap
        self._task = initial_task(form, request)
        self._candidates = method(self._task)
        self._tol = request.tol
        self._steps = 0
        self._violation = Violation(form, request.tol)
        self._contradiction = Contradiction(form)
        self._certifier = Certifier(self._task)
        self.recession = LiftedRecession.of(form)

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._form.data.A.products

    @property
    def _target(self) -> float:
        """The gap at which the answer last evaluated has converged."""
        return self._tol * self._task.scale

    @np.errstate(all="ignore")
    def step(self) -> None:
        candidate = next(self._candidates, None)
        if candidate is None:
            raise Exhausted
        self._candidate = candidate
        self._w = self._form.as_returned(candidate.w.copy())
        self._certifier.begin_step(candidate)
        self._steps += 1
        self.work += candidate.cost
        self._task.gap = None
        self._violation.begin_step(candidate.interior is not None, self.work)

    def answer(self) -> Array:
        return self._form.answer(self._w)

    def intercept(self) -> Any:
        return self._form.intercept(self._w)

    def snapshot(self) -> Snapshot:
        form = self._form
        w = self._w
        return lambda: (form.answer(w), form.intercept(w))

    def duals(self) -> SumDuals:
        return SumDuals(self._w, self._certifier.multipliers(self._target), self._candidate.tuning)

    # The assessment of a candidate.

    @np.errstate(all="ignore")
    def assess(self) -> Assessment:
        if not math.isfinite(norm(self._w)):
            return Assessment(math.nan)
        interior = self._candidate.interior
        has_exact_zeros = self._candidate.w is not interior
        assessment = self._assess_answer(keeps_kinks=has_exact_zeros)
        if interior is not None and has_exact_zeros and self._is_interior_better(assessment, interior):
            self._w = self._form.as_returned(interior.copy())
            return self._assess_answer(keeps_kinks=False)
        return assessment

    def _is_interior_better(self, assessment: Assessment, interior: Array) -> bool:
        """Return whether the prox that made the zeros exact has spoilt an interior-point method's iterate.

        It may have chosen the wrong zeros, or zeros with which the constraints cannot be met. It also passes
        the error of the multipliers on to x, where large columns of A amplify it.
        """
        if not self._is_near_convergence(assessment):
            return False
        is_optimal = assessment.is_zero or cast(float, assessment.gap) <= self._target
        if is_optimal and assessment.relative_violation <= self._tol:
            return False
        if assessment.violation or self._was_projected:
            return True
        return sum(self._form.at(interior).values) < sum(self._point.values) - self._target

    def _is_near_convergence(self, assessment: Assessment) -> bool:
        if assessment.is_zero or not self._task.scale:
            return True
        return self._candidate.error <= _NEAR_TARGET * self._target

    def _assess_answer(self, keeps_kinks: bool) -> Assessment:
        """Evaluate the answer. Near convergence, first make it feasible, and certify it if that is cheap."""
        candidate = self._candidate
        assessment = self._evaluate()
        is_near = self._is_near_convergence(assessment)
        self._was_projected = False
        if is_near and not candidate.is_ray and self._violation.is_worth_restoring():
            assessment = self._project_onto_constraints(assessment, keeps_kinks)
        assessment = self._with_verdict(assessment)
        if not self._has_gap:
            estimate = _ESTIMATE_SAFETY * candidate.error + self._dual_residual_error()
            return assessment._replace(first_order=estimate)

        self._certifier.set_answer(self._point, assessment)
        is_nearly_feasible = assessment.relative_violation <= max(self._tol, _MAX_CERTIFIED_VIOLATION)
        is_gap_due = candidate.duals.metric.is_direct or not candidate.error
        if is_near and is_nearly_feasible and is_gap_due:
            assessment = assessment._replace(gap=self.certify(self._target))
        if assessment.is_zero and self._form.floor:
            # The optimum may be negative, so an objective of zero counts only with a gap of zero.
            return assessment._replace(is_zero=cast(float, assessment.gap) <= self._zero_threshold)
        return assessment

    def _project_onto_constraints(self, assessment: Assessment, keeps_kinks: bool) -> Assessment:
        """Move the answer onto the linear constraints if possible, and return its assessment.

        With `keeps_kinks`, the entries of x that are at zero or at a bound are held there. If that fails, an
        interior-point method has its own iterate to fall back on; for other methods all entries are freed.
        """
        feasible = self._violation.restored(self._w, keeps_kinks)
        if feasible is None and self._candidate.interior is None:
            feasible = self._violation.restored(self._w, keeps_kinks=False)
        if feasible is None:
            return assessment
        self._was_projected = True
        before = self._w
        self._w = self._form.as_returned(feasible.copy())
        if np.array_equal(before, self._w):
            return self._with_violation(feasible)
        return self._evaluate(feasible)

    def _with_verdict(self, assessment: Assessment) -> Assessment:
        """Add to the assessment whether the candidate proves the problem infeasible or unbounded."""
        candidate = self._candidate
        if candidate.is_ray:
            is_infeasible = self._contradiction.shown_by_ray(self._w, candidate.duals)
            return assessment._replace(is_infeasible=is_infeasible)
        if assessment.relative_violation > self._tol:
            is_infeasible = self._contradiction.shown_by_growth(
                self._steps, assessment.violation, self._w, candidate.duals
            )
            return assessment._replace(is_infeasible=is_infeasible)
        if candidate.descent is not None:
            return assessment._replace(is_unbounded=falls_along(self._form, self._w, candidate.descent))
        return assessment

    def _dual_residual_error(self) -> float:
        """Estimate the error that K*u ≠ 0 leaves, for a problem without a gap.

        That error is ⟨K*u, w − w*⟩ ≤ ‖K*u‖_{M⁻¹}‖w − w*‖_M, with M = K*ρK. We take ‖w‖_M for the distance.
        """
        duals = self._candidate.duals
        residual = self._form.adjoint(duals.values)
        w_squared = sum(Kw @ (rho * Kw) for Kw, rho in zip(self._point.arguments, duals.weights, strict=True))
        solve = duals.solve or duals.metric.inverse(duals.weights).solve
        return math.sqrt(abs(float(residual @ solve(residual))) * w_squared)

    # The objective and its rounding.

    def _evaluate(self, feasible: Array | None = None) -> Assessment:
        """Compute the answer's objective, rounding, trivial gap and violation, and update the task's scale.

        `feasible`, if given, meets the linear constraints, and the answer is that point rounded.
        """
        form = self._form
        multipliers = self._candidate.duals.values
        self._point = point = form.at(self._w)
        shifts = form.shifts(point.w)  # How far rounding may have moved each Kᵢw.
        # Each value less any constant that no w can change, and its size if nothing in it had cancelled.
        variable_values, magnitudes = zip(
            *(
                part.variable_value(z, value)
                for part, z, value in zip(form.parts, point.inside, point.values, strict=True)
            ),
            strict=True,
        )
        slopes = _slopes(point, multipliers, variable_values)
        sum_eps = EPS * (1 + math.sqrt(form.rows) / _SUM_ROUNDING_DIVISOR)
        rounding = allowance(sum(magnitudes), sum_eps)
        rounding += form.rounding_of_products(point.w, multipliers, slopes, shifts)
        intercept_rounding = self._intercept_rounding(shifts[0])
        rounding += intercept_rounding

        objective = sum(point.values) + intercept_rounding
        constant = abs(sum(point.values) - sum(variable_values))
        # A constant must not loosen the tolerance, but it may tighten it.
        scale = min(abs(objective), abs(sum(variable_values)) + intercept_rounding)
        self._task.scale = scale
        constant_in_scale = constant if scale == abs(objective) else 0.0
        self._zero_threshold = CANCELLATION * (sum(magnitudes) + constant_in_scale)
        assessment = Assessment(
            objective,
            duality_gap(objective, [], rounding, form.floor) if self._has_gap else None,
            first_order=self._candidate.error,
            at_rounding=self._candidate.at_rounding,
            is_zero=self._is_zero(scale, variable_values, shifts),
            rounding=rounding,
            scale=scale,
            constant_rounding=allowance(constant, sum_eps),
        )
        self._with_violation = partial(self._violation.assessed, assessment, point, shifts, multipliers)
        return self._with_violation(feasible)

    def _intercept_rounding(self, product_shift: float) -> float:
        """Return the most that the rounding of a large intercept can add to a loss that is not smooth.

        A shift of the prediction by `product_shift` is allowed for already. In single precision the answer
        was rounded before it was evaluated, so nothing need be added.
        """
        form = self._form
        loss = form.loss
        if not form.data.intercept or loss.loss.smooth or is_single(form.given_zero):
            return 0.0
        shift = displacement(float(np.abs(self.intercept()).max()))
        prediction = self._point.inside[0]
        if shift * math.sqrt(prediction.size) <= _LARGE_INTERCEPT * product_shift:
            return 0.0
        value = self._point.values[0]
        return max(0.0, *(loss.value(loss.nearest(prediction + move)) - value for move in (shift, -shift)))

    def _is_zero(self, total: float, values: tuple[float, ...], shifts: list[float]) -> bool:
        """Return whether the objective, of size `total` and with these terms, is zero to rounding."""
        form = self._form
        usual_objective = form.derived(first_scaling).least_objective_scale
        # User-defined terms and outliers leave no reliable scale.
        if not form.is_builtin or form.loss.forbids_scaling:
            return False
        if form.floor or form.has_quadratic:  # Then the terms may cancel.
            self._zero_threshold += NEGLIGIBLE_OBJECTIVE * usual_objective
            if total <= self._zero_threshold:
                return True
            if form.floor:
                return False
        return are_terms_zero(form, self._point, total, values, shifts)

    # The certificate.

    @np.errstate(all="ignore")
    def certify(self, target: float) -> float:
        """Return a proved gap. Its products and factorisations count as work: they may outweigh the steps."""
        if self._candidate.polish is no_polish and self._task.gap is not None:
            return self._task.gap  # A second attempt would find the same.
        metric = self._candidate.duals.metric
        products_before = self.products
        work_before = metric.work
        gap = self._task.gap = self._certifier.best_gap(target)
        iterations = (self.products - products_before) / 2  # Each has a product with A and one with A*.
        self.work += metric.work - work_before + iterations * self._form.derived(product_cost)
        return gap


def result_with_duals(run: Run, tol: float, max_steps: int) -> tuple[Result, SumDuals]:
    """Drive the run of an auxiliary sum, without warnings, and return its result and its multipliers."""
    found: list[SumDuals] = []

    def keep(result: Result, duals: SumDuals) -> Result:
        found.append(duals)
        return result

    result = drive(run, Stopping(tol, max_steps, progress=False), warn=False, finish=keep)
    return result, found[0]


def _slopes(point: Point, multipliers: list[Array], values: tuple[float, ...]) -> list[float]:
    """Estimate the slope of each hᵢ near zᵢ, by which the rounding of Kᵢw changes the objective.

    That is ‖uᵢ‖. But a norm is steep at its kink however small its multiplier is, so the slope of a penalty
    is taken to be at least hᵢ(zᵢ)/‖zᵢ‖.
    """
    slopes = [norm(u) for u in multipliers]
    for i in range(1, len(slopes)):
        slopes[i] = max(slopes[i], abs(values[i]) / (norm(point.inside[i]) or math.inf))
    return slopes
