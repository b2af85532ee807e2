"""The stacked K of a sum as explicit matrices, the metric that factorises K*WK, and the costs of both.

The choice among dense, banded and sparse factorisations is left to `_linalg/normal_equations.py`.
"""

import functools
import math
import operator
from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy

from ..._core import kept
from ..._core.arrays import Array, Sparse, Values
from ..._linalg.normal_equations import NormalEquations
from ..._linalg.storage import DENSE_FROM
from ..._linalg.woodbury import Woodbury
from .form import Lifted
from .links import Link
from .metric import Metric, MetricInverse
from .parts import Part, QuadraticPart

# Costs of an iteration in microseconds, chosen by trial. A link's cost covers a product and its adjoint.
_COST_PER_PART = 25.0  # The interpreter's overhead.
_COST_PER_ROW = 0.006  # The prox, and the updates of vectors.
_COST_PER_DENSE_ENTRY = 0.0007
_COST_PER_SPARSE_ENTRY = 0.002
_COST_PER_DIFFERENCED_UNKNOWN = 0.01
_COST_PER_BLURRED_UNKNOWN = 0.04
_COST_PER_OPERATOR = 50  # For an operator of which nothing is known: the overhead of its calls,
_COST_PER_OPERATOR_ENTRY = 0.1  # and each entry of its input and output.
_PRODUCTS_PER_QUADRATIC_PROX = 10  # The prox of a quadratic is found by an inner iteration,
_COST_PER_INNER_ITERATION = 20  # which has this overhead.

# Costs of writing K out, in microseconds, chosen by trial.
_COST_PER_ROW_ALONG_LINES = 0.3  # For differences along one axis of an array.
# For differences along several axes. It includes the fill of the factor, which transforms avoid.
_COST_PER_ROW_OF_GRID = 20.0
_COST_PER_PROBE = 30  # The overhead of finding one column by a product.

# Limits on memory.
_MOST_GRID_ROWS = 2**22
_MOST_PROBED_ENTRIES = 2**24  # 128 MB.
_SPARSE_GAIN = 10  # A probed matrix is stored as sparse if that leaves out nine entries in ten.
# A fast transform leaves a few eps of a column's largest entry in place of a zero. Such entries are dropped.
_TRANSFORM_NOISE = 1e-15


def product_cost(form: Lifted) -> float:
    """Return the cost of one iteration of a first-order method, without its linear solve."""
    total = _COST_PER_PART * len(form.parts) + _COST_PER_ROW * form.rows + sum(map(_link_cost, form.links))
    return total + sum(
        _PRODUCTS_PER_QUADRATIC_PROX * (_COST_PER_INNER_ITERATION + _link_cost(part.P))
        for part in _coupled_quadratics(form.parts)
    )


def _link_cost(link: Link) -> float:
    """Return the cost of one product with the link and one with its adjoint."""
    if link.is_structured:
        per_unknown = _COST_PER_BLURRED_UNKNOWN if link.structure.blur else _COST_PER_DIFFERENCED_UNKNOWN
        return per_unknown * link.width
    if link.diagonal is not None or link.structure.column_square:
        return 0.0
    if link.matrix is None:
        return _COST_PER_OPERATOR + _COST_PER_OPERATOR_ENTRY * (link.width + link.rows)
    per_entry = _COST_PER_DENSE_ENTRY if isinstance(link.matrix, np.ndarray) else _COST_PER_SPARSE_ENTRY
    return per_entry * link.matrix.size


def sparse_entries(form: Lifted) -> int:
    """Return the number of stored entries in the sparse matrices that the user gave."""
    matrices: list[Sparse] = [link.known_matrix for link in form.links]
    return sum(matrix.nnz for matrix in matrices if scipy.sparse.issparse(matrix))


def writing_cost(form: Lifted) -> float:
    """Return the cost of writing K and the Hessians as matrices, which is infinite if they are too large."""
    total = 0.0
    for link in (*form.links, *(part.P for part in _coupled_quadratics(form.parts))):
        total += _link_writing_cost(link)
    return total


def _link_writing_cost(link: Link) -> float:
    if link.structure.differences:
        if link.like.ndim <= 1:
            return 0.0
        if link.is_along_lines:
            return _COST_PER_ROW_ALONG_LINES * link.rows
        return _COST_PER_ROW_OF_GRID * link.rows if link.rows < _MOST_GRID_ROWS else math.inf
    if link.diagonal is not None or link.structure.column_square or link.matrix is not None:
        return 0.0
    if link.width * link.rows > _MOST_PROBED_ENTRIES:
        return math.inf
    return link.width * (_COST_PER_PROBE + _link_cost(link) / 2)


class Direct(Metric):
    """The metric M = K*WK, factorised.

    With `has_quadratic`, M also holds Kᵢ*PᵢKᵢ for each quadratic part whose Hessian Pᵢ is not diagonal.

    Attributes:
        blocks: Each Kᵢ as a matrix over all of w.
        has_constant_weights: For each part, whether its curvature is constant. An interior-point method
            then gives it the same weights at every step, so that its Gram matrix can be kept.
        equations: The normal equations of those blocks.
    """

    is_direct = True

    def __init__(self, form: Lifted, has_quadratic: bool = True) -> None:
        self.has_quadratic = has_quadratic
        self.blocks = [written_out(part, form.size) for part in form.parts]
        self.has_constant_weights = [_has_constant_curvature(part) for part in form.parts]
        hessians = [
            _hessian_in_w(part, block)
            for part, block in zip(form.parts, self.blocks, strict=True)
            if has_quadratic and isinstance(part, QuadraticPart) and not part.separable
        ]
        quadratic = functools.reduce(operator.add, hessians) if hessians else None
        self.equations = NormalEquations(self.blocks, quadratic, self.has_constant_weights)

    @property
    def cost(self) -> float:
        """The cost of one factorisation, which is infinite if none fits in memory."""
        return self.equations.cost

    def inverse(self, weights: Sequence[Values], inflation: float = 1.0) -> MetricInverse:
        self.work += self.cost
        return MetricInverse(self.equations.solver(self.equations.join_blocks(weights)))

    def kept_inverse(self, weights: Sequence[Values], inflation: float = 1.0) -> MetricInverse:
        equations = self.equations
        # Woodbury's solves read the user's matrix, which may have changed by the time of a later call.
        if isinstance(equations.factorisation, Woodbury):
            return self.inverse(weights)
        sources = [self.blocks, equations.quadratic, weights]
        return kept.made("splitting", sources, partial(self.inverse, weights))


def _has_constant_curvature(part: Part) -> bool:
    """Return whether the part is a weighted sum of squares: quadratic pieces with unbounded slopes."""
    pieces = part.piecewise
    if not pieces:
        return False
    return all(np.all(piece.softness) and np.any(piece.upper == np.inf) for piece in pieces)


def _coupled_quadratics(parts: Sequence[Part]) -> list[QuadraticPart]:
    """Return the quadratic parts whose Hessians are not diagonal."""
    return [part for part in parts if isinstance(part, QuadraticPart) and not part.separable]


def _hessian_in_w(part: QuadraticPart, block: Sparse) -> Sparse:
    """Return K*PK, where `block` is the part's K."""
    P = _probed(part.P, part.size) if part.P.matrix is None else part.P.matrix
    if part.is_identity and block.shape[1] == part.size:
        return P
    product = block.T @ (P @ block)
    return product if isinstance(product, np.ndarray) else scipy.sparse.csr_array(product)


def written_out(part: Part, size: int) -> Sparse:
    """Return the part's K as a matrix over all `size` unknowns.

    The matrix is dense if the first link is dense and covers enough of the columns, and otherwise CSR.
    """
    matrices = [_probed(link, size) if link.matrix is None else link.matrix for link in part.links]
    first = matrices[0]
    if first.shape[1] == size:
        return first
    if isinstance(first, np.ndarray) and first.shape[1] >= DENSE_FROM * size:
        block = np.zeros((part.size, size))
        for link, matrix in zip(part.links, matrices, strict=True):
            block[:, link.columns] = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return block
    shifted = (
        scipy.sparse.csr_array((M.data, M.indices + link.columns.start, M.indptr), (part.size, size))
        for link, M in zip(part.links, map(scipy.sparse.csr_array, matrices), strict=True)
    )
    return functools.reduce(operator.add, shifted)


def _probed(link: Link, size: int) -> Array | Sparse:
    """Return the matrix of a link, from its products with the unit vectors of a w of this size."""
    unit_vectors = (np.eye(1, size, j)[0] for j in range(size)[link.columns])
    matrix = np.array([link.forward(unit) for unit in unit_vectors]).T
    matrix[np.abs(matrix) < _TRANSFORM_NOISE * np.abs(matrix).max(axis=0)] = 0
    is_sparse = _SPARSE_GAIN * np.count_nonzero(matrix) < matrix.size
    return scipy.sparse.csr_array(matrix) if is_sparse else matrix
