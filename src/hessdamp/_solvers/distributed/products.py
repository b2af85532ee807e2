"""The general way: A as an operator whose products are passes. Vectors of row length come to the client."""

import math
from functools import partial
from typing import cast

import numpy as np

from ..._core.arrays import Array, zero_like
from ..._problem.linear_map import LinearMap
from .block import Block
from .rows import Rows


class RowProducts(LinearMap):
    is_distributed = True

    def __init__(self, rows: Rows, zero: Array) -> None:
        like = zero_like(rows.y.shape, np.result_type(float, rows.dtype, rows.y.dtype))
        super().__init__(zero, like, math.prod(rows.y.shape[1:]))
        self.rows = rows

    def fetch_y(self) -> Array:
        """Only the general way needs y in memory, and A is checked with it."""
        self.rows.reduce(Block.check, list)
        return np.array(self.rows.y.compute(), self.zero_image.dtype, order="C")

    def _apply(self, v: Array, adjoint: bool) -> Array:
        v = v.reshape(-1, self.columns)
        if adjoint:
            return self.rows.reduce(partial(_adjoint, v), sum)
        return self.rows.reduce(partial(_forward, v), np.concatenate)


def _forward(x: Array, block: Block) -> Array:
    return block.A @ x


def _adjoint(r: Array, block: Block) -> Array:
    return (block.A.T @ r[block.rows].conj()).conj()


def rows_of(A: LinearMap) -> Rows:
    return cast(RowProducts, A).rows
