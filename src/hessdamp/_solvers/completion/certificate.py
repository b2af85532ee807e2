"""A feasible dual point: a W that is zero off the observed places and has ‖W‖₂ ≤ lam."""

import numpy as np

from ..._core.arrays import Array, inner
from ..._core.gap import Slacks, fenchel_slack
from .low_rank import LowRank
from .pattern import Pattern
from .spectral_norm import upper_bound

_REPAIR_STEPS = 4


def slacks_of(
    pattern: Pattern, x: LowRank, dual: Array, lam: float, accuracy: float, rng: np.random.Generator
) -> tuple[Slacks, int]:
    """For an answer x and an estimate of W, with the products taken. Overwrites `dual`."""
    products = _repair(dual, pattern, x, lam)
    largest, more = upper_bound(pattern.matrix(dual), x.u, lam, accuracy, rng)
    dual *= max(0.0, min(lam / largest, inner(dual, pattern.y) / inner(dual, dual))) if largest else 0.0
    fitted = pattern.sample(x.u * x.s, x.vt.T)
    penalty_slack = fenchel_slack(lam * float(x.s.sum()), 0.0, inner(dual, fitted))
    fitted += dual
    fitted -= pattern.y
    return Slacks(inner(fitted, fitted) / 2, penalty_slack), products + more


def _repair(dual: Array, pattern: Pattern, x: LowRank, lam: float) -> int:
    """Move W toward sym(Uᵀ W V) = lam I, which holds at the optimum, by conjugate gradients.

    Merely scaling W leaves a gap of the order of the error in x, while the objective is off by
    its square. Once that equation holds, the gap is of second order too.
    """

    def core(values: Array) -> Array:
        block = (x.u.T @ pattern.matrix(values)) @ x.vt.T
        return (block + block.T) / 2

    if x.rank == 0:
        return 0
    defect = direction = lam * np.eye(x.rank) - core(dual)
    size = inner(defect, defect)
    for done in range(_REPAIR_STEPS):
        change = pattern.sample(x.u @ direction, x.vt.T)
        curvature = inner(change, change)
        if not curvature > 1e-9 * inner(direction, direction):
            break
        change *= size / curvature
        dual += change
        if done + 1 < _REPAIR_STEPS:
            defect = defect - core(change)
            size, old_size = inner(defect, defect), size
            direction = defect + size / old_size * direction
    return 2 * done + 2
