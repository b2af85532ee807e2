"""The product of a dense matrix with a sparse x of more precision, which converts only the columns in use."""

import numpy as np

from .._core.arrays import Array, Sparse
from .._core.vectors import chunks, product

# Of the columns. Entries are picked one at a time, but whole rows are converted four at a time.
_MOST_USED = 0.25


def product_on_support(matrix: Array | Sparse, x: Array) -> Array:
    """matrix @ x for a finite matrix. x is a vector, or has a column for each right-hand side."""
    if matrix.dtype == x.dtype or not isinstance(matrix, np.ndarray):
        return matrix @ x
    support = np.flatnonzero(x if x.ndim == 1 else x.any(axis=1))
    if support.size > _MOST_USED * len(x):
        return product(matrix, x)
    values = x[support]
    out = np.zeros((len(matrix), *x.shape[1:]), np.result_type(matrix, x))
    if matrix.flags.f_contiguous:
        for part in chunks(0, support.size, len(matrix)):
            out += matrix.T[support[part]].T @ values[part]
    else:
        for part in chunks(0, len(matrix), support.size):
            out[part] = matrix[part].take(support, axis=1) @ values
    return out
