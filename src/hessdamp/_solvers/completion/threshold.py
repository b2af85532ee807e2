"""Singular value thresholding without a full singular value decomposition."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Shape, Sparse
from ..._core.rounding import EPS
from .low_rank import LowRank

_SPARE, _SPARE_SHARE = 8, 0.3  # Directions followed beyond the rank: a number, and a share of the rank.
_EIGH_COST = 5  # An eigendecomposition of order k takes as long as this many k³ multiply-adds in a product.
_PASSES_COST = 15  # Likewise, per entry, for a pass over the arrays of a step.
_FULL_STEPS_SAVE = 0.6  # Full decompositions allow splitting, which takes about this share of the steps.
_MAX_FACTOR_ENTRIES = 1 << 25


class RankTooHigh(ValueError):
    """The factors of a large problem would outgrow their limit."""


class Shrunk(NamedTuple):
    """A thresholded matrix, and what the next thresholding starts from."""

    x: LowRank
    basis: Array | None  # Right singular vectors, the spare ones too; None to decompose in full.
    crowded: bool = False  # Every direction followed was above the threshold, so more may be.
    runner_up: float = 0.0  # The largest singular value found below the threshold.
    noise: float = 0.0  # The size of the rounding error in x.


class Thresholder:
    """Thresholds a slowly changing matrix with no more rows than columns."""

    def __init__(self, shape: Shape, dense: bool, accuracy: float, rng: np.random.Generator) -> None:
        self._shape, self._dense, self._accuracy, self._rng = shape, dense, accuracy, rng
        self._max_width = shape[0] if dense else max(64, _MAX_FACTOR_ENTRIES // sum(shape))
        self._sweeps = 1
        self._steps_at_limit = 0
        self.products = 0
        self.work = 0.0  # So far, in full decompositions.

    def sharpen(self) -> None:
        """Work harder on the subspace, which seems to hold the run back."""
        self._sweeps = min(self._sweeps + 1, 8)

    def start(self, x: LowRank) -> Shrunk:
        return Shrunk(x, self._padded(x.vt.T, self._width(x.rank)))

    def largest(self, matrix: Sparse) -> tuple[float, Shrunk]:
        """An estimate from below of the largest singular value, and a start at zero that knows its vector."""
        basis = self._rng.standard_normal((self._shape[1], min(_SPARE, self._shape[0])))
        for _ in range(2):
            left = _orthonormal(matrix @ basis)
            basis = _orthonormal(matrix.T @ left)
        self.products += 5
        nothing = LowRank(left[:, :0], np.zeros(0), basis.T[:0])
        return float(np.linalg.norm(matrix @ basis, 2)), Shrunk(nothing, basis if self._width(0) else None)

    def __call__(self, matrix: Sparse, threshold: float, basis: Array | None) -> Shrunk:
        """The proximal point, among the matrices whose columns lie in the span of `matrix @ basis`.

        That set has a point at least as good as any whose rows lie in the span of `basis`, the last answer
        among them, so even one sweep gives a descent step.
        """
        left = None
        if basis is None:
            small = matrix if self._dense else (matrix.T @ np.eye(self._shape[0])).T
        else:
            for sweep in range(self._sweeps):
                left = _orthonormal(matrix @ basis)
                small = left.T @ matrix if self._dense else (matrix.T @ left).T
                if sweep + 1 < self._sweeps:
                    basis = _orthonormal(small.T)
        self.products += 2 * (1 if basis is None else self._sweeps)

        u, s, noise = left_singular_pairs(small, threshold, self._accuracy)
        rank = int(np.count_nonzero(s > threshold))
        self.work += 1 if basis is None else self._share_of_full(basis.shape[1], rank)
        width = self._width(rank)
        kept = max(rank, min(width or 0, np.count_nonzero(s > 1e-3 * threshold)))
        u = np.ascontiguousarray(u[:, :kept])
        vt = (u / s[:kept]).T @ small
        # With rows of unit length, the sum of the values bounds the nuclear norm however they were rounded.
        lengths = np.sqrt(np.einsum("ij,ij->i", vt, vt))
        vt *= 1 / lengths[:, None]
        values = np.maximum(s[:rank] * lengths[:rank] - threshold, np.finfo(float).tiny)
        x = LowRank(u[:, :rank] if left is None else left @ u[:, :rank], values, vt[:rank])
        crowded = rank == s.size < self._shape[0]
        self._watch_limit(crowded and rank >= self._max_width)
        return Shrunk(x, self._padded(vt.T, width), crowded, s[rank:].max(initial=0), noise)

    def _watch_limit(self, reached: bool) -> None:
        self._steps_at_limit = self._steps_at_limit + 1 if reached else 0
        if self._steps_at_limit > 10:
            raise RankTooHigh(
                f"lam is too small for a matrix of this size: the answer's rank exceeds {self._max_width}, "
                "the most that is kept as factors; raise lam"
            )

    def _width(self, rank: int) -> int | None:
        """How many directions to follow; None if decomposing in full is cheaper."""
        m = self._shape[0]
        k = max(rank, min(rank + _SPARE + int(_SPARE_SHARE * rank), self._max_width))
        if not self._dense:
            return k if k < m else None
        return k if k < m and self._share_of_full(k, rank) < _FULL_STEPS_SAVE else None

    def _share_of_full(self, width: int, rank: int) -> float:
        """The cost of a dense partial decomposition over that of a full one."""
        m, n = self._shape
        partial = self._sweeps * (2 * m * n * width + 2 * (m + n) * width**2) + _EIGH_COST * width**3
        passes = _PASSES_COST * m * n
        return (partial + m * n * rank + 2 * passes) / (
            m * n * (m / 2 + min(m, 2 * rank)) + _EIGH_COST * m**3 + passes
        )

    def _padded(self, basis: Array, width: int | None) -> Array | None:
        if width is None:
            return None
        if basis.shape[1] >= width:
            return basis
        fresh = self._rng.standard_normal((self._shape[1], width - basis.shape[1]))
        return np.hstack([basis, fresh - basis @ (basis.T @ fresh)])


def left_singular_pairs(wide: Array, threshold: float, accuracy: float) -> tuple[Array, Array, float]:
    """Left singular vectors and values, largest first, and the rounding error of those above `threshold`."""
    squares, u = np.linalg.eigh(wide @ wide.T)
    s = np.sqrt(np.maximum(squares[::-1], 0))
    noise = EPS * s[0] * max(1, s[0] / threshold)
    if noise <= 0.01 * accuracy * threshold:
        return u[:, ::-1], s, noise
    # The Gram matrix squares the condition number, which has blurred the values near so small a threshold.
    _, s, ut = np.linalg.svd(np.linalg.qr(wide.T, mode="r"))
    return ut.T, s, EPS * s[0]


def _orthonormal(block: Array) -> Array:
    """An orthonormal basis of the columns: by Cholesky when, as usual here, they are far from dependent."""
    gram = block.T @ block
    lengths = np.sqrt(gram.diagonal())
    if lengths.min() > 0:
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(gram / np.outer(lengths, lengths)))
        except np.linalg.LinAlgError:
            pass
        else:
            if np.abs(inverse).max() < 10:
                return block @ (inverse / lengths).T
    return np.linalg.qr(block)[0]
