"""A lifted problem's K written out, and the cheapest way to factorise it. Costs are rough microseconds."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence

import numpy as np
import scipy

from ..._core.arrays import Array, Product, Sparse, Values
from .banded import WIDEST, Banded, bandwidth
from .factors import MOST_DENSE, Gram, LowRank, SparseFactor
from .form import Lifted
from .links import Link
from .metric import Metric, Solution
from .parts import Part

_MOST_PROBED = 2**24  # Entries.
_SMALL = 2**15  # Entries of a matrix for which sparse storage costs more than it saves.


def product_cost(form: Lifted) -> float:
    """Of one iteration without a factorisation."""
    total = 25.0 * len(form.parts) + 0.006 * form.rows
    for link in form.links:
        if link.is_structured:
            total += (0.04 if link.structure.blur else 0.01) * link.width
        elif link.diagonal is None and not link.structure.column_square:
            matrix = link.matrix
            total += (
                50 + 0.1 * (link.width + link.rows)
                if matrix is None
                else (0.0007 if isinstance(matrix, np.ndarray) else 0.002) * matrix.size
            )
    return total


def writing_cost(form: Lifted) -> float:
    """How long to wait before writing K out; infinite if it is too large."""
    total = 0.0
    if form.size > _SMALL and all(link.diagonal is not None for link in form.links):
        return math.inf  # The system is diagonal already.
    for link in form.links:
        steps = link.structure.differences
        if steps and link.like.ndim > 1:  # Transforms serve images well.
            total += 20.0 * link.rows if link.rows < 2**22 else math.inf
        elif not (steps or link.diagonal is not None or link.structure.column_square) and link.matrix is None:
            total += (
                link.width * product_cost(form) / 4 if link.width * link.rows <= _MOST_PROBED else math.inf
            )
    return total


class Direct(Metric):
    """Works on one flat array for the rows of all parts. `cost` is infinite if no factorisation fits."""

    is_direct = True

    def __init__(self, form: Lifted) -> None:
        ends = np.cumsum([0] + [part.size for part in form.parts]).tolist()
        self.ranges, self._size = [slice(*pair) for pair in itertools.pairwise(ends)], form.size
        blocks = self.blocks = [_written(part, form.size) for part in form.parts]
        self._banded = None
        self._groups: list[tuple[slice | Array, Sparse, Sparse]]
        if not any(isinstance(block, np.ndarray) for block in blocks):
            whole = _stacked(blocks, form.size)
            if bandwidth(whole) <= WIDEST:
                self._banded, self._groups = Banded(whole), [(slice(None), whole, whole.T)]
                self.cost = self._banded.cost
                return
        is_small = form.rows * form.size <= _SMALL
        blocks = [block.toarray() if _is_full(block, is_small) else block for block in blocks]
        is_long = np.array([isinstance(block, np.ndarray) for block in blocks])
        if (
            not is_long.any()
            and blocks[0].shape[0] < form.size
            and all(bandwidth(block) == 1 for block in blocks[1:])
        ):
            is_long[0] = blocks[0].shape[0] <= MOST_DENSE
        long, rest = (
            [block for block, flag in zip(blocks, is_long, strict=True) if flag == side]
            for side in (True, False)
        )
        first = long[0] if len(long) == 1 else np.vstack([np.empty((0, form.size)), *long])
        second, self._is_long = _stacked(rest, form.size), is_long.repeat(np.diff(ends))
        options: list[Gram | LowRank | SparseFactor] = []
        if form.size <= MOST_DENSE and isinstance(first, np.ndarray):
            options.append(Gram(first, second))
        # A penalty's own field leaves the other rows singular, which Woodbury's identity cannot bear.
        has_field = any(len(part.links) > 1 for part in form.parts[1:])
        if 0 < first.shape[0] <= min(MOST_DENSE, form.size - 1) and form.size > 150 and not has_field:
            options.append(LowRank(first, second))
        if not long and form.size > 150:
            options.append(SparseFactor(second))
        self._factor = min(options, key=lambda option: option.cost, default=None)
        self.cost = self._factor.cost if self._factor else math.inf
        if isinstance(self._factor, Gram):
            first = self._factor.repeats or first
        self._groups = [
            (rows, M, M.T) for rows, M in ((self._is_long, first), (~self._is_long, second)) if M.shape[0]
        ]

    def forward(self, w: Array) -> Array:
        if len(self._groups) == 1:
            return self._groups[0][1] @ w
        image = np.empty(self._is_long.size)
        for rows, matrix, _ in self._groups:
            image[rows] = matrix @ w
        return image

    def adjoint(self, u: Array) -> Array:
        return functools.reduce(np.add, (transposed @ u[rows] for rows, _, transposed in self._groups))

    def joined(self, values: Sequence[Values]) -> Array:
        whole = np.empty(self.ranges[-1].stop)
        for rows, part in zip(self.ranges, values, strict=True):
            whole[rows] = part
        return whole

    def apart(self, whole: Array) -> list[Array]:
        return [whole[rows] for rows in self.ranges]

    def solver(self, weights: Array) -> Product:
        if self._banded:
            return self._banded.solver(weights)
        assert self._factor
        return self._factor.solver(weights[self._is_long], weights[~self._is_long])

    def solution(self, weights: Sequence[Values], caution: float = 1.0) -> Solution:
        return Solution(self.solver(self.joined(weights)))


def _is_full(block: Sparse, is_small: bool) -> bool:
    entries = math.prod(block.shape)
    return not isinstance(block, np.ndarray) and (
        is_small or (entries <= _MOST_PROBED and block.nnz > max(entries / 30, 4 * block.shape[0]))
    )


def _stacked(blocks: list[Sparse], size: int) -> Sparse:
    return scipy.sparse.vstack(blocks, "csr") if blocks else scipy.sparse.csr_array((0, size))


def _written(part: Part, size: int) -> Sparse:
    """Over all columns; dense if its first link is."""
    matrices = [_probed(link, size) if link.matrix is None else link.matrix for link in part.links]
    if matrices[0].shape[1] == size:
        return matrices[0]
    if isinstance(matrices[0], np.ndarray):
        block = np.zeros((part.size, size))
        for link, matrix in zip(part.links, matrices, strict=True):
            block[:, link.columns] = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return block
    placed = (
        scipy.sparse.csr_array((M.data, M.indices + link.columns.start, M.indptr), (part.size, size))
        for link, M in zip(part.links, map(scipy.sparse.csr_array, matrices), strict=True)
    )
    return functools.reduce(operator.add, placed)


def _probed(link: Link, size: int) -> Array:
    return np.array([link.forward(np.eye(1, size, j)[0]) for j in range(size)[link.columns]]).T
