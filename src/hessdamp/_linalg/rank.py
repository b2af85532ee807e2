"""Tell the singular values that a matrix has from those that the factorisation's rounding made."""

import numpy as np

from .._core.arrays import Array
from .._core.rounding import EPS

_LAPACK_NOISE = 256 * EPS  # Of the largest value. About 20 EPS has been seen in place of an exact zero.


def significant_svd(matrix: Array, noise: float) -> tuple[Array, Array, Array]:
    """The thin SVD, without the values below `noise` times the largest.

    Dropping a true direction would make a gap false. So the cutoff stays low, and a value that LAPACK may
    have inflated is measured again by a product, whose rounding is far smaller.
    """
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > noise * values[0]
    doubtful = kept & (values <= _LAPACK_NOISE * values[0])
    if doubtful.any():
        images, sure = matrix @ right[doubtful].conj().T, left[:, kept & ~doubtful]
        images -= sure @ (sure.conj().T @ images)
        kept[doubtful] = np.linalg.norm(images, axis=0) > noise * values[0]
    return left[:, kept], values[kept], right[kept]
