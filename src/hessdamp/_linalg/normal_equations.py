"""A matrix K of dense and sparse blocks of rows, with the cheapest factorisation of K*·weights·K + P."""

import functools
import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Product, Sparse, Values
from .banded import NARROW, Banded, bandwidth, is_banded
from .cholesky import MOST_DENSE
from .dense import Gram, Woodbury
from .entries import Entries
from .fill import Fill
from .sparse import SparseFactor, augmented_fill, pairs, stacked

_SMALL = 2**15  # Entries of a matrix for which sparse storage costs more than it saves.
Factorisation = Banded | Gram | Woodbury | SparseFactor


class NormalEquations:
    """It works on one flat array for the rows of all blocks.

    Args:
        blocks: Each is dense or CSR, over all columns.
        quadratic: P, dense or sparse, if there is one.
        steady: For each block, whether its weights will stay as they are. It only informs the choice.
    """

    def __init__(self, blocks: list[Sparse], quadratic: Sparse | None, steady: list[bool]) -> None:
        self.blocks, self.quadratic, self._steady, self.size = blocks, quadratic, steady, blocks[0].shape[1]
        ends = np.cumsum([0] + [block.shape[0] for block in blocks]).tolist()
        self.ranges, self.rows = [slice(*pair) for pair in itertools.pairwise(ends)], ends[-1]
        self._dense = [block for block in blocks if isinstance(block, np.ndarray)]
        self._sparse = stacked([block for block in blocks if not isinstance(block, np.ndarray)], self.size)
        self.has_dense = bool(self._dense) or isinstance(quadratic, np.ndarray)
        self.entry_count = sum(block.size for block in blocks)

    @property
    def entries(self) -> Entries:
        """Of K, by rows."""
        if not self._dense:
            return Entries.of(self._sparse)
        apart = zip(map(Entries.of, self.blocks), self.ranges, strict=True)
        return Entries.joined(*(each._replace(rows=each.rows + rows.start) for each, rows in apart))

    @cached_property
    def fill(self) -> Fill:
        """Of a sparse factor, whether ours or an outside solver's."""
        if not self._dense and self.quadratic is None and is_banded(self._sparse):
            width = bandwidth(self._sparse)
            return Fill(self.entry_count + self.size * width, pairs(self._sparse) + self.size * width**2)
        return augmented_fill(self._sparse, self._dense, self.quadratic)

    @cached_property
    def factorisation(self) -> Factorisation | None:
        """The cheapest over ten sets of weights, as a run has about; None if none fits in memory."""
        blocks, size, quadratic = self.blocks, self.size, self.quadratic
        if not self._dense and quadratic is None and is_banded(self._sparse):
            return Banded(self._sparse)
        if self.rows * size <= (_SMALL if self._dense else _SMALL / 8):
            whole = np.vstack(
                [block if isinstance(block, np.ndarray) else block.toarray() for block in blocks]
            )
            return Gram([whole], [False], quadratic)
        options: list[Factorisation] = [
            SparseFactor(blocks if self._dense else [self._sparse], size, quadratic, self.fill)
        ]
        if size <= MOST_DENSE:
            options.append(Gram(blocks, self._steady, quadratic))
        is_long = [isinstance(block, np.ndarray) or bandwidth(block) > NARROW for block in blocks]
        count = sum(block.shape[0] for block, flag in zip(blocks, is_long, strict=True) if flag)
        if quadratic is None and 0 < count < min(size, MOST_DENSE) and self._covers(is_long):
            options.append(Woodbury(blocks, is_long))
        # Woodbury's identity is the least accurate, so it must be twice as quick.
        best = min(
            options, key=lambda each: (each.cost + 9 * each.repeat_cost) * (1 + isinstance(each, Woodbury))
        )
        return best if best.cost < math.inf else None

    def _covers(self, is_long: list[bool]) -> bool:
        """Whether the short rows are enough to be nearly definite, as Woodbury's identity needs."""
        short = [block for block, flag in zip(self.blocks, is_long, strict=True) if not flag]
        return sum(block.shape[0] for block in short) >= 0.9 * self.size or not short

    @property
    def cost(self) -> float:
        """Of the first factorisation."""
        return self.factorisation.cost if self.factorisation else math.inf

    def solver(self, weights: Array) -> Product:
        assert self.factorisation
        return self.factorisation.solver(weights)

    @cached_property
    def _groups(self) -> list[tuple[slice | Array, Sparse, Sparse]]:
        """Rows, their matrix and its transpose, for as few products as can be."""
        if not self._dense:
            return [(slice(None), self._sparse, self._sparse.T)]
        matrices, ranges = self.blocks, self.ranges
        if isinstance(self.factorisation, Gram):
            matrices = [block.repeats or block.matrix for block in self.factorisation.blocks]
            ranges = ranges if len(matrices) > 1 else [slice(None)]
        return [(rows, matrix, matrix.T) for rows, matrix in zip(ranges, matrices, strict=True)]

    def forward(self, w: Array) -> Array:
        images = [matrix @ w for _, matrix, _ in self._groups]
        return images[0] if len(images) == 1 else np.concatenate(images)

    def adjoint(self, u: Array) -> Array:
        return functools.reduce(np.add, (transposed @ u[rows] for rows, _, transposed in self._groups))

    def joined(self, values: Sequence[Values]) -> Array:
        """One flat array, from a number or an array for each block."""
        whole = np.empty(self.rows)
        for rows, part in zip(self.ranges, values, strict=True):
            whole[rows] = part
        return whole

    def apart(self, whole: Array) -> list[Array]:
        return [whole[rows] for rows in self.ranges]
