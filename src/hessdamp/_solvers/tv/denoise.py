"""½‖x − y‖² + TV(x) + rest(x) in several dimensions. One step is a block of primal-dual iterations."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._core.arrays import Array, double, epsilon, namespace, norm, size
from ..._core.gap import Slacks, duality_gap
from ..._core.rounding import allowance
from ..._core.run import Assessment, Run, Step, Yielded
from ..._penalties.term import Variation
from ..._penalties.variation import multilevel
from ..._penalties.variation.base import DualField
from ..._penalties.variation.denoiser import Denoiser, Measure
from ..._penalties.variation.iterative import denoiser_for
from ..._problem.problem import Problem
from ..base import Request, Solver
from ..exact import finished
from .flat import mean_if_flat

_WORK_PER_STEP = 3e8  # Entries times iterations, so that time limits and Ctrl-C are answered soon.


def denoise_run(problem: Problem, tol: float, denoiser: Denoiser, factor: float, constant: float) -> Run:
    """The objective is `factor` times that of the loaded denoiser, plus a constant."""
    steps = _steps(problem, tol, denoiser, factor, constant)
    return Yielded(steps, default_max_iter=2000, patience=6, sharpen=denoiser.widen)


def _steps(
    problem: Problem, tol: float, denoiser: Denoiser, factor: float, constant: float
) -> Iterator[Step]:
    most = int(min(max(_WORK_PER_STEP / size(problem.A.zero), 24), 2000))
    denoiser.advance(16)
    while True:
        found = denoiser.best_measure()
        answer = [found.x]
        field = DualField(denoiser.dual_field) if denoiser.takes_field else None
        yield Step(_assessed(problem, found, factor, constant), partial(answer.__getitem__, 0), duals=field)
        if found.gap <= found.rounding or denoiser.is_too_narrow():
            denoiser.widen()
        target = tol * (found.objective + (constant - problem.data.hidden_loss) / factor)
        denoiser.advance(denoiser.iterations_to(found.gap, target, most))
        answer.clear()  # Frees the last answer, unless the driver keeps it.
        del found


def _assessed(problem: Problem, found: Measure, factor: float, constant: float) -> Assessment:
    objective, gap = factor * found.objective + constant, factor * found.gap + allowance(constant)
    # A ridge divides y, and that rounds it. The error moves by at most this shift times x's distance.
    shift = 2 * epsilon(found.x) * math.sqrt(2 * constant / (factor - 1)) if factor > 1 else 0.0
    rounding = allowance(0.0, shift=shift, slope=math.sqrt(2 * gap))
    is_zero = problem.is_zero(objective - factor * found.penalty, factor * found.penalty, lambda: found.x)
    return Assessment(
        objective,
        gap + rounding,
        at_rounding=found.gap <= 8 * found.rounding,
        is_zero=is_zero,
        rounding=rounding,
    )


def _flat_answer(v: Array, form: Variation, weight: float) -> Measure | None:
    if (
        not form.rest.is_zero
        or not isinstance(v, np.ndarray)
        or (mean := mean_if_flat(v, form, weight)) is None
    ):
        return None
    x = np.array(np.broadcast_to(mean, v.shape), v.dtype, order="C")
    objective = norm(double(x) - v) ** 2 / 2
    gap = duality_gap(objective, [Slacks(norm(x - mean) ** 2 / 2, 0.0)], allowance(objective))
    return Measure(x, objective, gap, 0.0)


def _start(problem: Problem, request: Request) -> Run:
    y = namespace(problem.A.zero).reshape(problem.data.y, problem.A.zero.shape)
    form, ridge = problem.term.unridged.variation, problem.term.ridge
    assert form is not None
    # ½‖x − y‖² + ridge/2 ‖x‖² is (1 + ridge)/2 ‖x − y/(1 + ridge)‖² and a constant.
    factor = 1 + ridge
    v, constant = (y / factor, ridge / factor * norm(double(y)) ** 2 / 2) if ridge else (y, 0.0)
    if flat := _flat_answer(v, form, form.lam / factor):
        return finished(flat.x, _assessed(problem, flat, factor, constant))
    denoiser = denoiser_for(y, form)
    earlier = request.duals if isinstance(request.duals, DualField) and denoiser.takes_field else None
    if earlier and (field := earlier.fitting(y, form)):
        denoiser.resume(field, v, 1 / factor)
    else:
        multilevel.load(denoiser, v, form, 1 / factor)
    return denoise_run(problem, request.tol, denoiser, factor, constant)


SOLVER = Solver(
    "tv denoising",
    lambda problem: problem.A.is_identity and problem.data.is_plain and problem.term.iterative,
    _start,
)
