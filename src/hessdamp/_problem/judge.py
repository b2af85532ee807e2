"""Say how good a point is: by its gap where there is one, else by a scale-free residual."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core.arrays import Array, epsilon, namespace, norm, size
from .._core.run import Assessment
from .._penalties.squared_l2 import split_ridge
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


class TVError:
    """Estimates objective − optimum where the prox is inexact. benchmarks/tv_residual.py calibrates it.

    The objective's change over the last quarter of the run leads. It misses plateaus, such as a hole that
    fills slowly; ‖subgradient‖·‖x − mean‖ sees them, but falls far more slowly than the error, so only the
    share `caution` of it counts, and more early on.
    """

    def __init__(self, caution: float = 0.01) -> None:
        self._caution = caution
        self._objectives: list[float] = []
        self._k = 0

    def __call__(self, k: int, x: Array, objective: float, slope: float, prox_error: float) -> float:
        if k > self._k:
            self._k = k
            self._objectives.append(objective)
        generous = slope * norm(x - namespace(x).sum(x) / size(x))
        recent = self._objectives[-max(len(self._objectives) // 4, 3) - 1 :]
        change = max(recent) - min(recent) if len(recent) > 3 else math.inf
        share = min(self._caution * max(1.0, (30 / k) ** 2), 1.0)
        return max(min(0.4 * change, generous), share * generous, prox_error)


class Judge:
    def __init__(self, problem: Problem, stall: Stall | None = None) -> None:
        self._problem = problem
        self._certificate = Certificate(problem)
        self._stall = stall or Stall()
        self._tv_error = TVError()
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
            prox_error = split_ridge(problem.term)[0].prox_error
            return self._tv_error(motion.k, x, objective, norm(subgradient), prox_error)
        if squares is None:
            slope = norm(subgradient) / math.sqrt(motion.lipschitz / bend)
        else:
            slope = norm(subgradient / squares**0.5)
        # Where the step found the objective flat, the minimum along it is far away.
        ahead = 0.0 if motion.at_rounding else slope * motion.lipschitz / max(motion.curvature, 1e-300) / bend
        return (slope + epsilon(x) * pull) * (reach + pull / bend + ahead)
