"""Move the levels of an image to their best heights, keeping their order.

For anisotropic TV the objective is then a sum of squares in those heights, so isotonic regression finds them.
That flattens what the iteration leaves rough long after its dual field is good.
"""

import numpy as np
import scipy

from ..._core.arrays import Array
from ..._jit import kernel, subroutine

_LEVELS = 2**15


def relevelled(x: Array, v: Array, shape: tuple[int, int, int, int], weights: tuple[float, ...]) -> Array:
    """For flat x and data v. `weights` are those of the differences along the last three axes of `shape`."""
    low, high = x.min(), x.max()
    if not high - low > 1e-20:
        return x
    levels, totals = np.empty(x.size, np.int16), np.zeros((_LEVELS, 2))
    _round(x, low, x.dtype.type((_LEVELS - 2) / (high - low)), levels)
    _tally(
        levels.reshape(shape),
        v.reshape(shape),
        np.array(weights, v.dtype),
        np.empty(shape[-1], v.dtype),
        totals,
    )
    used = np.flatnonzero(totals[:, 0])
    counts, sums = totals[used].T
    heights = np.empty(_LEVELS, x.dtype)
    heights[used] = scipy.optimize.isotonic_regression(sums / counts, weights=counts).x
    out = np.empty_like(x)
    _look_up(heights, levels, out)
    return out


@kernel
def _round(x: Array, low: float, density: float, levels: Array) -> None:
    for k in range(x.size):
        levels[k] = np.int32((x[k] - low) * density)


@kernel
def _look_up(heights: Array, levels: Array, out: Array) -> None:
    for k in range(out.size):
        out[k] = heights[np.uint16(levels[k])]


@subroutine
def _pull(targets: Array, own: Array, other: Array, weight: float) -> None:
    for j in range(targets.size):
        targets[j] += weight if other[j] > own[j] else -weight if other[j] < own[j] else weight - weight


@kernel
def _tally(levels: Array, v: Array, weights: Array, targets: Array, totals: Array) -> None:
    """For each level, its count and the sum of where the data and the neighbours draw its entries."""
    stack, depth, height, width = levels.shape
    for n in range(stack):
        for i in range(depth):
            for row in range(height):
                own = levels[n, i, row]
                for j in range(width):
                    targets[j] = v[n, i, row, j]
                for side in range(-1, 2, 2):
                    if 0 <= i + side < depth:
                        _pull(targets, own, levels[n, i + side, row], weights[0])
                    if 0 <= row + side < height:
                        _pull(targets, own, levels[n, i, row + side], weights[1])
                _pull(targets[1:], own[1:], own, weights[2])
                _pull(targets[:-1], own, own[1:], weights[2])
                for j in range(width):
                    level = np.uint16(own[j])
                    totals[level, 0] += 1
                    totals[level, 1] += targets[j]
