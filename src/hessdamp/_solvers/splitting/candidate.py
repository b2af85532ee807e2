"""The contract between a method for a sum and the run that certifies it.

A method takes a `Task` and yields candidates. It ends only if it can make no further progress.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._core.arrays import Array, Values
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem, Point


class Tuning(NamedTuple):
    """The step sizes or weights that a method has adapted, for a later run of it on a similar problem."""

    method: str
    settings: Any


# The tuning of any method that has formed K and factorised it. It shows that `pivoting` can afford the same.
FACTORISED = Tuning("factorisation", None)


class Candidate(NamedTuple):
    """An approximate primal and dual solution. Neither need be feasible.

    Attributes:
        w: The primal point, in memory that the method will not change. Where x has a primal block, x is a
            result of that block's prox, and so has exact zeros and bounds.
        duals: The multipliers, with the weights and the metric in which to project them onto K*u = 0.
        error: An estimate of the gap, by which the run decides when to compute it. Zero asks for it at once.
        at_rounding: Whether the method's steps have become as small as rounding errors.
        polish: A function of the evaluated point and a target for the gap, which yields multipliers that are
            ever closer to feasibility. If it is None, the run only projects the multipliers.
        admm_steps: The work since the last candidate, in steps of ADMM. A certificate spends in proportion.
        cost: The estimated cost of that work, in microseconds.
        interior: An interior-point method's own iterate, before the prox of the primal blocks gave `w`.
        is_ray: Whether `duals` is a direction that may prove the constraints infeasible.
        descent: A direction along which the objective may be unbounded below.
        tuning: What a later run may resume from.
    """

    w: Array
    duals: Duals
    error: float
    at_rounding: bool = False
    polish: Callable[[Point, float], Iterator[Duals]] | None = None
    admm_steps: int = 1
    cost: float = 0.0
    interior: Array | None = None
    is_ray: bool = False
    descent: Array | None = None
    tuning: Tuning | None = None


@dataclass
class Task:
    """What a method is asked to solve, and what the run has found out about its latest candidate.

    Attributes:
        form: The problem.
        w: The starting point.
        duals: The multipliers to start from, by parts, if an earlier run has left any.
        tol: The relative tolerance. The run aims at a gap of at most tol·scale.
        tuning: That of the earlier run.
        scale: The size of the objective. The run updates it whenever it evaluates a candidate.
        gap: The gap of the latest candidate, if the run has computed it.
    """

    form: LiftedProblem
    w: Array
    duals: list[Array] | None
    tol: float
    tuning: Tuning | None = None
    scale: float = math.inf
    gap: float | None = None

    def settings_of(self, method: str) -> Any:
        """Return the settings that an earlier run has left, or None unless it was a run of this method."""
        return self.tuning.settings if self.tuning and self.tuning.method == method else None


Method = Callable[[Task], Iterator[Candidate]]


class SumDuals(NamedTuple):
    """What a run leaves for a later one: w, the multiplier of each part, and the method's tuning."""

    w: Array
    values: list[Array]
    tuning: Tuning | None = None


def after_primal_proxes(
    form: LiftedProblem, w: Array, duals: Sequence[Array], weights: Sequence[Values], blocks: Sequence[int]
) -> Array:
    """Return a copy of w in which the unknown x of each of these primal blocks is prox_{h/ρ}(x + u/ρ).

    A solution is a fixed point of that map. Near one, the map makes the zeros and active bounds exact.
    """
    w = w.copy()
    for i in blocks:
        part = form.parts[i]
        w[part.columns] = part.prox(w[part.columns] + duals[i] / weights[i], 1 / weights[i])
    return w


def from_interior(
    form: LiftedProblem, w: Array, duals: Duals, weights: Sequence[Values], error: float
) -> Candidate:
    """Turn an interior-point method's iterate into a candidate with exact zeros and bounds.

    In a programme with several constraints, x is not moved onto its bounds. That would violate the other
    constraints, and restoring them would take a factorisation.
    """
    is_programme = form.loss.loss.is_absent and len(form.constraints.parts) > 1
    blocks = [i for i in form.primal_blocks if not (is_programme and form.parts[i].is_set)]
    moved = after_primal_proxes(form, w, duals.values, weights, blocks) if blocks else w
    return Candidate(moved, duals, error, interior=w, tuning=FACTORISED)


def no_polish(point: Point, target: float) -> Iterator[Duals]:
    """Yield nothing. As a candidate's `polish`, this has the multipliers used without an iterative repair."""
    return iter(())
