"""What a convolution reads beyond the edge."""

import numpy as np

from .._core.arrays import Array

BOUNDARIES = ("reflect", "periodic", "zero")


def margin(taps: int) -> int:
    """How far a kernel reaches before the first sample; it reaches taps // 2 past the last."""
    return (taps - 1) // 2


def sources(positions: Array, n: int, boundary: str) -> Array:
    """The sample that each position of an extended axis repeats; −1 stands for zero."""
    if boundary == "periodic":
        return positions % n
    if boundary == "reflect":
        return np.minimum(positions % (2 * n), (-1 - positions) % (2 * n))
    return np.where((positions >= 0) & (positions < n), positions, -1)


def margins(n: int, taps: int, boundary: str) -> tuple[Array, Array]:
    """The places in an axis extended to n + taps − 1 that repeat a sample, and the places they repeat."""
    before = margin(taps)
    outside = np.concatenate([np.arange(-before, 0), np.arange(n, n + taps // 2)])
    inside = sources(outside, n, boundary)
    return outside[inside >= 0] + before, inside[inside >= 0] + before
