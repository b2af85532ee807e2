"""Start a solve from a given x0, and from the multipliers of an earlier result where they fit.

A solve must never return a worse point than its x0. So beside the run that solves the problem, this module
builds a *start run* of one step, whose answer is x0 with its objective. The driver keeps the better answer.
"""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array, copy, double, is_complex, norm, random_like
from .._core.gap import duality_gap
from .._core.rounding import EPS, allowance, displacement
from .._core.run import Assessment, Run, Step, Yielded
from .._losses import NAMED
from .._penalties.composite import Composite
from .._penalties.variation.base import DualField
from .._problem.data_term import DataTerm
from .._problem.lifted.form import LiftedProblem
from .._problem.lifted.links import shaped
from .._problem.linear_map import Identity
from .._problem.problem import Problem
from .base import Request
from .splitting import pivoting
from .splitting.candidate import SumDuals
from .splitting.one_step import StartRun
from .splitting.run import result_with_duals

# The solve that finds the auxiliary fields of an x0. These were chosen by trial.
_FIELD_TOL_FRACTION = 0.3  # Its tolerance, as a fraction of the run's.
_MAX_FIELD_STEPS = 100
_SLOPE_SAFETY = 2  # The penalty's slope is measured at one entry of x, and taken to be at most this multiple.


def reusable_duals(duals: Any) -> Any:
    """Return what is worth keeping of a run's duals for a later run. Duals that follow from x are not."""
    if isinstance(duals, DualField):
        return duals.detached()
    return duals if isinstance(duals, SumDuals) else None


def runs_from(problem: Problem, request: Request, may_end_early: bool) -> tuple[Run, Run | None]:
    """Return the run that solves the problem, and the start run if there is one.

    The request's duals come from an earlier problem, so they are used only if their kind and sizes fit.
    `may_end_early` says whether a limit or a callback may stop the run before it converges.
    """
    earlier = request.duals
    request = request._replace(duals=None)
    if request.x0 is None or problem.A.is_distributed or problem.term.denoiser or problem.is_folded:
        return request.delegate(problem, request), None

    if not problem.needs_splitting:
        start = _smooth_start_run(problem, copy(request.x0))
        if isinstance(earlier, DualField):
            request = request._replace(duals=earlier)
        return request.delegate(problem, request), start

    form = problem.derived(LiftedProblem)
    if isinstance(earlier, SumDuals) and _has_sizes_of(form, earlier):
        w = earlier.w.copy()  # It supplies the intercepts and the auxiliary fields.
        w[form.x] = form.flat(request.x0)
        request = request._replace(duals=earlier._replace(w=w))
        finished = pivoting.solved(problem, request)
        if finished:
            return finished, None
    elif isinstance(problem.term, Composite) and problem.term.has_fields:
        request = request._replace(duals=_start_with_fields(problem, request, may_end_early))
    return request.delegate(problem, request), StartRun(problem, request)


def _has_sizes_of(form: LiftedProblem, duals: SumDuals) -> bool:
    return duals.w.size == form.size and [u.size for u in duals.values] == [part.size for part in form.parts]


def _smooth_start_run(problem: Problem, x: Array) -> Run | None:
    """Return the start run for a smooth loss and a penalty with a prox, evaluated in double precision.

    There is none if x is zero or its objective is not finite. Its gap is the trivial one, from a known lower
    bound on the optimum.
    """
    data = problem.data.in_double
    x_double = double(x)
    with np.errstate(all="ignore"):
        try:
            penalty = problem.term.value(x_double)
        except ValueError:  # A user-defined penalty may give NaN outside its domain.
            return None
        prediction = data.A.forward(x_double)
        loss = data.loss.value(prediction)
        objective = loss + penalty
        if not (math.isfinite(objective) and norm(x_double)):
            return None
        # With random signs nothing cancels in the product, so its rounding is proportional to this norm.
        uncancelled = norm(data.A.forward(x_double * random_like(x_double)))
        shift = displacement(uncancelled + norm(prediction), problem.data.eps)
        slope = norm(data.loss.gradient(prediction))
    sum_eps = problem.data.eps + EPS * math.sqrt(math.prod(prediction.shape))
    rounding = allowance(abs(loss) + abs(penalty), sum_eps, shift, slope, data.loss.usual_curvature)
    intercept = problem.data.intercept_at(prediction, x_double) if data.intercept else 0.0
    rounding += problem.data.intercept_rounding(intercept)
    has_gap = data.loss.has_conjugate and problem.term.has_conjugate
    gap = duality_gap(objective, [], rounding, problem.floor) if has_gap else None
    assessment = Assessment(objective, gap, penalty=penalty, rounding=rounding)
    return Yielded(iter([Step(assessment, lambda: x, lambda: intercept)]))


def _start_with_fields(problem: Problem, request: Request, may_end_early: bool) -> SumDuals | None:
    """Complete an array x0 with the penalty's auxiliary unknowns, such as TGV's field, and with multipliers.

    They come from a denoising problem with the same penalty g, of one of two kinds:

    - For a smooth loss f it is the proximal gradient step, min (L/2)‖x − (x0 − ∇f(x0)/L)‖² + g(x). That
      leaves a minimiser where it is, so if x0 is nearly optimal, the fields and multipliers are as well.
    - Otherwise it is min c‖x − x0‖₁ + g(x), an exact penalty for x = x0 if c exceeds the slopes of g. That
      only gives the objective at x0, so it is solved only if the run may end before it converges.
    """
    form = problem.derived(LiftedProblem)
    A = form.data.A
    loss = form.loss
    w = form.w_of(request.x0)
    x = shaped(w[form.x], A.zero).copy()
    prediction = loss.forward(w)
    if loss.loss.smooth and loss.loss.max_curvature and not A.is_identity:
        loss_multiplier = loss.gradient(prediction)
        lipschitz = A.gain * loss.usual_curvature
        y = x - shaped(loss.links[0].adjoint(loss_multiplier), x) / lipschitz
        denoising = DataTerm(Identity(y, y), y, NAMED["squared"], lipschitz)
    elif may_end_early:
        loss_multiplier = loss.gradient(prediction) if loss.loss.smooth else np.zeros(loss.size)
        denoising = _exact_penalty(form, x)
    else:
        return None

    tol = _FIELD_TOL_FRACTION * (request.tol or problem.default_tol)
    run = request.delegate(Problem(denoising, problem.penalty), Request(tol, request.delegate, x.copy()))
    _, denoised = result_with_duals(run, tol, _MAX_FIELD_STEPS)
    fields = denoised.w[form.x.stop :]
    w[form.size - fields.size :] = fields
    return SumDuals(w, [loss_multiplier, *denoised.values[1:]])


def _exact_penalty(form: LiftedProblem, x: Array) -> DataTerm:
    """Return a data term that is steeper than the penalty, so that their sum is least at x."""
    impulse = np.zeros(form.size)
    impulse[form.x.stop // 2] = 1
    slope = sum(abs(part.value(part.forward(impulse))) for part in form.parts[1:] if not part.is_set)
    weight = _SLOPE_SAFETY * slope
    if not is_complex(x):
        return DataTerm(Identity(x, x), x, NAMED["absolute"], weight)
    # For complex x we use √n·‖·‖₂ ≥ ‖·‖₁. The weights of that loss apply to the squares under its root.
    return DataTerm(Identity(x, x), x, NAMED["norm"], weight**2 * form.x.stop)
