"""The problem that every entry point builds: minimise loss(Ax + intercept, y) + term(x)."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from .._core.arrays import Array, epsilon, norm, spread, usual_tol
from .._core.gap import duality_gap
from .._core.rounding import allowance, displacement, negligible
from .._core.run import Assessment
from .._losses.base import Loss
from .._penalties.base import term_for
from .._penalties.custom import PenaltyLike
from .certificate import Certificate
from .data_term import DataTerm, Evaluation, Memo


class Motion(NamedTuple):
    """What a method knows of the step that gave a point."""

    subgradient: Callable[[], Array]  # Of the whole objective at the point.
    lipschitz: float  # The highest curvature of the data term that is known.
    at_rounding: bool  # The step was about as small as the rounding of the point.
    curvature: float = math.inf  # Along the step.


class Problem(Memo):
    def __init__(self, data: DataTerm, penalty: PenaltyLike | None) -> None:
        self.data, self.A, self.penalty = data, data.A, penalty
        self.term = term_for(penalty, data.A.zero)

    @property
    def loss(self) -> Loss:
        return self.data.loss

    @cached_property
    def certificate(self) -> Certificate:
        return Certificate(self.data, self.term)

    @property
    def default_tol(self) -> float:
        variation = self.term.unridged.variation
        return 1e-4 if variation and len(variation.axes) > 1 else usual_tol(self.A.zero)

    def is_zero(self, objective: float) -> bool:
        """Whether an objective is no more than rounding."""
        return abs(objective) <= negligible(abs(self.data.baseline), epsilon(self.A.zero)) < math.inf

    def assess(self, x: Array, at: Evaluation, motion: Motion) -> Assessment:
        """Judge any point: by its gap where there is one, else by a first-order bound."""
        if not math.isfinite(norm(at.image) + norm(x)):
            return Assessment(math.nan)
        eps, penalty = epsilon(x), self.term.value(x, inside=True)
        objective = self.loss.value(at.image) + penalty
        seen = Assessment(objective, at_rounding=motion.at_rounding, is_zero=self.is_zero(objective))
        slope, size = norm(at.dual), self._uncancelled(x, motion.lipschitz)
        if self.certificate:
            shift = displacement(size + norm(at.image), eps)
            rounding = allowance(objective, eps, shift, slope, self.loss.usual_curvature)
            return seen._replace(
                gap=duality_gap(objective, self.certificate.slacks(x, at, penalty), rounding)
            )
        error = self._first_order(x, slope, size, motion)
        if not (self.term.is_own and self.loss.is_own):  # The optimum may be below zero.
            seen = seen._replace(is_zero=seen.is_zero and error <= math.sqrt(eps) * abs(self.data.baseline))
        return seen._replace(first_order=error, prox_error=self.term.prox_error)

    def _uncancelled(self, x: Array, lipschitz: float) -> float:
        """The size of Ax if nothing in it cancelled."""
        squares = self.data.column_squares
        if squares is None:
            return math.sqrt(lipschitz / self.loss.usual_curvature) * norm(x)
        return norm(squares**0.5 * x)

    def _first_order(self, x: Array, dual_norm: float, size: float, motion: Motion) -> float:
        """Convexity gives error ≤ ‖subgradient‖·‖x − x*‖; this puts a generous guess for the distance.

        Lengths are measured in the units of Ax, so that the scale of a column does not matter.
        """
        subgradient, squares, curvature = (
            motion.subgradient(),
            self.data.column_squares,
            self.loss.usual_curvature,
        )
        if self.term.iterative:
            return norm(subgradient) * spread(x)
        if squares is None:
            slope = norm(subgradient) / math.sqrt(motion.lipschitz / curvature)
        else:
            slope = norm(subgradient / squares**0.5)
        # Where the step found the objective flat, the minimum along it is far away.
        ahead = 0.0 if motion.at_rounding else slope * motion.lipschitz / max(motion.curvature, 1e-300)
        return (slope + epsilon(x) * dual_norm) * (size + (dual_norm + ahead) / curvature)
