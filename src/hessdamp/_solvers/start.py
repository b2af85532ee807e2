"""Starting points."""

import numpy as np

from .._core.arrays import Array, Shape, copy, inner
from .._problem.problem import Problem


def first_guess(problem: Problem) -> Array:
    """Zero, but for an image behind a blur or a mask, which looks much like its data."""
    A, variation = problem.A, problem.term.unridged.variation
    if variation and problem.data.is_plain:
        if A.blur:
            y = A.y.reshape(A.zero.shape)
            return _rescaled(y, A.forward(y))
        if A.mask is not None and A.mask.any(axis=variation.axes).all():
            return _filled(A.adjoint(A.y), A.mask, variation.axes)
    return copy(A.zero)


def _rescaled(y: Array, blurred: Array) -> Array:
    """The multiple of y whose blur is nearest to y. A Wiener filter saves too few iterations to pay."""
    energy = inner(blurred, blurred)
    return y * (inner(blurred, y) / energy if energy else 0.0)


def _filled(y: Array, known: Array, axes: Shape) -> Array:
    """y, which is zero in its holes, with each hole set to the mean of the smallest block that has data."""
    if known.all():
        return y.copy()
    sums, counts = y, known
    for axis in axes:
        pairs = np.arange(0, y.shape[axis], 2)
        sums = np.add.reduceat(sums, pairs, axis)
        counts = np.add.reduceat(counts, pairs, axis, dtype=y.real.dtype)
    coarse = _filled(sums / np.maximum(counts, 1), counts > 0, axes)
    for axis in axes:
        coarse = coarse.take(np.arange(y.shape[axis]) // 2, axis)
    np.copyto(coarse, y, where=known)
    return coarse
