"""Move the levels of an image to their best heights, keeping their order.

For anisotropic TV the objective is then a sum of squares in those heights, so isotonic regression finds them.
That flattens what the iteration leaves rough long after its dual field is good.
"""

import numpy as np
import scipy

from ..._core.arrays import Array
from ..._native import variation as native


def relevelled(x: Array, v: Array, grid: "native.Grid", lam: float) -> Array:
    """For flat x and data v."""
    low, high = x.min(), x.max()
    if not high - low > 1e-20:
        return x
    levels, totals = np.empty(x.size, np.int16), np.zeros((native.LEVELS, 2))
    native.quantise(levels, x, low, (native.LEVELS - 2) / (high - low))
    native.tally(totals, levels, v, grid, lam)
    used = np.flatnonzero(totals[:, 0])
    counts, sums = totals[used].T
    heights = np.empty(native.LEVELS, x.dtype)
    heights[used] = scipy.optimize.isotonic_regression(sums / counts, weights=counts).x
    out = np.empty_like(x)
    native.look_up(out, heights, levels)
    return out
