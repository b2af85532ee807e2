"""Say how good a point is: by its gap where there is one, else by a scale-free residual."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

from .._arrays import Array, double, epsilon, namespace, norm, size
from .._penalties.squared_l2 import split_ridge
from .._run import Assessment
from .certificate import Certificate
from .problem import Evaluation, Problem


class Motion(NamedTuple):
    """What the method knows of the step that gave the point."""

    k: int
    subgradient: Callable[[], Array]  # Of the whole objective at the point.
    lipschitz: float  # The highest curvature of the smooth part that is known.
    at_rounding: bool  # The step was about as small as the rounding of the point.
    curvature: float = math.inf  # Along the step.


class Stall:
    """Notices that an error no longer falls while the steps are of the size of rounding."""

    def __init__(self, patience: int = 30) -> None:
        self._patience = patience
        self._lowest, self._since = math.inf, 0

    def __call__(self, k: int, error: float, at_rounding: bool) -> bool:
        if error < 0.9 * self._lowest:
            self._lowest, self._since = error, k
        return at_rounding and k - self._since > max(self._patience, self._since // 2)


class Judge:
    def __init__(self, problem: Problem, stall: Stall | None = None) -> None:
        self._problem = problem
        self._certificate = Certificate(problem)
        self._stall = stall or Stall()
        self._steps: list[int] = []
        self._objectives: list[float] = []
        self.has_gap = bool(self._certificate)

    def assess(self, x: Array, at: Evaluation, motion: Motion) -> Assessment:
        problem, eps = self._problem, epsilon(x)
        if not math.isfinite(norm(at.image) + norm(x)):
            return Assessment(math.nan)
        penalty = problem.term.value(x, inside=True)
        objective = problem.loss.value(at.image) + penalty
        negligible = abs(objective) <= eps**1.5 * abs(problem.baseline)
        pull, reach = norm(at.dual), self._reach(x, motion.lipschitz)
        if self.has_gap:
            # Rounding moves Ax by about eps·reach, and ⟨A*·dual, x⟩ by as much as that does.
            blur = 2 * eps * (reach + norm(at.image))
            rounding = blur * (pull + blur * problem.loss_curvature) + 2 * eps * objective
            gap = min(self._certificate.gap(x, at, penalty), objective) + rounding
            return Assessment(objective, gap, 0.0, negligible, self._stall(motion.k, gap, motion.at_rounding))
        error = self._estimated_error(x, objective, pull, reach, motion)
        if not (problem.term.trusted and problem.loss.has_conjugate):  # The optimum may be below zero.
            negligible = negligible and error <= math.sqrt(eps) * abs(problem.baseline)
        residual = error / abs(objective) if objective else math.inf if error else 0.0
        return Assessment(
            objective, None, residual, negligible, self._stall(motion.k, error, motion.at_rounding)
        )

    def _reach(self, x: Array, lipschitz: float) -> float:
        """The size of Ax if nothing in it cancelled."""
        squares = self._problem.column_squares
        if squares is None:
            return math.sqrt(lipschitz / self._problem.loss_curvature) * norm(x)
        return norm(squares**0.5 * x)

    def _estimated_error(
        self, x: Array, objective: float, pull: float, reach: float, motion: Motion
    ) -> float:
        """Convexity gives error ≤ ‖subgradient‖·‖x − x*‖; this puts a generous guess for the distance.

        Lengths are measured in the units of Ax, so that the scale of a column does not matter.
        """
        problem, subgradient = self._problem, motion.subgradient()
        squares, bend = problem.column_squares, problem.loss_curvature
        if problem.term.iterative:
            return self._estimated_tv_error(x, objective, norm(subgradient), motion.k)
        if squares is None:
            slope = norm(subgradient) / math.sqrt(motion.lipschitz / bend)
        else:
            slope = norm(subgradient / squares**0.5)
        # Where the step found the objective flat, the minimum along it is far away.
        ahead = 0.0 if motion.at_rounding else slope * motion.lipschitz / max(motion.curvature, 1e-300) / bend
        return (slope + epsilon(x) * pull) * (reach + pull / bend + ahead)

    def _estimated_tv_error(self, x: Array, objective: float, slope: float, k: int) -> float:
        """With an inexact prox the subgradient falls far more slowly than the error, so it counts for less.

        The fall of the objective over the last third of the run, about the error at a rate of 1/k², leads.
        """
        if not self._steps or k > self._steps[-1]:
            self._steps.append(k)
            self._objectives.append(objective)
        earlier = self._objectives[max(bisect.bisect_right(self._steps, 2 * k // 3) - 1, 0)]
        wide = double(x)
        spread = norm(wide - namespace(x).sum(wide) / size(x))
        fall = abs(earlier - objective) if k > 2 else math.inf
        return max(fall / 2, 0.01 * slope * spread, split_ridge(self._problem.term)[0].prox_error)
