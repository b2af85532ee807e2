"""Sparse fits to the norm of the residual, or within a radius, as a few Lasso problems on working sets.

The minimiser of ½‖r‖² + t·g(x) solves such a problem at one t. Between the weights at which an l1 penalty's
support changes, x is linear in t and ‖r‖² is linear in t², so secants find that t, and also reach t = 0.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..._core.arrays import Array
from ..._core.driver import Stopping, drive
from ..._losses import NAMED
from ..._losses.distance import NormLoss
from ..._penalties.base import scaled
from ..._penalties.custom import PenaltyLike
from ..._problem.data_term import DataTerm
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.scaling import first_scaling
from ..._problem.problem import Problem
from ..working_set.engine import dual_of, engine_for
from ..working_set.run import WorkingSetRun
from ..working_set.shrinkage import Shrinkage, shrinkage_of
from .guess import Guess, Task

_FEWEST_ENTRIES = 2**14
_MOST_STAGES, _MOST_STEPS = 40, 100
_FALL, _LOWEST = 0.2, 1e-10  # Of t: in one stage, and in all.
_ROUGH = 0.1  # The tolerance of a stage that is only on the way.


class _Stage(NamedTuple):
    t: float
    x: Array
    square: float  # ‖r‖²


def _squared(problem: Problem) -> DataTerm:
    return replace(problem.data.wide, family=NAMED["squared"])


def applies(problem: Problem) -> bool:
    matrix = problem.A.matrix
    if not issubclass(problem.data.family.kind, NormLoss) or matrix is None or matrix.size < _FEWEST_ENTRIES:
        return False
    unit = not problem.term.ridge and shrinkage_of(Problem(problem.derived(_squared), problem.penalty))
    return bool(unit and not unit.has_free and unit.compiled.is_cone and unit.compiled.is_separable)


def guesses(problem: Problem, task: Task) -> Iterator[Guess]:
    form, tol, data, penalty = (
        task.form,
        task.tol,
        problem.derived(_squared),
        cast(PenaltyLike, problem.penalty),
    )
    loss, weights = form.loss.loss, form.derived(first_scaling).weights
    unit = cast(Shrinkage, shrinkage_of(Problem(data, penalty)))
    engine, metric = engine_for(data, unit, None, is_path=True), Loose(form, transforms=False)
    top = engine.highest_score()
    # The equation for t is ‖r‖² = level + rate·t².
    level, rate = (loss.radius**2, 0.0) if loss.is_set else (0.0, 1.0)
    last = _Stage(top, data.A.zero, 2 * engine.loss)
    if not top or last.square <= level or top**2 <= rate * last.square:
        dual = dual_of(engine, data) * (0.0 if loss.is_set else 1 / (math.sqrt(last.square) or 1.0))
        yield _guess(form, data, last.x, Duals([dual], weights, metric), 0.0)
        return
    t, is_near = max(_FALL, 0.8 * math.sqrt(level / last.square)) * top, False
    for stage in range(1, _MOST_STAGES):
        lasso = Problem(data, scaled(penalty, t))
        wanted = max(tol / 100, 1e-13) if is_near else _ROUGH
        engine.set_weight(t)
        run = WorkingSetRun(lasso, unit, engine, wanted)
        x = drive(run, Stopping(wanted, _MOST_STEPS, progress=False), warn=False).x
        before, last = last, _Stage(t, x, 2 * engine.loss)
        slope = (before.square - last.square) / (before.t**2 - t**2)
        rest = last.square - slope * t**2  # What the secant leaves of ‖r‖² at t = 0.
        fits = not level and abs(rest) <= 1e-3 * last.square and (not rate or slope < rate)
        root = 0.0 if fits or slope == rate else math.sqrt(max((level - rest) / (slope - rate), 0.0))
        root = math.sqrt(last.square) if 0 < rate <= slope else root
        is_close = is_near and (fits or abs(root - t) <= math.sqrt(tol) * t)
        if is_close or stage % 6 == 0:
            duals = Duals([dual_of(engine, data) / t], weights, metric)
            x, error = (_extrapolated(before, last, root), 0.0) if is_close else (x, math.inf)
            yield _guess(form, data, x, duals, error)
        # As t falls the support grows and the secant overshoots, while this guess falls short.
        short = math.sqrt(last.square) if rate else t * math.sqrt(level / (last.square or math.inf))
        is_near = root > 0.7 * t or (not level and abs(rest) <= 0.1 * last.square)
        t = min(max(root, _FALL * t, 0.7 * min(short, t)), (t + top) / 2)
        if t < _LOWEST * top or abs(t - last.t) <= 1e-14 * t:
            return


def _extrapolated(before: _Stage, last: _Stage, t: float) -> Array:
    """What would change its sign, or is left only by rounding, becomes zero."""
    x = last.x + (last.x - before.x) * ((t - last.t) / (last.t - before.t))
    return np.where(x * np.sign(last.x) > 1e-6 * np.abs(last.x), x, 0.0)


def _guess(form: LiftedProblem, data: DataTerm, x: Array, duals: Duals, error: float) -> Guess:
    """From the loss's dual alone."""
    w, values = form.w_of(x), [duals.values[0].reshape(-1), *(np.zeros(part.size) for part in form.parts[1:])]
    if data.intercept:
        w[form.x.stop :] = cast(Array, data.loss.intercepts(data.A.forward(x))) - form.data.loss.origin
        values[1] = -form.loss.links[0].adjoint(values[0])
    return Guess(w, duals._replace(values=values), error)
