"""What the searches for a weight share: rough fits, and the walk to the lowest score."""

import functools
import math
from collections.abc import Callable

from .._core import clock
from .._core.arrays import Array
from .._problem.data_term import DataTerm
from .._problem.problem import Problem
from .._solvers.choose import run_for

# For Gaussian noise e like y's own, y + NUDGE·e and y − e/NUDGE are independent. The first is fitted, and the
# second scores the fit (Pang, Zheng, Quan and Ji 2021, whose factor this is).
NUDGE = 0.5
MOST_DOUBLINGS = 12
_ROUGH, _MOST_STEPS = 3e-3, 60
_UNNOTICED = 1e-4  # A fall of a score, which is about 1, that is too small to matter.


class RoughFits:
    """Each starts from the one before. No gap is asked for: the steps end once the objective has settled."""

    def __init__(self, data: DataTerm, problem_for: Callable[[float, DataTerm], Problem]) -> None:
        self.data, self._problem_for = data, problem_for
        self.x: Array | None = None

    def prediction(self, lam: float) -> Array:
        run = run_for(self._problem_for(lam, self.data), _ROUGH, None if self.x is None else self.x.copy())
        objectives = []
        for k in range(_MOST_STEPS):
            run.step()
            seen = run.assess()
            objectives.append(objective := seen.objective or 0.0)
            change = abs(objectives[k - 1 - k // 3] - objective) if k >= 2 else math.inf
            if min(math.inf if seen.gap is None else seen.gap, change) <= _ROUGH * abs(objective):
                break
            if clock.seconds_left() < 0:
                break
        self.x = run.answer()
        return self.data.A.forward(self.x)


def lowest(score_at: Callable[[float], float], first: float, halvings: int = MOST_DOUBLINGS) -> float:
    """Walk by factors of two from `first` to the weight of the lowest score, and refine it by a parabola."""

    @functools.cache
    def score(doublings: int) -> float:
        return score_at(first * 2.0**doublings)

    direction = -1 if score(0) <= score(1) else 1
    at = max(direction, 0)
    while -halvings < at < MOST_DOUBLINGS and score(at + direction) < score(at) - _UNNOTICED:
        at += direction
    if at == -halvings:
        return first * 2.0**at
    below, here, above = score(at - 1), score(at), score(at + 1)
    curvature = below - 2 * here + above
    move = (below - above) / (2 * curvature) if 0 < curvature < math.inf else 0.0
    return first * 2.0 ** (at + min(max(move, -0.5), 0.5))
