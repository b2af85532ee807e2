"""Refuse a matrix or an operator that is seen not to be symmetric and positive semidefinite."""

import numpy as np

from .._core import clock
from .._core.arrays import Array, Product, Sparse, inner, norm, random_like
from .cholesky import cholesky_cost, inverse_roots, lower_factor
from .entries import Entries
from .fill import dense_fill, fill_of
from .krylov import top_eigenvalue
from .sparse import factor_cost, ldl

# Entries that were written with six digits, or held in single precision, move an eigenvalue by up to this
# share of the largest row sum. Less than that is taken for rounding.
_ROUNDING = 2e-6
_AFFORDABLE = 2 * clock.SECOND  # For a factorisation. Beyond it, Lanczos's method looks instead.
_SMALL = 150  # Rows, up to which a dense factor is the quicker.


def check_semidefinite(name: str, matrix: Sparse | None, apply: Product, like: Array) -> None:
    """`apply` is its product with an array like `like`, and `matrix` its entries, if they are known."""
    if matrix is not None and not matrix.size:
        return
    u = random_like(like, 1)
    if matrix is None:
        v = random_like(like, 2)
        image_u, image_v = apply(u), apply(v)
        asymmetry, size = abs(inner(v, image_u) - inner(u, image_v)), norm(image_u) + norm(image_v)
    else:
        flat = u.reshape(-1)
        image = matrix @ flat
        asymmetry, size = np.abs(image - (flat.conj() @ matrix).conj()).max(), np.abs(image).max()
    if not asymmetry <= 10 * _ROUNDING * size:
        raise ValueError(f"{name} must be symmetric; give the whole matrix, not one triangle of it")
    verdict = None if matrix is None else _by_factorisation(matrix)
    if not (_by_lanczos(apply, u) if verdict is None else verdict):
        raise ValueError(f"{name} is indefinite, so the term is not convex; it must be positive semidefinite")


def _by_factorisation(matrix: Sparse) -> bool | None:
    """After scaling to a unit diagonal, so that the units of x do not matter. None if it is too costly."""
    diagonal, moduli = matrix.diagonal().real, abs(matrix)
    row_sums = moduli @ np.ones(diagonal.size)
    # A diagonal entry that is zero to rounding says nothing of its unknown's unit.
    is_empty = row_sums <= 64 * np.finfo(float).eps * diagonal.max()
    if (diagonal[~is_empty] <= 0).any() or (diagonal < 0).all():
        return False
    scales = inverse_roots(np.where(is_empty & (diagonal <= 0), 0.0, diagonal))
    largest = float((scales * (moduli @ scales)).max())
    if largest <= 2:  # It is diagonally dominant.
        return True
    if matrix.dtype.kind == "c":
        return None
    size = diagonal.size
    if isinstance(matrix, np.ndarray) or size <= _SMALL:
        if cholesky_cost(size) > _AFFORDABLE:
            return None
        dense = np.multiply(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), scales, order="C")
        dense *= scales[:, None]
        dense.flat[:: size + 1] += _ROUNDING * largest
        return lower_factor(dense) is not None
    entries, places = Entries.of(matrix).scaled(scales, scales), np.arange(size)
    above = entries.where(entries.rows < entries.columns)
    cost = factor_cost(dense_fill(int(np.count_nonzero(row_sums))))
    if cost > clock.LONG and (cost := factor_cost(fill_of(size, above.rows, above.columns))) > _AFFORDABLE:
        return None
    factor = ldl(
        Entries.joined(above, (places, places, 1 + _ROUNDING * largest)).by_columns((size, size)), cost
    )
    return factor is not None and bool((factor.factors()[1] > 0).all())


def _by_lanczos(apply: Product, start: Array) -> bool:
    """A Ritz value lies within the spectrum, so a negative one is proof. A small negative part may hide."""
    top = abs(top_eigenvalue(apply, start, 20))
    lowest = -top_eigenvalue(lambda v: -apply(v), start, 60, is_bound=False)
    return lowest >= -_ROUNDING * top
