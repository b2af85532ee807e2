"""A lower bound on the optimum.

Any W that is zero off the observed places and has ‖W‖₂ ≤ lam gives the bound ⟨W, Y⟩ − ½‖W‖².
"""

import numpy as np

from ..._core.arrays import Array, inner
from .low_rank import LowRank
from .pattern import Pattern
from .spectral_norm import upper_bound

_REPAIR_STEPS = 4


def lower_bound(
    pattern: Pattern, x: LowRank, dual: Array, lam: float, accuracy: float, rng: np.random.Generator
) -> tuple[float, int]:
    """The bound that an answer x and an estimate of W lead to, and the products taken. Overwrites `dual`."""
    products = _repair(dual, pattern, x, lam)
    norm, more = upper_bound(pattern.matrix(dual), x.u, lam, accuracy, rng)
    if norm == 0:
        return 0.0, products + more
    gain, square = inner(dual, pattern.y), inner(dual, dual)
    scale = max(0.0, min(lam / norm, gain / square))
    return scale * gain - scale * scale * square / 2, products + more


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
