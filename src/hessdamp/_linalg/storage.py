"""Sums and products of matrices that may each be dense or sparse, without ever filling a sparse one."""

import functools
import operator

import numpy as np
import scipy

from .._core.arrays import Sparse

# A stored entry of a sparse matrix costs a product about three times as much as one of a dense matrix.
DENSE_FROM = 1 / 3


def sum_of(matrices: list[Sparse]) -> Sparse:
    if not all(isinstance(matrix, np.ndarray) for matrix in matrices):
        matrices = [scipy.sparse.csr_array(matrix) for matrix in matrices]
    return functools.reduce(operator.add, matrices)


def product_of(left: Sparse, right: Sparse) -> Sparse:
    """A sparse factor with many empty rows or columns makes a product that is mostly zero."""
    if isinstance(left, np.ndarray) and not isinstance(right, np.ndarray):
        left = scipy.sparse.csr_array(left) if right.nnz < DENSE_FROM * right.shape[1] else left
    elif isinstance(right, np.ndarray) and not isinstance(left, np.ndarray):
        right = scipy.sparse.csr_array(right) if left.nnz < DENSE_FROM * left.shape[0] else right
    return left @ right


def for_products(matrix: Sparse) -> Sparse:
    """Dense or sparse, whichever multiplies more quickly."""
    is_full = not isinstance(matrix, np.ndarray) and matrix.nnz >= DENSE_FROM * np.prod(matrix.shape)
    return matrix.toarray() if is_full else matrix
