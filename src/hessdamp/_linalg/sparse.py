"""The sparse factorisation of K*·weights·K + P, by QDLDL (Stellato et al. 2020), and what it costs."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._core import clock
from .._core.arrays import Array, Product, Sparse, Values, inner
from .entries import Entries
from .fill import Fill, dense_fill, fill_of

_MOST_ENTRIES = 2e8  # Of a factor, which then takes 3 GB.
_SHORT = 3  # A row of at most so many entries has no more pairs than entries, so it is multiplied out.
_SMALL = 200  # Nodes. Even a full factor then takes only a millisecond, so the fill is not counted.


def factor_cost(fill: Fill) -> float:
    """Of a factorisation without supernodes, as in QDLDL and PIQP; measured on the Netlib programmes."""
    return fill.operations / 2.5e3 + 0.01 * fill.entries if fill.entries < _MOST_ENTRIES else math.inf


def pairs(compressed: Sparse) -> float:
    """The products that the Gram matrix of a CSR matrix takes."""
    lengths = np.diff(compressed.indptr).astype(float)
    return inner(lengths, lengths)


def index_arrays(compressed: Sparse) -> tuple[Array, Array]:
    """The pointers and indices of a CSR or CSC matrix for compiled loops: contiguous, and of one type."""
    pointers, indices = compressed.indptr, compressed.indices
    kind = np.int32 if pointers.dtype == indices.dtype == np.int32 else np.int64
    return np.ascontiguousarray(pointers, kind), np.ascontiguousarray(indices, kind)


def csr_arrays(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Those, and its values in double precision."""
    return *index_arrays(matrix), np.ascontiguousarray(matrix.data, float)


def mapped(function: Product, matrix: Sparse) -> Sparse:
    """A function that keeps zero, of each entry of a dense or CSR matrix. The indices are not copied."""
    if isinstance(matrix, np.ndarray):
        return function(matrix)
    return _with_values(matrix, function(matrix.data))


def _with_values(matrix: Sparse, values: Array) -> Sparse:
    """SciPy's constructor would check the indices again, which on a small matrix costs ten products."""
    other = copy.copy(matrix)
    other.data = values
    return other


def identity(size: int) -> Sparse:
    places = np.arange(size + 1, dtype=np.int32 if size < 2**31 else np.int64)
    return scipy.sparse.csr_array((np.ones(size), places[:-1], places), (size, size))


def scaled_rows(matrix: Sparse, factors: Array) -> Sparse:
    """Of a dense or CSR matrix."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    return _with_values(matrix, matrix.data * factors.repeat(np.diff(matrix.indptr)))


def weighted_squares(matrix: Sparse, weights: Values) -> Array:
    """The diagonal of matrix' · weights · matrix, for a dense or CSR matrix."""
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij,i->j", matrix, matrix, np.broadcast_to(weights, matrix.shape[:1]))
    terms = matrix.data**2 * (weights.repeat(np.diff(matrix.indptr)) if np.ndim(weights) else weights)
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(float, copy=False)


def stacked(blocks: list[Sparse], size: int) -> Sparse:
    """Dense and sparse blocks of rows as one CSR matrix."""
    blocks = [
        scipy.sparse.csr_array(block) if isinstance(block, np.ndarray) else block.tocsr() for block in blocks
    ]
    if len(blocks) == 1:
        return blocks[0]
    if not blocks:
        return scipy.sparse.csr_array((0, size))
    ends = np.cumsum([0] + [block.indptr[-1] for block in blocks])
    pointers = [block.indptr[1:] + end for block, end in zip(blocks, ends, strict=False)]
    data, indices = (
        np.concatenate([getattr(block, name) for block in blocks]) for name in ("data", "indices")
    )
    return scipy.sparse.csr_array(
        (data, indices, np.concatenate([[0], *pointers])), (sum(map(len, pointers)), size)
    )


def ldl(upper: Sparse, cost: float = 0.0) -> Any:
    """QDLDL's solver for the upper half of a matrix with a full diagonal. None if a pivot is zero."""
    import qdldl

    try:
        return clock.interruptible(cost, lambda: qdldl.Solver(upper, upper=True))
    except RuntimeError:
        return None


def augmented_fill(sparse: Sparse, dense: list[Array], quadratic: Sparse | None) -> Fill:
    """Of [[P, K'], [K, −I]], where K has these sparse rows and dense blocks."""
    size, lengths = sparse.shape[1], np.diff(sparse.indptr)
    dense_rows = sum(len(block) for block in dense)
    nodes = size + int(np.count_nonzero(lengths > 1))
    if isinstance(quadratic, np.ndarray) or dense_rows >= size or nodes <= _SMALL:
        return dense_fill(size, dense_rows) + Fill(sparse.nnz, pairs(sparse))
    K, P, is_node = Entries.of(sparse), Entries.of(quadratic), lengths > 1
    K, P = K.where(is_node[K.rows]), P.where(P.rows < P.columns)
    numbers = size + is_node.cumsum() - 1
    fill = fill_of(nodes, np.concatenate([P.rows, numbers[K.rows]]), np.concatenate([P.columns, K.columns]))
    return fill + dense_fill(dense_rows, nodes)


class SparseFactor:
    """Short rows are multiplied out into H. The others, B, border it, so that they cause no fill:

        [ H       B'·√W ] [ w ]   [ r ]
        [ √W·B    −I    ] [ v ] = [ 0 ]

    That matrix is quasidefinite, so it has an LDL' factorisation in every order (Vanderbei 1995).
    """

    def __init__(self, blocks: list[Sparse], size: int, quadratic: Sparse | None, fill: Fill) -> None:
        self._blocks, self._size, self._quadratic = blocks, size, quadratic
        entries = sum(block.size for block in blocks)
        self.cost = self.repeat_cost = 500 + 0.15 * entries + 0.3 * size + factor_cost(fill)

    @cached_property
    def _pattern(self) -> tuple[Entries, Array, Entries, Entries, Array]:
        """The products of pairs in short rows, and the row of each; P's upper half; B, and its rows in K."""
        whole = stacked(self._blocks, self._size)
        K, P, lengths = Entries.of(whole), Entries.of(self._quadratic), np.diff(whole.indptr)
        short, border = K.where(lengths[K.rows] <= _SHORT), K.where(lengths[K.rows] > _SHORT)
        products, owners = [], []
        for apart in range(_SHORT):
            (one,) = (short.rows[apart:] == short.rows[: max(short.rows.size - apart, 0)]).nonzero()
            ends = short.columns[one], short.columns[one + apart]
            products.append(
                (np.minimum(*ends), np.maximum(*ends), short.values[one] * short.values[one + apart])
            )
            owners.append(short.rows[one])
        border = border._replace(rows=(lengths > _SHORT).cumsum()[border.rows] - 1)
        (long,) = (lengths > _SHORT).nonzero()
        return Entries.joined(*products), np.concatenate(owners), P.where(P.rows <= P.columns), border, long

    def solver(self, weights: Array) -> Product:
        (products, owners, P, border, long), size = self._pattern, self._size
        H = Entries.joined(products._replace(values=products.values * weights[owners]), P)
        B = border._replace(values=border.values * np.sqrt(weights[long])[border.rows])
        diagonal = np.bincount(H.rows, H.values * (H.rows == H.columns), size) + np.bincount(
            B.columns, B.values**2, size
        )
        places = np.arange(size + long.size)
        for shift in (1e-15 * 1e3**k for k in range(6)):
            added = np.append(np.where(diagonal > 0, shift * diagonal, 1.0), np.full(long.size, -1.0))
            upper = Entries.joined(H, (B.columns, size + B.rows, B.values), (places, places, added))
            if (factor := ldl(upper.by_columns((places.size, places.size)), self.cost)) is not None:
                break
        else:
            return lambda r: np.full(size, np.nan)
        zeros, below = np.zeros(long.size), H.where(H.rows != H.columns).T

        def once(r: Array) -> Array:
            return factor.solve(np.concatenate([r, zeros]))[:size]

        def refined(r: Array) -> Array:
            """A tiny pivot of H costs digits, which one round of refinement wins back."""
            w = once(r)
            return w + once(
                r - H.times(w, size) - below.times(w, size) - B.T.times(B.times(w, long.size), size)
            )

        return refined if long.size else once


def compressed(matrix: Sparse) -> tuple[Array, Array, Array]:
    """The values, indices and pointers of a CSR or CSC matrix, in the types of the sparse-model solvers."""
    return (
        np.ascontiguousarray(matrix.data, float),
        np.ascontiguousarray(matrix.indices, np.int32),
        np.ascontiguousarray(matrix.indptr, np.int64),
    )
