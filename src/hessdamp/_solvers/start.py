"""Starting points."""

import numpy as np

from .._core.arrays import Array, Shape, inner


def rescaled(y: Array, blurred: Array) -> Array:
    """The multiple of y whose blur is nearest to y. A Wiener filter saves too few iterations to pay."""
    energy = inner(blurred, blurred)
    return y * (inner(blurred, y) / energy if energy else 0.0)


def filled(y: Array, known: Array, axes: Shape) -> Array:
    """y, which is zero in its holes, with each hole set to the mean of the smallest block that has data."""
    if known.all():
        return y.copy()
    sums, counts = y, known
    for axis in axes:
        pairs = np.arange(0, y.shape[axis], 2)
        sums = np.add.reduceat(sums, pairs, axis)
        counts = np.add.reduceat(counts, pairs, axis, dtype=y.real.dtype)
    coarse = filled(sums / np.maximum(counts, 1), counts > 0, axes)
    for axis in axes:
        coarse = coarse.take(np.arange(y.shape[axis]) // 2, axis)
    np.copyto(coarse, y, where=known)
    return coarse
