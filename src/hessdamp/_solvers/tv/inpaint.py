"""½‖mask·x − y‖² + TV(x) within constant bounds."""

import math
from functools import partial

import numpy as np

from ..._core.arrays import Array, double, extremes, norm
from ..._core.rounding import allowance
from ..._core.run import Assessment, Run
from ..._penalties.box import Box
from ..._penalties.separable import Separable
from ..._penalties.term import Entrywise, Variation
from ..._penalties.tv import TV
from ..._penalties.variation.inpainter import Inpainter
from ..._problem.data_term import DataTerm
from ..._problem.linear_map import Identity
from ..._problem.problem import Problem
from ..base import Request, Solver
from ..exact import finished
from ..start import first_guess
from .denoise import denoise_run


def _form(problem: Problem) -> Variation | None:
    """The penalty, if the problem is of this kind and every line, image or volume has some data."""
    A, form = problem.A, problem.term.variation
    if A.mask is None or form is None or not (problem.data.is_plain and A.zero_image.dtype.kind == "f"):
        return None
    each = form.rest.entrywise
    return form if each and each.uniform and not each.strength and A.mask.any(axis=form.axes).all() else None


def _parts(problem: Problem) -> tuple[Array, Array, Variation, Entrywise, float]:
    """With the data, its mask, the penalty and the bounds comes the loss in the holes, which no x changes."""
    known, form = problem.A.mask, problem.term.variation
    assert known is not None and form is not None and form.rest.entrywise is not None
    y = problem.data.y.reshape(known.shape)
    lost = norm(double(y[~known])) ** 2 / 2 if np.any(y, where=~known) else 0.0
    return y, known, form, form.rest.entrywise, lost


def _start_lines(problem: Problem, request: Request) -> Run:
    """Denoise the known values, and join them by straight lines, which add no variation."""
    y, known, form, box, objective = _parts(problem)
    answer = np.empty_like(y)
    gap = allowance(objective)
    on_line = TV(form.lam) + Box(box.lower, box.upper)
    x, y, known = (np.moveaxis(array, form.axes[0], -1) for array in (answer, y, known))
    for index in np.ndindex(x.shape[:-1]):
        places = np.flatnonzero(known[index])
        values = y[index][places]
        run = request.delegate(
            Problem(DataTerm(Identity(values, values), values), on_line), request._replace(x0=None)
        )
        run.step()
        seen = run.assess()
        assert seen.objective is not None and seen.gap is not None
        objective, gap = objective + seen.objective, gap + seen.gap
        x[index] = np.interp(np.arange(x.shape[-1]), places, run.answer())
    penalty = problem.term.value(answer, inside=True)
    return finished(
        answer,
        Assessment(objective, gap, is_zero=problem.is_zero(objective - penalty, penalty, lambda: answer)),
    )


def _start(problem: Problem, request: Request) -> Run:
    y, known, form, box, lost = _parts(problem)
    guess = first_guess(problem)
    # Clipping x to the range of the data lowers both terms, so that range holds a minimiser.
    within = Separable(y, 0.0, *np.clip(extremes(guess), box.lower, box.upper).tolist())
    inpainter = Inpainter(guess, known, request.x0, *form._replace(rest=within))
    return denoise_run(problem, request.tol, inpainter, 1.0, lost)


def _has_axes(counts: tuple[int, ...], problem: Problem) -> bool:
    return (form := problem.derived(_form)) is not None and len(form.axes) in counts


LINES = Solver("tv lines", partial(_has_axes, (1,)), _start_lines, single_from=math.inf)
SOLVER = Solver("tv inpainting", partial(_has_axes, (2, 3)), _start)
