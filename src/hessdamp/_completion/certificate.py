"""A lower bound on the optimum.

Any W that is zero off the observed places and has ‖W‖₂ ≤ lam gives the bound ⟨W, Y⟩ − ½‖W‖².
"""

import numpy as np

from .._arrays import Array, inner
from .iterates import Iterates
from .low_rank import LowRank
from .spectral_norm import upper_bound

_REPAIR_STEPS = 4


def lower_bound(
    iterates: Iterates, x: LowRank, lam: float, accuracy: float, rng: np.random.Generator
) -> tuple[float, int]:
    """The bound that the accepted answer x leads to, and the number of products taken."""
    dual = iterates.residual()
    products = _repair(dual, iterates, x, lam)
    norm, more = upper_bound(iterates.matrix(dual), x.u, lam, accuracy, rng)
    if norm == 0:
        return 0.0, products + more
    gain, square = inner(dual, iterates.y), inner(dual, dual)
    scale = max(0.0, min(lam / norm, gain / square))
    return scale * gain - scale * scale * square / 2, products + more


def _repair(dual: Array, iterates: Iterates, x: LowRank, lam: float) -> int:
    """Move the residual W toward sym(Uᵀ W V) = lam I, which holds at the optimum, by conjugate gradients.

    Merely scaling the residual leaves a gap of the order of the error in x, while the objective is off by
    its square. Once that equation holds, the gap is of second order too.
    """

    def core(values: Array) -> Array:
        block = (x.u.T @ iterates.matrix(values)) @ x.vt.T
        return (block + block.T) / 2

    if x.rank == 0:
        return 0
    defect = direction = lam * np.eye(x.rank) - core(dual)
    size = inner(defect, defect)
    for done in range(_REPAIR_STEPS):
        change = iterates.sample(x.u @ direction, x.vt.T)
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
