"""Least squares with few columns. Their Gram matrix has all that is needed, for every weight and every y."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import kept
from ..._core.arrays import Array, double
from ..._core.rounding import EPS
from ..._core.vectors import chunks, product
from ..._linalg.cholesky import gram as gram_of
from ..._native.normal import GramSolver
from ..._problem.data_term import DataTerm
from .shrinkage import Shrinkage


class Normal(NamedTuple):
    """The loss of each right-hand side as ½ xᵀ gram x − targetsᵀx + constant, with the best intercept."""

    gram: Array
    targets: Array
    constants: Array
    lengths: Array  # Of the columns as they were summed, which sets the rounding.
    growth: float  # Of the rounding, with the length of the sums.
    means: Array  # Of the columns,
    levels: Array  # and of each y.

    @classmethod
    def of(cls, data: DataTerm) -> "Normal":
        A, loss = data.A, data.loss.plain
        matrix, y = A.matrix, np.ascontiguousarray(double(loss.y).reshape(-1, A.columns))
        weights = None if loss.weights is None else double(loss.weights.reshape(y.shape)[:, 0])
        counted = np.ones(len(y)) if weights is None else weights
        mass, means, levels = counted.sum(), np.zeros(matrix.shape[1]), np.zeros(A.columns)
        if data.intercept:
            means, levels = product(matrix.T, counted) / mass, counted @ y / mass
            y = y - levels
        weighted = y if weights is None else y * weights[:, None]
        targets = weighted.T @ matrix if matrix.dtype == float else product(matrix.T, weighted).T.copy()
        if data.intercept:
            targets -= np.outer(weighted.sum(axis=0), means)
        if weights is None and matrix.dtype == float and (mass * means**2 <= 0.99 * A.column_squares).all():
            gram = kept.made_from("gram", matrix, [], partial(gram_of, matrix))
            lengths = np.sqrt(gram.diagonal())
            if data.intercept:
                gram = gram - np.outer(mass * means, means)
        else:
            gram = np.zeros((means.size, means.size))
            for rows in chunks(0, len(y), means.size, 2**19):
                band = matrix[rows] - means
                band *= 1.0 if weights is None else np.sqrt(weights[rows, None])
                gram += band.T @ band
            lengths = np.sqrt(gram.diagonal() + mass * means**2 / 100)
            constant = gram.diagonal() <= (64 * EPS * means) ** 2 * mass
            gram[constant] = gram[:, constant] = targets[:, constant] = 0
        constants = np.einsum("ij,ij->j", y, weighted) / 2
        return cls(gram, targets, constants, lengths, 1 + math.sqrt(len(y)) / 32, means, levels)


class Sides:
    """The answers for some weights and each right-hand side, and a worker's share in finding them.

    Attributes:
        x: Indexed by weight, column and side.
        figures: The objective and the gap, for each weight and side.
        gradients: The loss's, for each side that has been solved, at its last answer.
    """

    def __init__(self, data: DataTerm, penalty: Shrinkage, weights: Array) -> None:
        self.normal, self._weights = data.derived(Normal.of), weights
        count, width = self.normal.targets.shape
        entries = penalty.entries.repeat(width, axis=1) if penalty.entries.shape[1] == 1 else penalty.entries
        self._entries = np.ascontiguousarray(entries.reshape(3, -1, width).swapaxes(0, 1))
        self.x, self.figures = np.zeros((len(weights), width, count)), np.empty((len(weights), count, 2))
        self.gradients = np.empty((count, width))
        self.figures[...] = self.normal.constants[:, None]

    def solve(self, sides: range, weights: range) -> None:
        """From the answers to the weight before."""
        gram, targets, constants, lengths, growth, *_ = self.normal
        problem = targets, constants, lengths, growth, self._entries, self._weights
        GramSolver(gram).follow(*problem, sides, weights, self.x, self.figures, self.gradients)

    def intercepts(self) -> Array:
        return self.normal.levels - self.normal.means @ self.x


def suits_gram(data: DataTerm, penalty: Shrinkage, weights: int) -> bool:
    """Whether forming all of it pays. With a ridge, supports are large and each weight needs a new factor."""
    (rows, width), sides = data.A.matrix.shape, data.A.columns
    most = min(20 * weights * sides, 3 * rows * sides, 300 if penalty.ridge else 1500)
    has_gap = penalty.groups is None and penalty.ranks is None and (penalty.ridge > 0 or not penalty.has_free)
    return (
        data.A.is_dense and data.loss.quadratic and has_gap and (width <= most or penalty.compiled.is_smooth)
    )
