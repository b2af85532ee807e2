"""Least squares of least norm with a dense real matrix, by Cholesky's method wherever that will do.

The normal equations square the condition, and iterative refinement wins the digits back as long as that
square is well below 1/eps (the corrected seminormal equations; Björck 1987). Columns that depend on others
are found by pivoting, and checked by a product. Only a matrix that is nearly, but not exactly, of lower rank
takes an SVD.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy

from .._core import clock, kept
from .._core.arrays import Array, Product, norm
from .._core.rounding import EPS
from .cholesky import Cholesky, cholesky_cost, gram, gram_cost, inverse_roots
from .rank import significant_svd

_WORST_CONDITION = 1e11  # Of the Gram matrix. Each round of refinement then gains four digits.
_MOST_ROUNDS = 5
_SVD_OVER_CHOLESKY = 15  # Measured on matrices of 1,000 to 3,000 columns.


def least_squares_cost(rows: int, columns: int) -> float:
    short, long = sorted((rows, columns))
    return 100 + gram_cost(long, short) + cholesky_cost(short) + 0.015 * rows * columns


class Pseudoinverse:
    """y ↦ the x of least norm that minimises ‖Mx − y‖² + ridge‖x‖².

    Singular values below `noise` times the largest count as zero.

    Attributes:
        is_sound: False if the SVD that it needs would not end in time. It then only approximates.
    """

    def __init__(self, matrix: Array, ridge: float, noise: float, kept_as: str = "") -> None:
        """Factors that are `kept_as` some name serve a later call that resumes from this one's result."""
        self._matrix, self._ridge, self._is_tall = matrix, ridge, matrix.shape[0] >= matrix.shape[1]
        factorise = partial(self._factors, noise)
        factors = kept.made_from(kept_as, matrix, [ridge, noise], factorise) if kept_as else factorise()
        self._inverse, self._svd, self.is_sound = factors

    def _factors(self, noise: float) -> tuple[Product | None, Any, bool]:
        matrix, ridge = self._matrix, self._ridge
        tall = matrix if self._is_tall else matrix.T
        square = gram(tall)
        square.flat[:: len(square) + 1] += ridge
        factor, least = Cholesky(square), max(1 / _WORST_CONDITION, (30 * noise) ** 2)
        # Rows are not scaled, so a tiny one beside a large one is a matter for the SVD.
        is_even = self._is_tall or square.diagonal().min() > least * square.diagonal().max()
        if is_even and factor.reciprocal_condition() > least:
            return factor, None, True
        if is_even and not ridge and (inverse := _of_lower_rank(tall, square, least, noise)):
            return inverse, None, True
        if not clock.allows(cost := _SVD_OVER_CHOLESKY * least_squares_cost(*matrix.shape)):
            return factor, None, False
        return None, clock.interruptible(cost, lambda: significant_svd(matrix, noise)), True

    def __call__(self, y: Array) -> Array:
        """For a vector, or for columns."""
        M, ridge = self._matrix, self._ridge
        if self._inverse is None:
            left, values, right = self._svd
            return right.T @ ((left.T @ y).T * (values / (values**2 + ridge))).T
        if self._is_tall:
            return _refined(self._inverse, M.T @ y, lambda x: M.T @ (y - M @ x) - ridge * x)
        return M.T @ _refined(self._inverse, y, lambda a: y - M @ (M.T @ a) - ridge * a)


def _refined(inverse: Product, first: Array, residual: Product) -> Array:
    x = inverse(first)
    before = norm(x)
    for _ in range(_MOST_ROUNDS):
        change = inverse(residual(x))
        if not (size := norm(change)) < before:
            break
        x += change
        if size * (size / before) <= EPS * norm(x):  # So the next change would be lost in rounding.
            break
        before = size
    return x


def _of_lower_rank(tall: Array, square: Array, least: float, noise: float) -> Product | None:
    """The pseudoinverse of the Gram matrix, if its other columns depend on well-conditioned ones."""
    scales = inverse_roots(square.diagonal())
    if not np.isfinite(square).all() or not clock.allows(2 * cholesky_cost(len(square))):
        return None
    _, pivots, rank, _ = scipy.linalg.lapack.dpstrf(square * scales * scales[:, None], tol=least)
    kept, others = np.sort(pivots[:rank] - 1), pivots[rank:] - 1
    if (
        not (rank and others.size)
        or (factor := Cholesky(square[np.ix_(kept, kept)])).reciprocal_condition() <= least
    ):
        return None
    null = np.zeros((len(square), others.size))
    null[others, np.arange(others.size)] = 1
    null[kept] = -factor(square[np.ix_(kept, others)])
    null[kept] -= factor((tall.T @ (tall @ null))[kept])
    uncancelled = np.sqrt(square.diagonal() @ null**2)
    if (np.linalg.norm(tall @ null, axis=0) > noise * uncancelled).any():
        return None
    null = np.linalg.qr(null)[0]

    def inverse(r: Array) -> Array:
        x = np.zeros(r.shape)
        x[kept] = factor((r - null @ (null.T @ r))[kept])
        return x - null @ (null.T @ x)

    return inverse
