"""A sum's K written out, for a factorisation, and what that costs."""

import functools
import math
import operator
from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy

from ..._core import kept
from ..._core.arrays import Array, Sparse, Values
from ..._linalg.dense import Woodbury
from ..._linalg.normal_equations import NormalEquations
from ..._linalg.storage import DENSE_FROM
from .form import Lifted
from .links import Link
from .metric import Metric, Solution
from .parts import Part, QuadraticPart

_MOST_PROBED = 2**24  # Entries.
_NOISE = 1e-15  # What a fast transform leaves in place of a zero, beside the largest entry of a column.


def product_cost(form: Lifted) -> float:
    """Of one iteration without a factorisation."""
    total = 25.0 * len(form.parts) + 0.006 * form.rows + sum(map(_product_cost, form.links))
    # The prox of a quadratic takes about ten products.
    return total + sum(10 * (20 + _product_cost(part.P)) for part in _coupled(form.parts))


def _product_cost(link: Link) -> float:
    if link.is_structured:
        return (0.04 if link.structure.blur else 0.01) * link.width
    if link.diagonal is not None or link.structure.column_square:
        return 0.0
    if link.matrix is None:
        return 50 + 0.1 * (link.width + link.rows)
    return (0.0007 if isinstance(link.matrix, np.ndarray) else 0.002) * link.matrix.size


def sparse_entries(form: Lifted) -> int:
    """Of the sparse matrices that the user gave."""
    matrices: list[Sparse] = [link.known_matrix for link in form.links]
    return sum(matrix.nnz for matrix in matrices if scipy.sparse.issparse(matrix))


def writing_cost(form: Lifted) -> float:
    """Of writing K out; infinite if it is too large."""
    total = 0.0
    for link in (*form.links, *(part.P for part in _coupled(form.parts))):
        steps = link.structure.differences
        if steps and link.like.ndim > 1 and link.is_along_lines:
            total += 0.3 * link.rows
        elif steps and link.like.ndim > 1:  # This also stands for the fill of a grid, which transforms avoid.
            total += 20.0 * link.rows if link.rows < 2**22 else math.inf
        elif not (steps or link.diagonal is not None or link.structure.column_square) and link.matrix is None:
            fits = link.width * link.rows <= _MOST_PROBED
            total += link.width * (30 + _product_cost(link) / 2) if fits else math.inf
    return total


class Direct(Metric):
    """`cost` is that of one factorisation, and infinite if none fits.

    With `has_quadratic`, the Hessians of quadratic parts that are not diagonal are in the system as well.
    """

    is_direct = True

    def __init__(self, form: Lifted, has_quadratic: bool = True) -> None:
        self.blocks = [written(part, form.size) for part in form.parts]
        hessians = [
            _hessian(part, block)
            for part, block in zip(form.parts, self.blocks, strict=True)
            if has_quadratic and _coupled([part])
        ]
        self.has_quadratic = has_quadratic
        self.steady = [_is_square(part) for part in form.parts]
        quadratic = functools.reduce(operator.add, hessians) if hessians else None
        self.equations = NormalEquations(self.blocks, quadratic, self.steady)

    @property
    def cost(self) -> float:
        return self.equations.cost

    def solution(self, weights: Sequence[Values], caution: float = 1.0) -> Solution:
        self.work += self.cost
        return Solution(self.equations.solver(self.equations.joined(weights)))

    def lasting_solution(self, weights: Sequence[Values], caution: float = 1.0) -> Solution:
        equations = self.equations
        if isinstance(equations.factorisation, Woodbury):  # Its solves read the user's matrix.
            return self.solution(weights)
        return kept.made(
            "splitting", [self.blocks, equations.quadratic, weights], partial(self.solution, weights)
        )


def _is_square(part: Part) -> bool:
    """Whether it is quadratic, so that its curvature is the same everywhere."""
    pieces = part.piecewise or ()
    return bool(pieces) and all(np.all(piece.softness) and np.any(piece.upper == np.inf) for piece in pieces)


def _coupled(parts: Sequence[Part]) -> list[QuadraticPart]:
    return [part for part in parts if isinstance(part, QuadraticPart) and not part.separable]


def _hessian(part: Part, block: Sparse) -> Sparse:
    """K'PK."""
    assert isinstance(part, QuadraticPart)
    P = _probed(part.P, part.size) if part.P.matrix is None else part.P.matrix
    if part.is_identity and block.shape[1] == part.size:
        return P
    product = block.T @ (P @ block)
    return product if isinstance(product, np.ndarray) else scipy.sparse.csr_array(product)


def written(part: Part, size: int) -> Sparse:
    """Its K over all columns; dense if its first link is, and fills enough of them."""
    matrices = [_probed(link, size) if link.matrix is None else link.matrix for link in part.links]
    if matrices[0].shape[1] == size:
        return matrices[0]
    if isinstance(matrices[0], np.ndarray) and matrices[0].shape[1] >= DENSE_FROM * size:
        block = np.zeros((part.size, size))
        for link, matrix in zip(part.links, matrices, strict=True):
            block[:, link.columns] = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        return block
    placed = (
        scipy.sparse.csr_array((M.data, M.indices + link.columns.start, M.indptr), (part.size, size))
        for link, M in zip(part.links, map(scipy.sparse.csr_array, matrices), strict=True)
    )
    return functools.reduce(operator.add, placed)


def _probed(link: Link, size: int) -> Array | Sparse:
    """By a product for each column. It is stored as sparse if that takes a tenth of the room."""
    matrix = np.array([link.forward(np.eye(1, size, j)[0]) for j in range(size)[link.columns]]).T
    matrix[np.abs(matrix) < _NOISE * np.abs(matrix).max(axis=0)] = 0
    return scipy.sparse.csr_array(matrix) if 10 * np.count_nonzero(matrix) < matrix.size else matrix
