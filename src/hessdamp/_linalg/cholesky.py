"""Cholesky factors of dense matrices, and what they cost."""

import numpy as np
import scipy

from .._core import clock
from .._core.arrays import Array

FLOPS = 4e4  # In a microsecond, by BLAS 3. One core with AVX2 gives about this.
MOST_DENSE = 10_000  # Rows of a square matrix, which then takes 800 MB.


def gram_cost(rows: int, columns: int) -> float:
    return rows * columns**2 / FLOPS + 0.002 * (rows + columns) * columns


def cholesky_cost(side: int) -> float:
    """It has side³/3 operations, which run at about half the speed of a product."""
    return 20 + side**3 / (1.5 * FLOPS) + 0.005 * side**2


def gram(matrix: Array) -> Array:
    """matrix* · matrix."""
    adjoint = matrix.conj().T if matrix.dtype.kind == "c" else matrix.T
    return clock.interruptible(gram_cost(*matrix.shape), lambda: adjoint @ matrix)


def inverse_roots(diagonal: Array) -> Array:
    """With zero where the diagonal is."""
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))


def lower_factor(matrix: Array) -> Array | None:
    """From the upper half of a real C-contiguous matrix, which it may overwrite. None if not definite."""
    if (cost := cholesky_cost(len(matrix))) < clock.LONG:
        factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        return None if failed else factor
    try:  # NumPy's routine makes copies, but it releases the GIL.
        return np.asfortranarray(clock.interruptible(cost, lambda: np.linalg.cholesky(matrix.T)))
    except np.linalg.LinAlgError:
        return None


class Cholesky:
    """Solves with a real positive semidefinite matrix, of which only the upper half is read.

    The matrix is scaled to a unit diagonal, and that is raised until the factorisation succeeds.

    Attributes:
        least_pivot: That of the scaled matrix; zero if it was singular to rounding.
    """

    def __init__(self, matrix: Array) -> None:
        self._scales = scales = inverse_roots(matrix.diagonal())
        for shift in (1e-15 * 100.0**k for k in range(10)):
            scaled = np.multiply(matrix, scales, order="C")
            scaled *= scales[:, None]
            scaled.flat[:: len(scaled) + 1] = 1 + shift
            if (factor := lower_factor(scaled)) is not None:
                break
        self._factor = np.full_like(scaled, np.nan) if factor is None else factor
        self.least_pivot = 0.0 if shift > 1e-14 else float(self._factor.diagonal().min()) ** 2

    def reciprocal_condition(self) -> float:
        """LAPACK's estimate for the scaled matrix, with its norm taken as one."""
        return float(scipy.linalg.lapack.dpocon(self._factor, 1.0, uplo="L")[0]) if self.least_pivot else 0.0

    def __call__(self, r: Array) -> Array:
        """For a real vector, or real columns."""
        factor, scales = self._factor, self._scales
        if r.ndim > 1:
            solved = scipy.linalg.lapack.dpotrs(factor, scales[:, None] * r, lower=True)[0]
            return scales[:, None] * solved
        triangular = scipy.linalg.blas.dtrsv
        return scales * triangular(factor, triangular(factor, scales * r, lower=True), lower=True, trans=1)
