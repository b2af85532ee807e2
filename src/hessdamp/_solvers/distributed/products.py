"""The general way: A as an operator whose products are passes. Vectors of row length come to the client."""

from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._problem.linear_map import LinearMap
from .block import Block
from .rows import Rows


class RowProducts(LinearMap):
    def __init__(self, rows: Rows, zero: Array) -> None:
        rows.reduce(Block.check, list)
        y = np.array(rows.y.compute(), np.result_type(float, rows.dtype, rows.y.dtype), order="C")
        super().__init__(zero, y, y.size // len(y))
        self._rows = rows

    def _apply(self, v: Array, adjoint: bool) -> Array:
        v = v.reshape(-1, self.columns)
        if adjoint:
            return self._rows.reduce(partial(_adjoint, v), sum)
        return self._rows.reduce(partial(_forward, v), np.concatenate)


def _forward(x: Array, block: Block) -> Any:
    return block.A @ x


def _adjoint(r: Array, block: Block) -> Any:
    return (block.A.T @ r[block.rows].conj()).conj()
