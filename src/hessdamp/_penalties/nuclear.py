"""The nuclear norm."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from .._core import checks
from .._core.arrays import Array, Values, double, epsilon, is_complex, namespace, norm
from .._core.conic import Cones, Rows, linear, picking, summing
from .._core.rounding import EPS
from .base import Penalty
from .separable import Separable
from .term import Term


@dataclass(frozen=True)
class Nuclear(Penalty):
    """lam Σ singular values of the matrix x."""

    lam: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))

    def _bind(self, like: Array) -> Term:
        return SingularValues(like, self.lam) if self.lam else Separable(like)


class SingularValues(Term):
    def __init__(self, like: Array, lam: float) -> None:
        if like.ndim != 2:
            raise ValueError(
                f"Nuclear needs a matrix, but x has shape {tuple(like.shape)}; pass shape=(rows, columns)"
            )
        self.lam = self.nuclear = lam
        self._side = sum(like.shape) * (2 if is_complex(like) else 1)  # Of the matrix in `conic`.

    def value(self, x: Array, inside: bool = False) -> float:
        return self.lam * float(namespace(x).sum(_singular_values(x)))

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        xp, threshold = namespace(v), step * self.lam
        # The Gram matrix is several times quicker, but errs by eps·‖v‖²/threshold.
        if xp is np and EPS * norm(double(v)) < max(1e-12, epsilon(v)) * threshold:
            wide = double(v.T if v.shape[0] > v.shape[1] else v)
            squares, vectors = np.linalg.eigh(wide @ wide.conj().T)
            kept = squares > threshold**2
            basis = vectors[:, kept]
            shrunk = basis * (1 - threshold / np.sqrt(squares[kept]))
            if 2 * basis.shape[1] > len(basis):
                left, right = shrunk @ basis.conj().T, wide.copy()
            else:
                left, right = shrunk, basis.conj().T @ wide
            if v.shape[0] > v.shape[1]:
                left, right = right.T, left.T
            return np.matmul(left, right, out=v)
        left, values, right = xp.linalg.svd(v, full_matrices=False)
        values = xp.clip(values - threshold, 0.0, None)
        return (left * (xp.astype(values, v.dtype) if xp is not np and is_complex(v) else values)) @ right

    def conic(self, like: Array) -> list[Rows]:
        """The least of lam·(tr U + tr V)/2 with [[U, x], [x', V]] semidefinite (Fazel, Hindi and Boyd 2001).

        A complex x stands as the real matrix [[Re, −Im], [Im, Re]], which has each singular value twice.
        """
        places, signs, lam = np.arange(like.size).reshape(like.shape), np.ones(like.shape), self.lam
        size = like.size
        if is_complex(like):
            places = np.block([[2 * places, 2 * places + 1], [2 * places + 1, 2 * places]])
            signs, lam, size = np.block([[signs, -signs], [signs, signs]]), lam / 2, 2 * size
        column, row = np.tril_indices(self._side)
        is_x = (row < len(places)) & (column >= len(places))
        at = row[is_x], column[is_x] - len(places)
        sources, values = size + (~is_x).cumsum() - 1, np.where(row == column, 1.0, math.sqrt(2))
        sources[is_x] = places[at]
        values[is_x] *= signs[at]
        width = size + int((~is_x).sum())
        return [
            Rows(Cones("semidefinite", np.array([row.size])), picking(sources, width, values)),
            Rows(linear(lam / 2), summing(sources[row == column], width)),
        ]

    def conic_size(self, size: int) -> float:
        """The Hessian of the cone's barrier is full."""
        return (self._side**2 / 2) ** 2 / 2

    def gauge(self, v: Array, exact: bool = False) -> float:
        if isinstance(v, np.ndarray) and 1e-100 < norm(v) < 1e100:  # Squaring costs the largest no digits.
            wide = double(v.T if v.shape[0] > v.shape[1] else v)
            return math.sqrt(np.linalg.eigvalsh(wide @ wide.conj().T)[-1]) / self.lam
        return float(namespace(v).max(_singular_values(v))) / self.lam


def _singular_values(x: Array) -> Array:
    xp = namespace(x)
    if xp is not np:
        return xp.linalg.svdvals(double(x))
    tall = double(x if x.shape[0] > x.shape[1] else x.T)
    if len(tall) > 500 + 4 * tall.shape[1]:  # This recursive QR is several times quicker than the SVD's own.
        factorise = scipy.linalg.get_lapack_funcs("geqrt", (tall,))
        tall = np.triu(factorise(min(32, tall.shape[1]), tall)[0][: tall.shape[1]])
    return np.linalg.svd(tall, compute_uv=False)
