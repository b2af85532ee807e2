"""Which method works on a lifted problem, and when.

A costlier method starts once the cheaper one has spent about as much as it would, so little can be lost.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._core.arrays import Array
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct, product_cost, writing_cost
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.metric import Metric
from ..._problem.lifted.smoothing import Smoothing
from .admm import BLOCK, Admm
from .guess import Guess
from .interior import Interior, is_piecewise
from .newton import Multipliers, newton_cost
from .pair import is_pair, pair_guesses
from .pareto import pareto_guesses
from .photons import photons_for
from .rows import row_guesses
from .scaling import Scaling
from .stencil import stencil_for

_QUICK = 60  # Iterations. What costs fewer is done at once.
_INTERIOR_STEPS, _NEWTON_STEPS = 15, 30
_IDLE_COST = 1e6  # Microseconds, for a step that moves by rounding alone: the next method may yet give a gap.


def guesses(
    form: LiftedProblem, scaling: Scaling, smoothing: Smoothing | None, w: Array, tol: float
) -> Iterator[tuple[str, Guess]]:
    """Without end, each with the name of its method."""
    zeros, each = [np.zeros(part.size) for part in form.parts], product_cost(form)
    guess, admm = Guess(w, Duals(zeros, scaling.weights, Loose(form, transforms=False)), math.inf), None

    def split(
        metric: Callable[[], Metric], budget: float, is_over: bool = False
    ) -> Iterator[tuple[str, Guess]]:
        nonlocal admm, guess
        # If the last method came to rest short of the goal, its weights have run away.
        weights = scaling.weights if guess.at_rounding else guess.duals.weights
        admm = admm or Admm(form, guess.w, guess.duals._replace(metric=metric(), weights=weights))
        while budget > 0:
            guess = admm.step()
            budget -= max(BLOCK * each, _IDLE_COST * guess.at_rounding)
            yield "splitting", guess._replace(at_rounding=guess.at_rounding or is_over)

    for guess in pareto_guesses(form, scaling.weights, tol):
        yield "working sets", guess
    if stencil := stencil_for(form, smoothing, w):
        for guess in stencil.guesses(scaling.weights):
            yield "primal-dual", guess
    elif photons := photons_for(form):
        for guess in photons.guesses(w):
            yield "primal-dual", guess
    elif is_pair(form):
        for guess in pair_guesses(form, scaling.weights, w):
            yield "splitting", guess
    if not (wait := writing_cost(form)):
        for guess in row_guesses(form, scaling.weights):
            yield "dual ascent", guess
    elif wait > _QUICK * each:
        yield from split(lambda: Loose(form), wait)
    direct, piecewise = Direct(form), is_piecewise(form)
    if direct.cost > _QUICK * each:
        yield from split(lambda: Loose(form), (_INTERIOR_STEPS if piecewise else 3) * direct.cost)
    admm, is_over = None, False
    if piecewise:
        for guess in Interior(form, direct, scaling.weights, w).guesses(tol):
            yield "interior point", guess
        guess, is_over = guess._replace(duals=Duals(guess.duals.values, scaling.weights, direct)), True
    if (cost := newton_cost(form)) < math.inf:
        if not piecewise:
            yield from split(lambda: direct, _NEWTON_STEPS * cost)
        multipliers = Multipliers(form, direct, guess)
        for guess in multipliers.guesses():
            yield "multipliers", guess
        admm, is_over = None, True
    yield from split(lambda: direct, math.inf, is_over)
