"""The relaxed primal and dual steps for photon counts, on flat arrays and with a length for each entry."""

import numpy as np

from ..._core.arrays import Array
from ..._jit import kernel


@kernel
def descend(x: Array, slope: Array, tau: Array, bounds: Array, relaxation: float) -> None:
    """Leaves the extrapolated point in `slope`."""
    lower, upper = bounds[0], bounds[1]
    for i in range(x.size):
        new = min(max(x[i] - tau[i] * slope[i], lower), upper)
        slope[i] = new + (new - x[i])
        x[i] = new + (relaxation - np.float32(1)) * (new - x[i])


@kernel
def ascend_loss(u: Array, image: Array, sigma: Array, table: Array, relaxation: float) -> None:
    """upper − u is the positive root of a quadratic, in the form that does not cancel.

    The rows of the table are the centre, lower, upper and mass of a `Piecewise`.
    """
    for i in range(u.size):
        half = (table[2, i] - u[i] - sigma[i] * (image[i] - table[0, i])) * np.float32(0.5)
        far = np.sqrt(half * half + sigma[i] * table[3, i]) + abs(half)
        room = far if half >= 0 else sigma[i] * table[3, i] / far
        u[i] += relaxation * (max(table[2, i] - room, table[1, i]) - u[i])


@kernel
def ascend_field(
    p: Array,
    jumps: tuple[Array, ...],
    sigma: Array,
    lam: float,
    isotropic: bool,
    relaxation: float,
    squares: Array,
) -> None:
    """It overwrites the jumps."""
    group = len(jumps) if isotropic else 1
    for first in range(0, len(jumps), group):
        for i in range(sigma.size):
            squares[i] = 0
        for axis in range(first, first + group):
            trial = jumps[axis]
            for i in range(sigma.size):
                trial[i] = p[axis, i] + sigma[i] * trial[i]
                squares[i] += trial[i] * trial[i]
        for i in range(sigma.size):
            squares[i] = lam / max(np.sqrt(squares[i]), lam)
        for axis in range(first, first + group):
            trial = jumps[axis]
            for i in range(sigma.size):
                p[axis, i] += relaxation * (squares[i] * trial[i] - p[axis, i])
