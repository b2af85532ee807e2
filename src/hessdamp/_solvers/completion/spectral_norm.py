"""Upper bounds on the largest singular value. An estimate from below would make a gap false."""

import math
from typing import Any

import numpy as np

from ..._core.arrays import Array, Sparse
from ..._core.rounding import EPS

MAX_GRAM_SIDE = 2500
_RISK = 1e-10  # The chance, over the random start, that one Lanczos bound is too low.
_MAX_LANCZOS_STEPS = 5000


def upper_bound(
    matrix: Sparse, leading: Array, level: float, accuracy: float, rng: np.random.Generator
) -> tuple[float, int]:
    """A bound on ‖matrix‖₂, and the number of products taken.

    `leading` has orthonormal columns near the top left singular vectors, and `level` is near the norm. Their
    quality, like the relative `accuracy` wanted, affects only how tight the bound is and what it costs.
    """
    if matrix.shape[0] <= MAX_GRAM_SIDE:
        gram = matrix @ matrix.T
        square, products = np.linalg.eigvalsh(gram if isinstance(gram, np.ndarray) else gram.toarray())[-1], 1
    else:
        square, products = _deflated_bound(matrix, leading, level**2, accuracy, rng)
    return math.sqrt(max(square, 0)) * (1 + 4 * EPS * math.sqrt(sum(matrix.shape))), products


def _deflated_bound(
    matrix: Sparse, leading: Array, level: float, accuracy: float, rng: np.random.Generator
) -> tuple[float, int]:
    """Bound the top eigenvalue of B = matrix @ matrix.T.

    Split B into blocks along `leading` and its complement. Three blocks are computed; the fourth is at most
    c times the identity, with c from the Lanczos process. The fourth usually lies well below the first, so
    a rough c will do.
    """
    transposed = matrix.T
    leading = np.linalg.qr(leading)[0]
    image = matrix @ (transposed @ leading)
    corner = leading.T @ image
    coupling: Any = np.linalg.qr(image - leading @ corner, mode="r")

    def top(c: float) -> float:
        blocks = np.block([[corner, coupling.T], [coupling, c * np.eye(len(corner))]])
        return float(np.linalg.eigvalsh(blocks).max(initial=c))

    def outside(v: Array) -> Array:
        return v - leading @ (leading.T @ v)

    if leading.shape[1] == matrix.shape[0]:
        return top(0.0), 2
    vector = outside(rng.standard_normal(matrix.shape[0]))
    vector /= np.linalg.norm(vector)
    previous, alphas, betas, due = np.zeros_like(vector), [], [0.0], 8
    while True:
        following = matrix @ (transposed @ vector) - betas[-1] * previous
        alphas.append(vector @ following)
        following = outside(following - alphas[-1] * vector)
        betas.append(max(float(np.linalg.norm(following)), np.finfo(float).tiny))
        last = len(alphas) >= _MAX_LANCZOS_STEPS or betas[-1] <= EPS * max(level, *alphas[:2])
        if last or len(alphas) >= due:
            lower, upper = map(top, _enclose(np.array(alphas), np.array(betas[1:]), vector.size))
            if last or upper - lower <= max(0.1 * accuracy * lower, 0.2 * abs(lower - level)):
                return upper, 2 + 2 * len(alphas)
            due += 1 + due // 4
        previous, vector = vector, following / betas[-1]


def _enclose(alphas: Array, betas: Array, size: int) -> tuple[float, float]:
    """The top Ritz value, and a number that the top eigenvalue exceeds with probability below _RISK.

    The next Lanczos vector is p(B) v, with p(t) = Π (t − Ritz value) / Π betas, and has length 1. So
    |p(λ)| |⟨e, v⟩| ≤ 1 for the top eigenpair (λ, e). A random unit v has |⟨e, v⟩| ≥ _RISK / √size but for
    that risk, which caps p(λ); and p rises beyond the Ritz values. One event covers all steps.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    ritz = eigvalsh_tridiagonal(alphas, betas[:-1])
    cap = np.log(betas).sum() + math.log(math.sqrt(size) / _RISK)
    margin = max(16 * EPS * abs(ritz[-1]), np.finfo(float).tiny)
    for factor in (16.0, 1.1):
        while np.log(ritz[-1] - ritz + factor * margin).sum() < cap:
            margin *= factor
    return float(ritz[-1]), float(ritz[-1] + 1.1 * margin)
