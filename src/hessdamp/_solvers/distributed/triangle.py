"""Squared loss: one pass of QR factorisations shrinks tall data to a square with the same objective."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core import checks
from ..._core.arrays import Array
from ..._problem.data_term import DataTerm
from ..._problem.linear_map import Matrix
from .block import Block
from .products import rows_of

_ROUNDING = 1e-13  # What the factorisation may leave of a column that the others explain.


@dataclass(frozen=True)
class Triangle:
    """The small `data` has the whole loss at every x, at the best intercept if there is one."""

    data: DataTerm
    means: Array  # Of the columns of the whole A, then of y.

    @classmethod
    def of(cls, whole: DataTerm) -> "Triangle":
        rows, intercept = rows_of(whole.A), whole.intercept
        factor, count = rows.reduce(_factor, _stack), rows.shape[1]
        if factor[0, 0] == 0:
            raise ValueError("sample_weight is zero for every observation")
        means, data = factor[0, 1:] / factor[0, 0], factor[:, 1:].copy()
        lengths = np.hypot.reduce(np.abs(data), axis=0)
        lengths[lengths == 0] = 1
        if intercept:  # The first row is all that the constant column can explain.
            data[0] = 0
            data[:, np.linalg.norm(data / lengths, axis=0) <= _ROUNDING] = 0
        pivots = np.abs(factor.diagonal()[1 : count + 1])
        if (pivots <= 1e-8 * lengths[: len(pivots)]).any():
            data = _without_false_rank(data, lengths[:count])
        y, matrix = data[:, count:].reshape(-1, *rows.y.shape[1:]).copy(), data[:, :count].copy()
        small = Matrix(matrix, whole.A.zero, y, whole.A.columns)
        small.check()
        checks.squarable("y", y, y.dtype)
        return cls(DataTerm(small, y), means)

    def intercept(self, x: Array) -> Array:
        count = self.data.A.matrix.shape[1]
        offset = self.means[count:] - self.means[:count] @ x.reshape(count, -1)
        return offset if self.data.A.zero_image.ndim > 1 else offset.item()


def _factor(block: Block) -> Array:
    """R of √weights·[1 A y]. Unlike the Gram matrix it does not square the condition number."""
    block.check()
    factors: list[Array] = []
    for rows, part in block.slices():
        data = np.column_stack([np.ones(len(part)), part, block.y[rows]])
        data *= np.sqrt(block.weights[rows])[:, None]
        factors = [_stack([*factors, data])]
    return factors[0]


def _stack(factors: Sequence[Array]) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(factors), mode="r"))


def _without_false_rank(data: Array, lengths: Array) -> Array:
    """Dependent columns differ by rounding, which an unpenalised fit would use to explain real residuals."""
    count = len(lengths)
    left, values, _ = np.linalg.svd(data[:, :count] / lengths)
    data = left.conj().T @ data
    data[np.count_nonzero(values > _ROUNDING) :, :count] = 0
    return data
