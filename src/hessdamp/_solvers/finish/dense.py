"""A small problem written out in real numbers."""

import numpy as np

from ..._core.arrays import Array, double, is_complex
from ..._core.vectors import real_view
from ..._penalties.term import Entrywise, Norms
from ..._problem.problem import Problem


class Dense:
    """The unknown w is x, with complex entries as pairs, followed by the intercepts.

    Attributes:
        matrix: Gives the prediction from w.
        lower, upper: The bounds on w; equal where an infinite weight holds it at zero.
        norms: The sums of norms in the penalty, as they act on w.
    """

    def __init__(self, problem: Problem) -> None:
        A, rest = problem.A, problem.term.unridged
        self.problem = problem
        self.width = 2 if is_complex(A.zero) else 1
        self.count = A.zero.size * self.width
        if A.matrix is not None and A.columns == 1 and not is_complex(A.y):
            matrix = double(A.matrix if A.is_dense else A.matrix.toarray())
        else:
            matrix = np.column_stack([real_view(A.forward(self.x_of(unit))) for unit in np.eye(self.count)])
        sides = A.columns * (2 if is_complex(A.y) else 1) if problem.data.intercept else 0
        self.matrix = (
            np.hstack([matrix, np.tile(np.eye(sides), (len(matrix) // sides, 1))]) if sides else matrix
        )
        self.lower, self.upper = (np.full(self.count + sides, side) for side in (-np.inf, np.inf))
        self.norms: list[Norms] = []
        self.nuclear = (rest.variation.rest if rest.variation else rest).nuclear
        for piece in rest.pieces() or ():
            self._add(piece if isinstance(piece, Norms) else self._bounded(piece))

    def _bounded(self, each: Entrywise) -> Norms:
        strength, lower, upper = (
            np.broadcast_to(part, self.problem.A.zero.shape).reshape(-1)
            for part in (each.strength, each.lower, each.upper)
        )
        if each.bounded:
            self.lower[: self.count], self.upper[: self.count] = lower, upper
        return Norms(np.eye(strength.size), np.arange(strength.size), strength)

    def _add(self, piece: Norms) -> None:
        K, labels = np.kron(piece.K, np.eye(self.width)), np.repeat(piece.labels, self.width)
        strengths = piece.strengths[labels]
        held = np.flatnonzero(K[np.isinf(strengths)].any(axis=0))
        self.lower[held] = self.upper[held] = 0
        if (used := (strengths > 0) & np.isfinite(strengths)).any():
            names, labels = np.unique(labels[used], return_inverse=True)
            K = np.pad(K[used], ((0, 0), (0, self.lower.size - self.count)))
            self.norms.append(Norms(K, labels, piece.strengths[names]))

    def x_of(self, w: Array) -> Array:
        zero = self.problem.A.zero
        return w[: self.count].copy().view(zero.dtype).reshape(zero.shape)

    def like_y(self, values: Array) -> Array:
        y = self.problem.A.y
        return np.ascontiguousarray(values).view(y.dtype).reshape(y.shape)

    def w_of(self, x: Array) -> Array:
        """x with its best intercepts."""
        w = np.zeros(self.lower.size)
        w[: self.count] = real_view(x)
        if self.problem.data.intercept:
            loss = self.problem.loss
            best = loss.intercepts(self.like_y(self.matrix @ w)) - loss.origin
            w[self.count :] = real_view(np.asarray(best, self.problem.A.y.dtype))
        return w
