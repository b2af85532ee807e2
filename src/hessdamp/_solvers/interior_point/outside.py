"""Guesses from PIQP or Clarabel. Neither their answers nor their verdicts are believed until certified."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, norm
from ..._linalg.fill import dense_fill
from ..._linalg.sparse import factor_cost
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.programme import Programme, programme_of
from ..._problem.lifted.scaling import first_scaling
from ..splitting.guess import Guess, Task, from_interior
from . import engines
from .standard_form import StandardForm

USUAL_STEPS = 20
_MOST_STEPS = 250
# The longest that an engine may run in this process, where it does not hear Ctrl-C.
_DEAF = 1.2 * clock.SECOND
_PLAIN_DECADES = 5  # The user's units are worth a try if the unknowns are within so many decades of one.
_MOST_MODELS = 30  # Of a curved loss.


class _Attempt(NamedTuple):
    """The engine's tolerance for its residuals, and that for its gap as a share of ours.

    It runs in this process if `steps` iterations fit there.
    """

    is_scaled: bool
    is_refinement: bool
    residual: float
    share: float
    steps: int


# Residuals this small often need no repair, which costs more than the last few iterations. The second
# attempt solves for the error of the first, in units that suit that. The third is in the user's own units,
# since a scaling can also do harm.
_ATTEMPTS = (
    _Attempt(True, False, 1e-9, 1e-3, 25),
    _Attempt(True, True, 1e-10, 1e-4, 100),
    _Attempt(False, False, 1e-10, 1e-4, 100),
)
# Without constraints there is no point to repair, and any dual can be shrunk. So the first attempt asks less.
_UNCONSTRAINED = _Attempt(True, False, 1e-6, 0.1, 25)


class Engine(NamedTuple):
    """`step_cost` is that of one iteration on a programme, and `strictness` a factor on its residuals."""

    solve: Callable[[engines.Problem, engines.Goal, int], engines.Answer]
    step_cost: Callable[[Programme], float]
    strictness: float = 1.0


def _piqp_step_cost(programme: Programme) -> float:
    equations, rows = programme.equations, programme.pieces.places.size
    return 20 + 0.02 * equations.entry_count + 0.06 * rows + factor_cost(equations.fill)


def _clarabel_step_cost(programme: Programme) -> float:
    """Its factor has supernodes, which are four times quicker where the fill is heavy."""
    equations, fill = programme.equations, programme.equations.fill
    for _, cones in programme.cones:
        if cones.kind == "semidefinite":  # The Hessian of its barrier is full, and meets its unknowns.
            fill = sum((dense_fill(2.0 * length) for length in cones.lengths), fill)
    factor = min(factor_cost(fill), 30_000 + factor_cost(fill) / 4) + 0.03 * fill.entries
    return 40 + 0.08 * equations.entry_count + 0.3 * equations.rows + factor


# Clarabel's residuals are relative to the size of its whole iterate.
PIQP, CLARABEL = Engine(engines.piqp, _piqp_step_cost), Engine(engines.clarabel, _clarabel_step_cost, 0.01)


def guesses(engine: Engine, task: Task) -> Iterator[Guess]:
    """One for each attempt. A curved loss takes Newton's method, with one solve for each model of it."""
    programme = task.form.derived(programme_of)
    w, is_plain = programme.start(task.w), True
    is_easy = not (task.form.constraints.parts or task.form.is_rigid or programme.curved)
    for attempt in (_UNCONSTRAINED if is_easy else _ATTEMPTS[0], *_ATTEMPTS[1:]):
        if not (attempt.is_scaled or is_plain):
            return
        w = w if attempt.is_refinement or programme.curved else 0 * w
        for _ in range(_MOST_MODELS if programme.curved else 1):
            z = programme.equations.forward(w) if programme.curved else np.zeros(0)
            programme.model_at(z)
            standard, share = (
                StandardForm(programme, w, attempt.is_scaled),
                attempt.share * (task.tol or 1e-9),
            )
            is_plain &= attempt.is_refinement or abs(np.log10(standard.units.columns).mean()) < _PLAIN_DECADES
            # Until it is known, the optimum is allowed to be as little as a hundredth of one term.
            gap = share * min(task.scale / standard.units.objective, 0.01)
            goal = attempt.residual * engine.strictness, max(gap, 1e-16), max(share, 1e-14)
            if (answer := _solved(engine, programme, standard.problem, goal, attempt.steps)) is None:
                return
            verdict, x, y = answer
            if not math.isfinite(norm(x) + norm(y)):
                break
            if verdict == "unbounded":
                yield from _with_descent(engine, task, standard, x)
                break
            if verdict == "infeasible":  # Clarabel's x is then no point.
                yield _guess(task, standard, 0 * x if engine is CLARABEL else x, y, is_ray=True)
                if engine is PIQP:  # Its rays are rough, and Clarabel's are far likelier to be proved.
                    return
                break
            if not programme.curved:
                yield _guess(task, standard, x, y)
                w = w + standard.move(x)
                break
            move = programme.equations.forward(standard.move(x))
            length, fall = programme.trusted_length(z, move), programme.model_change(move)
            if length == 1:
                yield _guess(task, standard, x, y)._replace(error=fall)
            w = w + length * standard.move(x)
            if fall <= attempt.share * task.tol * task.scale < math.inf:
                break


def _solved(
    engine: Engine, programme: Programme, problem: engines.Problem, goal: engines.Goal, fewest: int
) -> engines.Answer | None:
    """None if there is no time for it."""
    cost, seconds = engine.step_cost(programme), clock.seconds_left()
    if not clock.allows(USUAL_STEPS * cost):
        return None
    if (steps := _DEAF / cost) >= fewest:
        steps = min(steps, _MOST_STEPS, max(seconds * clock.SECOND / cost, USUAL_STEPS))
        return engine.solve(problem, goal, int(steps))
    return engines.in_child(
        engine.solve, (problem, goal, _MOST_STEPS), None if seconds == math.inf else seconds
    )


def _guess(task: Task, standard: StandardForm, x: Array, y: Array, is_ray: bool = False) -> Guess:
    form, programme = task.form, task.form.derived(programme_of)
    w, usual = (standard.origin + standard.move(x))[: form.size], form.derived(first_scaling).weights
    of_rows, weights = standard.duals(x, y, is_ray)
    duals = Duals(programme.duals(of_rows, w), programme.weights(weights, usual), form.derived(Direct))
    if is_ray:
        return Guess(w, duals, 0.0, interior=w, is_ray=True)
    steps = list(usual)
    for home in form.homes:
        if form.parts[home].piecewise:
            own = programme.equations.apart(standard.usual_weights())[home]
            steps[home] = np.where(own > 0, own, usual[home])
    return from_interior(form, w, duals, steps, 0.0)


def _with_descent(engine: Engine, task: Task, standard: StandardForm, ray: Array) -> Iterator[Guess]:
    """A ray proves nothing until some point meets the constraints, so one is sought."""
    programme, problem = task.form.derived(programme_of), standard.problem
    answer = _solved(engine, programme, problem | {"q": 0 * problem["q"]}, (1e-9, 1e-9, 1e-9), USUAL_STEPS)
    if answer and math.isfinite(norm(answer[1]) + norm(answer[2])):
        verdict, x, y = answer
        guess = _guess(task, standard, x, y, is_ray=verdict == "infeasible")
        assert guess.interior is not None
        yield guess._replace(w=guess.interior, descent=standard.move(ray)[: task.form.size])
