"""The KKT system of a quadratic programme with equations, factorised once for many right-hand sides.

    [ H   E' ] [ w ]   [ r ]
    [ E   0  ] [ v ] = [ e ]

QDLDL factorises it with a small multiple of the identity added and subtracted, which makes it quasidefinite
(Vanderbei 1995). Iterative refinement removes the error of that.
"""

import numpy as np
import scipy

from .._core.arrays import Array, Sparse, norm
from .._core.rounding import EPS
from .sparse import ldl, weighted_squares

_SHIFT = EPS**0.5  # Of the diagonal. It balances the error of the shift against the growth that it allows.
_MOST_REFINEMENTS = 5


class Saddle:
    """H and E are CSR. `is_sound` is False if a pivot was zero."""

    def __init__(self, H: Sparse, E: Sparse, cost: float) -> None:
        self.size, diagonal = H.shape[0], H.diagonal()
        self._matrix = scipy.sparse.block_array([[H, E.T], [E, None]], format="csr") if E.shape[0] else H
        diagonal = np.where(diagonal > 0, diagonal, diagonal.max())
        of_rows = weighted_squares(E.T.tocsr(), 1 / diagonal)
        self._units = 1 / np.sqrt(np.append(diagonal, np.where(of_rows > 0, of_rows, 1.0)))
        shifts = _SHIFT * np.repeat([1.0, -1.0], [self.size, E.shape[0]]) / self._units**2
        upper = scipy.sparse.triu(self._matrix + scipy.sparse.diags_array(shifts), format="csc")
        self._factor = ldl(scipy.sparse.csc_matrix(upper), cost)
        self.is_sound = self._factor is not None

    def solve(self, right: Array, share: float = 4 * EPS) -> Array:
        """Refined until the next correction would be that share of the answer, or until they stop falling."""
        answer = self._factor.solve(right)
        first = before = norm(answer / self._units)
        for _ in range(_MOST_REFINEMENTS):
            change = self._factor.solve(right - self._matrix @ answer)
            answer += change
            size = norm(change / self._units)
            if not share * first * before < size**2 < before**2 / 4:
                break
            before = size
        return answer
