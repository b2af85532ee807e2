"""Relaxed Douglas–Rachford splitting, for answers whose rank calls for full decompositions.

The state is Z = X + t W, with X the answer and W the dual point. Thresholding Z at t lam separates the two.
Unlike a gradient step, t may be as long as the problem's scale asks for, which is what a small lam needs.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array, norm
from ..._native import completion as native
from .low_rank import LowRank
from .pattern import DensePattern
from .phase import Phase
from .threshold import left_singular_pairs

_RELAXATION = 1.7  # Any value below 2 converges.
_REVIEW_EVERY = 3
_WORTH_CHANGING = 1.4
_MAX_CHANGES = 100  # The method is proved to converge for a fixed t.
_MAX_GROWTH = 30


class Splitting(Phase):
    """Goes on from the answer of another phase."""

    def __init__(self, pattern: DensePattern, lam: float, before: Phase, accuracy: float) -> None:
        self._pattern, self._lam, self._accuracy = pattern, lam, accuracy
        x, residual = before.answer()(), before.dual()
        side, misfit = pattern.shape[0], norm(residual)
        # The penalty's curvature is about lam over a singular value and the loss's is 1; t is best near
        # the inverse of their geometric mean.
        typical = x.s.sum() / side + misfit / math.sqrt(side)
        self._t = max(1.0, math.sqrt(typical / lam) / pattern.density)
        self._longest = _MAX_GROWTH * self._t
        self._x, self._old_x = x.toarray().ravel(), np.empty(residual.size)
        # Far from the optimum the residual is no dual point, but the part of the data still to be fitted.
        near = misfit <= lam * math.sqrt(side) * 1.5
        self._next_z = self._z = self._x + (self._t if near else 1.0) * residual
        self._steps = self._changes = 0
        self.products = before.products

    def answer(self) -> Callable[[], LowRank]:
        return self._answer

    def dual(self) -> Array:
        values = self._z - self._x
        values *= self._pattern.known
        values *= 1 / self._used_t
        return values

    def step(self) -> None:
        old_z, self._z, self._used_t = self._z, self._next_z, self._t
        self._x, self._old_x = self._old_x, self._x
        noise = self._threshold()
        self._steps += 1
        self.products += 2
        y, known = self._pattern.y, self._pattern.known
        if self._steps % _REVIEW_EVERY == 0 and self._changes < _MAX_CHANGES and not self.still:
            self._review(*native.moves(self._x, self._old_x, self._z, old_z, known))
        self._next_z = np.empty_like(y)  # New memory, because answers refer to their Z.
        self.loss, length = native.reflect(
            self._x, self._z, y, known, self._used_t, self._t, _RELAXATION, self._next_z
        )
        self.progress = length / self._t
        self.still = length <= (100 * noise) ** 2 * (self.spectrum.size + 1)

    def _threshold(self) -> float:
        """Set X, as a product of Z with a small matrix. Returns the size of its rounding error."""
        z, threshold = self._pattern.matrix(self._z), self._t * self._lam
        u, s, noise = left_singular_pairs(z, threshold, self._accuracy)
        rank = int(np.count_nonzero(s > threshold))
        u, s = np.ascontiguousarray(u[:, :rank]), s[:rank]
        self.spectrum, self.noise = s - threshold, 4 * rank * noise
        np.linalg.multi_dot([u * (self.spectrum / s), u.T, z], out=self._pattern.matrix(self._x))
        self._answer = functools.partial(_factors, u, s, self.spectrum, z)
        return noise

    def _review(self, primal: float, dual: float) -> None:
        """Balance the squared moves of X in the gaps and of t W elsewhere: the larger is the slower."""
        factor = min(max(math.sqrt(primal / dual), 0.5), 2.0) if dual else 1.0
        t = min(max(factor * self._t, 1.0), self._longest)
        if max(t / self._t, self._t / t) > _WORTH_CHANGING:
            self._t, self._changes = t, self._changes + 1


def _factors(u: Array, s: Array, shrunk: Array, z: Array) -> LowRank:
    return LowRank(u, shrunk, (u / s).T @ z)
