"""Dense factorisations of K*·weights·K + P. K comes as blocks of rows, each dense or CSR."""

from functools import cached_property, partial

import numpy as np
import scipy

from .._core.arrays import Array, Product, Sparse
from .._native.matrices import add_gram
from .cholesky import FLOPS, Cholesky, cholesky_cost, gram, gram_cost, inverse_roots
from .fill import dense_fill
from .repeats import Repeats
from .sparse import SparseFactor, csr_arrays, pairs, scaled_rows, stacked, weighted_squares

_PAIR = 0.004  # The cost of one product in SciPy's product of sparse matrices.
_OWN_PAIR = 0.002  # The same in `add_gram`.
_FEWEST_BY_PAIRS = 150  # A dense product that costs less is kept, since it can be reused.
_MOST_SVD = 5e7  # Rows times columns squared: the QR and SVD then take about 10 ms.


class _Block:
    """The Gram matrix of some rows. It is kept for as long as their weights only change by a factor."""

    def __init__(self, matrix: Sparse) -> None:
        rows, size = matrix.shape
        self.matrix, self.repeats = matrix, None
        self._known: tuple[Array, Array] | None = None  # Weights, and the Gram matrix for them.
        self.cost = gram_cost(rows, size)
        self._is_sparse = not isinstance(matrix, np.ndarray)
        self._is_diagonal = self._is_sparse and np.diff(matrix.indptr).max(initial=0) <= 1
        if self._is_sparse:
            by_pairs = 10 + 0.01 * rows if self._is_diagonal else _FEWEST_BY_PAIRS + _OWN_PAIR * pairs(matrix)
            self._is_sparse, self.cost = by_pairs < self.cost, min(by_pairs, self.cost)
        else:
            self.repeats = Repeats.of(matrix)
            self.cost = self.repeats.cost if self.repeats else self.cost

    def dense(self) -> Array:
        return self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()

    @cached_property
    def _sorted_rows(self) -> tuple[Array, Array, Array]:
        matrix = self.matrix
        if not matrix.has_canonical_format:
            matrix = matrix.copy()  # Its arrays may be the user's.
            matrix.sum_duplicates()
        return csr_arrays(matrix)

    def add_to(self, total: Array, weights: Array, exactly: bool) -> None:
        """Only the upper half of `total` is right afterwards."""
        if self._is_diagonal:
            total.flat[:: len(total) + 1] += weighted_squares(self.matrix, weights)
        elif self._is_sparse:
            add_gram(*self._sorted_rows, np.ascontiguousarray(weights, float), total)
        elif self.repeats and not exactly:
            total += self.repeats.gram(weights)
        else:
            top = float(weights.max()) or 1.0
            if self._known is None or not np.allclose(weights / top, self._known[0], 1e-13, 0):
                self._known = weights / top, gram(scaled_rows(self.dense(), np.sqrt(weights / top)))
            total += self._known[1] if top == 1 else top * self._known[1]


class Gram:
    """The Cholesky factor of the matrix itself.

    Attributes:
        repeat_cost: That of a further factorisation, in which the `steady` blocks keep their weights.
    """

    def __init__(self, blocks: list[Sparse], steady: list[bool], quadratic: Sparse | None) -> None:
        self.blocks, self._quadratic = [_Block(block) for block in blocks], quadratic
        self._ends, self._size = np.cumsum([block.shape[0] for block in blocks]), blocks[0].shape[1]
        factor = cholesky_cost(self._size) + 0.002 * self._size**2
        self.cost = factor + sum(block.cost for block in self.blocks)
        self.repeat_cost = factor + sum(
            block.cost for block, is_steady in zip(self.blocks, steady, strict=True) if not is_steady
        )

    def solver(self, weights: Array) -> Product:
        apart = np.split(weights, self._ends[:-1])
        factor = self._factor(apart, exactly=False)
        # Adding the repeated values back may cancel digits, which shows in the pivots.
        if factor.least_pivot <= 1e-13 and any(block.repeats for block in self.blocks):
            factor = self._factor(apart, exactly=True)
        is_small = weights.size * self._size**2 < _MOST_SVD and np.isfinite(weights.sum())
        if factor.least_pivot > 1e-10 or not is_small or self._quadratic is not None:
            return factor
        # The Gram matrix has lost digits that its root still holds.
        root = scaled_rows(np.vstack([block.dense() for block in self.blocks]), np.sqrt(weights))
        scales = inverse_roots(weighted_squares(root, 1.0))
        if not np.isfinite(triangle := np.linalg.qr(root * scales, "r")).all():
            return factor
        _, values, right = scipy.linalg.svd(triangle, False, check_finite=False, lapack_driver="gesvd")
        kept = values > 1e-12 * values[0]
        inverse = right[kept] / values[kept, None] * scales
        return lambda r: inverse.T @ (inverse @ r)

    def _factor(self, weights: list[Array], exactly: bool) -> Cholesky:
        if self._quadratic is None:
            total = np.zeros((self._size, self._size))
        elif isinstance(self._quadratic, np.ndarray):
            total = np.array(self._quadratic, float, order="C")
        else:
            total = self._quadratic.toarray(order="C").astype(float, copy=False)
        for block, part in zip(self.blocks, weights, strict=True):
            block.add_to(total, part, exactly)
        return Cholesky(total)


class Woodbury:
    """For fewer long rows L than columns. With S from the other rows, which must be banded or diagonal,

    (S + L'WL)⁻¹ = S⁻¹ − S⁻¹L'(W⁻¹ + LS⁻¹L')⁻¹LS⁻¹.
    """

    def __init__(self, blocks: list[Sparse], is_long: list[bool]) -> None:
        self._long = [block for block, flag in zip(blocks, is_long, strict=True) if flag]
        size = blocks[0].shape[1]
        self._rest = stacked([block for block, flag in zip(blocks, is_long, strict=True) if not flag], size)
        self._is_long = np.repeat(is_long, [block.shape[0] for block in blocks])
        self._is_diagonal = np.diff(self._rest.indptr).max(initial=0) <= 1
        count = int(self._is_long.sum())
        self._is_dense = not self._is_diagonal or any(isinstance(block, np.ndarray) for block in self._long)
        if self._is_dense:
            forming = gram_cost(size, count) + 0.004 * size * count
            forming += 0.0 if self._is_diagonal else 500 + count * (10 + 0.02 * size + size * count / FLOPS)
        else:
            forming = 800 + 0.1 * self._matrix.nnz + _PAIR * pairs(self._matrix.tocsc()) + 0.005 * count**2
        self.cost = self.repeat_cost = 60 + forming + cholesky_cost(count)

    @cached_property
    def _matrix(self) -> Sparse:
        if not self._is_dense:
            return stacked(self._long, self._rest.shape[1])
        blocks = [block if isinstance(block, np.ndarray) else block.toarray() for block in self._long]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    def solver(self, weights: Array) -> Product:
        long, rest, size = self._matrix, self._rest, self._rest.shape[1]
        on_long, on_rest = weights[self._is_long], weights[~self._is_long]
        roots = np.sqrt(on_long)
        # The identity cancels digits wherever the other rows count for little.
        floor = 1e-14 * weighted_squares(long, on_long)
        around: Product
        if self._is_diagonal:
            inverse = inverse_roots(floor + weighted_squares(rest, on_rest))
            rooted, around = long * inverse, partial(np.multiply, inverse**2)
            system = gram(rooted.T) if self._is_dense else (rooted @ rooted.T).toarray()
        else:
            around = SparseFactor([rest], size, scipy.sparse.diags_array(floor), dense_fill(0)).solver(
                on_rest
            )
            system = long @ np.array([around(row) for row in long]).T
        system *= roots
        system *= roots[:, None]
        system.flat[:: len(system) + 1] += 1
        within, long_adjoint, rest_adjoint = Cholesky(system), long.T, rest.T

        def once(r: Array) -> Array:
            return around(r - long_adjoint @ (roots * within(roots * (long @ around(r)))))

        def refined(r: Array) -> Array:
            x = once(r)
            return x + once(r - long_adjoint @ (on_long * (long @ x)) - rest_adjoint @ (on_rest * (rest @ x)))

        return once if system.diagonal().max() < 1e5 else refined
