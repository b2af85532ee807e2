"""The weight at which the answer of a lifted problem becomes trivial, by bisection on its duals.

Where every norm's dual lies strictly inside its ball, the answer is trivial, and stays so until the balls
have shrunk to touch one. If the duals are unique, that is the weight.
"""

import math
from typing import cast

import numpy as np

from ..._core import clock
from ..._core.driver import Stopping, drive
from ..._core.result import Result
from ..._penalties.base import scaled
from ..._penalties.custom import PenaltyLike
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.links import shaped
from ..._problem.lifted.parts import Part, TermPart
from ..._problem.lifted.scaling import first_scaling
from ..._problem.problem import Problem
from ..base import Request
from .run import SumDuals

_WITHIN = 1.02
_RANGE = 1e18  # Around the weight at which loss and norms are of a size.
_MOST_SOLVES, _MOST_STEPS = 40, 100


def lifted_threshold(problem: Problem, request: Request) -> float:
    if problem.loss.is_set:
        raise ValueError("loss is a constraint, beside which the penalty's weight changes nothing")
    form = problem.derived(LiftedProblem)
    weights, lengths, _ = form.derived(first_scaling)
    energies = [np.mean(weight) * length**2 for weight, length in zip(weights, lengths, strict=True)]
    norms = sum(energy for part, energy in zip(form.parts, energies, strict=True) if _is_norm(part))
    if not norms:
        raise ValueError("penalty has no weight beyond which the answer is trivial")
    usual = t = float(10 * energies[0] / norms)
    lower, upper, stride = 0.0, math.inf, _WITHIN
    for _ in range(_MOST_SOLVES):
        if clock.seconds_left() < 0:  # The path's weights must then start from a guess.
            return upper if upper < math.inf else t
        scaled_problem = Problem(problem.data.wide, scaled(cast(PenaltyLike, problem.penalty), t))
        share, outweighs = _largest_share(scaled_problem, request)
        if outweighs and t > usual and upper == math.inf:
            break
        if share < 0.01:  # So small a dual is mostly error.
            t = max(t * max(10 * share, 1e-4), math.sqrt(lower * t))
            if t < usual / _RANGE:
                return 0.0
            continue
        lower, upper = (t, upper) if share > 0.998 else (lower, t * share)
        if upper <= 1.001 * _WITHIN * lower or t > usual * _RANGE:
            break
        if upper == math.inf:
            t *= 30
        else:
            t, stride = max(upper / stride, math.sqrt(lower * upper)), stride**2
    if upper == math.inf:
        raise ValueError(
            "penalty has no weight beyond which the answer is trivial: its constraints forbid that"
        )
    return upper


def _largest_share(problem: Problem, request: Request) -> tuple[float, bool]:
    """Of its ball that the dual of any norm takes up at the optimum.

    It also says whether the norms are so large there that the rest of the objective is lost in the tolerance.
    """
    found: list[SumDuals] = []

    def keep(result: Result, duals: SumDuals) -> Result:
        found.append(duals)
        return result

    stopping = Stopping(request.tol, _MOST_STEPS, progress=False)
    result = drive(request.delegate(problem, request), stopping, warn=False, finish=keep)
    form, (w, duals, _) = problem.derived(LiftedProblem), found[0]
    share = max(
        cast(TermPart, part).term.unridged.gauge(shaped(u, part.like), exact=True)
        for part, u in zip(form.parts, duals, strict=True)
        if _is_norm(part)
    )
    norms = sum(v for part, v in zip(form.parts, form.at(w).values, strict=True) if _is_norm(part))
    rest = abs(cast(float, result.objective) - norms)
    return share, result.converged and 0 < rest < 100 * request.tol * norms


def _is_norm(part: Part) -> bool:
    return type(part) is TermPart and not (part.term.unridged.is_set or part.term.unridged.is_zero)
