"""The nuclear norm."""

from dataclasses import dataclass

import numpy as np

from .._core import checks
from .._core.arrays import Array, Values, double, epsilon, is_complex, namespace, norm
from .base import Penalty
from .separable import Separable
from .term import Entrywise, Norms, Term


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

    def value(self, x: Array, inside: bool = False) -> float:
        return self.lam * float(namespace(x).sum(_singular_values(x)))

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        xp, threshold = namespace(v), step * self.lam
        # The Gram matrix is several times quicker, but errs by eps·‖v‖²/threshold.
        if xp is np and np.finfo(float).eps * norm(double(v)) ** 2 < max(1e-12, epsilon(v)) * threshold**2:
            wide = double(v.T if v.shape[0] > v.shape[1] else v)
            squares, vectors = np.linalg.eigh(wide @ wide.conj().T)
            kept = squares > threshold**2
            basis = vectors[:, kept]
            result = (basis * (1 - threshold / np.sqrt(squares[kept]))) @ (basis.conj().T @ wide)
            v[...] = result.T if v.shape[0] > v.shape[1] else result
            return v
        left, values, right = xp.linalg.svd(v, full_matrices=False)
        values = xp.clip(values - threshold, 0.0, None)
        return (left * (xp.astype(values, v.dtype) if xp is not np and is_complex(v) else values)) @ right

    def pieces(self) -> list[Norms | Entrywise]:
        return []

    def gauge(self, v: Array, exact: bool = False) -> float:
        return float(namespace(v).max(_singular_values(v))) / self.lam


def _singular_values(x: Array) -> Array:
    xp = namespace(x)
    return np.linalg.svd(double(x), compute_uv=False) if xp is np else xp.linalg.svdvals(double(x))
