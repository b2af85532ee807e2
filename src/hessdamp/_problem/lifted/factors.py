"""Factorisations of K*·weights·K for dense rows, sparse rows or both. Costs are rough microseconds."""

import math
from functools import partial

import numpy as np
import scipy

from ..._core.arrays import Array, Product, Sparse, inner
from ..._jit import kernel
from .links import weighted_squares
from .repeats import Repeats

MOST_DENSE = 6000  # Rows of a square dense matrix.
_FLOPS = 3e4  # In a microsecond.


class Gram:
    def __init__(self, dense: Array, sparse: Sparse) -> None:
        self._dense, self._sparse, count = dense, sparse, dense.shape[1]
        self._is_diagonal = np.diff(sparse.indptr).max(initial=0) <= 1
        self._is_small = (len(dense) + sparse.shape[0]) * count**2 < 5e7
        self.repeats = Repeats.of(dense)
        forming = self.repeats.cost if self.repeats else count**2 * len(dense) / _FLOPS
        self.cost = 40 + forming + count**3 / (2 * _FLOPS) + 0.004 * _pairs(sparse)

    def solver(self, on_dense: Array, on_sparse: Array) -> Product:
        def factorised(gram: Array) -> tuple[Product, float, Array]:
            if self._is_diagonal:
                gram.flat[:: len(gram) + 1] += weighted_squares(self._sparse, on_sparse)
            else:
                gram += _sparse_gram(self._sparse, on_sparse).toarray()
            scales = _inverse_roots(gram.diagonal())
            return *_cholesky(gram, scales), scales

        if self.repeats:  # Adding the repeated values back may cancel digits, which shows in the pivots.
            solve, least, _ = factorised(self.repeats.gram(on_dense))
            if least > 1e-13:
                return solve
        rooted = self._dense * np.sqrt(on_dense)[:, None]
        solve, least, scales = factorised(rooted.T @ rooted)
        if least > 1e-10 or not (self._is_small and np.isfinite(on_dense.sum() + on_sparse.sum())):
            return solve
        # The Gram matrix has lost digits that its root still holds.
        root = np.vstack([rooted, self._sparse.toarray() * np.sqrt(on_sparse)[:, None]]) * scales
        _, values, right = scipy.linalg.svd(
            np.linalg.qr(root, "r"), False, check_finite=False, lapack_driver="gesvd"
        )
        kept = values > 1e-12 * values[0]
        inverse = right[kept] / values[kept, None] * scales
        return lambda r: inverse.T @ (inverse @ r)


class LowRank:
    """Fewer long rows than columns: Woodbury's identity, around the other rows."""

    def __init__(self, long: Sparse, sparse: Sparse) -> None:
        self._long, self._sparse, count = long, sparse, long.shape[0]
        self._is_diagonal = np.diff(sparse.indptr).max(initial=0) <= 1
        if isinstance(long, np.ndarray):
            self.cost = (
                80
                + count**2 * (long.shape[1] + count / 2) / _FLOPS
                + (0.004 if self._is_diagonal else 0.03) * long.size
            )
        else:
            self.cost = count**3 / (2 * _FLOPS) + 0.004 * _pairs(long.tocsc()) + 0.01 * count**2

    def solver(self, on_long: Array, on_sparse: Array) -> Product:
        long, roots = self._long, np.sqrt(on_long)
        # The identity cancels digits wherever the other rows count for little.
        floor = 1e-11 * weighted_squares(long, on_long)
        around: Product
        if self._is_diagonal:
            inverse = _inverse_roots(floor + weighted_squares(self._sparse, on_sparse))
            rooted = long * inverse
            system, around = rooted @ rooted.T, partial(np.multiply, inverse**2)
        else:
            around = _sparse_solver(_sparse_gram(self._sparse, on_sparse) + scipy.sparse.diags_array(floor))
            system = long @ around(long.T)
        system = (system if isinstance(system, np.ndarray) else system.toarray()) * roots * roots[:, None]
        system.flat[:: len(system) + 1] += 1
        within = _cholesky(system, _inverse_roots(system.diagonal()))[0]

        def once(r: Array) -> Array:
            return around(r - long.T @ (roots * within(roots * (long @ around(r)))))

        def solve(r: Array) -> Array:
            x = once(r)
            left = r - long.T @ (on_long * (long @ x)) - self._sparse.T @ (on_sparse * (self._sparse @ x))
            return x + once(left)

        return once if system.diagonal().max() < 1e5 else solve


class SparseFactor:
    """Its cost comes from the envelope in Cuthill and McKee's order, which SuperLU's order beats."""

    def __init__(self, sparse: Sparse) -> None:
        self._sparse, self.cost = sparse, math.inf
        if _pairs(sparse) > 5e7:
            return
        graph = _sparse_gram(abs(sparse), np.ones(sparse.shape[0])) + scipy.sparse.eye_array(sparse.shape[1])
        degrees = np.diff(graph.indptr)
        is_hub = degrees > max(100, 10 * math.sqrt(degrees.size))  # Such as an intercept. These go last.
        graph = graph[~is_hub][:, ~is_hub].tocsr() if is_hub.any() else graph.tocsr()
        widths: Array = np.zeros(1)
        if graph.shape[0]:
            places = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
            widths = places - np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
        widths = widths + float(is_hub.sum())
        if widths.sum() < 3e8:
            self.cost = 300 + 1.5 * degrees.size + 0.01 * _pairs(sparse) + inner(widths, widths) / 5e3

    def solver(self, on_dense: Array, on_sparse: Array) -> Product:
        return _sparse_solver(_sparse_gram(self._sparse, on_sparse))


def _pairs(compressed: Sparse) -> float:
    lengths = np.diff(compressed.indptr).astype(float)
    return inner(lengths, lengths)


def _sparse_gram(sparse: Sparse, weights: Array) -> Sparse:
    data = sparse.data * weights.repeat(np.diff(sparse.indptr))
    return sparse.T @ scipy.sparse.csr_array((data, sparse.indices, sparse.indptr), sparse.shape)


def _sparse_solver(matrix: Sparse) -> Product:
    diagonal = matrix.diagonal()
    raised = matrix + scipy.sparse.diags_array(np.where(diagonal > 0, 1e-14 * diagonal, 1.0))
    options = {"SymmetricMode": True}
    return scipy.sparse.linalg.splu(
        raised.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
    ).solve


def _inverse_roots(diagonal: Array) -> Array:
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))


def _cholesky(matrix: Array, scales: Array) -> tuple[Product, float]:
    """Of the matrix scaled to a unit diagonal, which is raised until that succeeds; and the least pivot."""
    scaled = np.empty(matrix.shape)
    for raised in (1 + 1e-15 * 100.0**k for k in range(10)):
        _scale_upper_half(matrix, scales, raised, scaled)
        factor, failed = scipy.linalg.lapack.dpotrf(scaled.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            break
    triangular = scipy.linalg.blas.dtrsv

    def solve(r: Array) -> Array:
        return scales * triangular(factor, triangular(factor, scales * r, lower=True), lower=True, trans=1)

    return solve, 0.0 if raised > 1 + 1e-14 else float(factor.diagonal().min()) ** 2


@kernel
def _scale_upper_half(matrix: Array, scales: Array, diagonal: float, out: Array) -> None:
    for i in range(np.uint64(scales.size)):
        for j in range(i, np.uint64(scales.size)):
            out[i, j] = matrix[i, j] * scales[j] * scales[i]
        out[i, i] = diagonal
