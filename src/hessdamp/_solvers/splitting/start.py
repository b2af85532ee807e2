"""The point and the multipliers from which a method for a sum starts."""

import numpy as np

from ..._core.arrays import Array
from ..._core.rounding import EPS
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loss_part import LossPart
from ..base import Request
from .candidate import SumDuals, Task


def initial_task(form: LiftedProblem, request: Request) -> Task:
    """Choose the starting point, check the losses there, and start their iterative proxes from it."""
    if isinstance(request.duals, SumDuals):
        earlier = request.duals
        task = Task(form, earlier.w, earlier.values, request.tol, earlier.tuning)
        if form.loss.is_curved and _is_far_worse_than_zero(form, earlier.w):
            task.w = np.zeros(form.size)
            task.duals = None
    elif request.x0 is not None:
        task = Task(form, form.w_of(request.x0), None, request.tol)
    else:
        task = Task(form, _default_start(form), None, request.tol)
    for part in form.parts:
        if isinstance(part, LossPart):
            part.check_fixed_predictions(form.size)
            if part.is_curved:
                part.start_at(part.forward(task.w))
    return task


def _default_start(form: LiftedProblem) -> Array:
    """Return zero, or for a denoising problem y with its outliers replaced."""
    w = np.zeros(form.size)
    loss = form.loss.loss
    is_y_a_prediction = loss.of_residual or loss.floor is not None  # It is not, if it holds class labels.
    if form.loss.links[0].is_identity and is_y_a_prediction:
        w[form.x] = form.loss.y_without_outliers
    return w


def _is_far_worse_than_zero(form: LiftedProblem, w: Array) -> bool:
    """Return whether the loss at zero is below the rounding of the loss at w.

    Newton's method descends an exponential by only a factor of e in a step, so zero is then the better start.
    """
    at_w = form.loss.value(form.loss.forward(w))
    at_zero = form.loss.value(form.loss.forward(0 * w))
    return 0 < at_zero < EPS * at_w
