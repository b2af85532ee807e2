"""Least squares with few columns. Their Gram matrix has all that is needed, for every weight and every y."""

import math
from typing import NamedTuple

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, double
from ..._core.driver import Stopping
from ..._core.rounding import EPS
from ..._core.vectors import chunks, largest, product
from ..._jit import kernel
from ..._linalg.cholesky import gram as gram_of
from ..._problem.data_term import DataTerm
from ..working_set.active_set import FALL, POINT, RISE, SLOPE, WORK_ROWS, settle_signs
from ..working_set.shrinkage import Shrinkage
from .bound import GAP, OBJECTIVE, STEPS, Found, rounding_of, shrunk_gap

_WORK_PER_CALL = 10**8  # Rough nanoseconds, so that time limits and Ctrl-C are answered soon.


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
            gram = gram_of(matrix)
            lengths = np.sqrt(gram.diagonal())
            if data.intercept:
                gram -= np.outer(mass * means, means)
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
    """The answers for some weights and each right-hand side, and a worker's share in finding them."""

    def __init__(self, data: DataTerm, penalty: Shrinkage, weights: Array) -> None:
        self.normal, self._weights = data.derived(Normal.of), weights
        count, width = self.normal.targets.shape
        sides = [np.asarray(cost) for cost in (penalty.up, penalty.down)]
        self._costs = np.empty((count if any(cost.ndim for cost in sides) else 1, 2, width))
        self._costs[:, 0], self._costs[:, 1] = (cost.T for cost in sides)
        self.x, self.figures = np.zeros((len(weights), width, count)), np.zeros((len(weights), count, 3))
        self.figures[..., OBJECTIVE] = self.figures[..., GAP] = self.normal.constants

    def solve(self, sides: range, weights: range) -> None:
        """From the answers to the weight before."""
        width = len(self.normal.gram)
        padded = (width + 7) // 16 * 16 + 8
        scratch = np.empty((width, padded)), np.empty(width, np.intp), np.empty((WORK_ROWS, padded))
        ranges = sides.start, sides.stop, weights.start, weights.stop
        _solve(self.normal, self._costs, self._weights, *ranges, *scratch, self.x, self.figures)

    def intercepts(self) -> Array:
        return self.normal.levels - self.normal.means @ self.x


def suits_gram(data: DataTerm, ridge: float, weights: int) -> bool:
    """Whether forming all of it pays. With a ridge, supports are large and each weight needs a new factor."""
    (rows, width), sides = data.A.matrix.shape, data.A.columns
    most = min(20 * weights * sides, 3 * rows * sides, 300 if ridge else 1500)
    return data.A.is_dense and data.loss.quadratic and width <= most


def by_gram(data: DataTerm, penalty: Shrinkage, weights: Array, stopping: Stopping) -> Found | None:
    """The answers for as many of the weights as it can certify; None if it does not apply."""
    A = data.A
    if not suits_gram(data, penalty.ridge, len(weights)):
        return None
    sides = Sides(data, penalty, weights)
    for part in chunks(0, len(weights), A.matrix.shape[1] ** 2 * A.columns, _WORK_PER_CALL // 4):
        sides.solve(range(A.columns), range(part.start, part.stop))
        if clock.seconds_left() < 0:
            break
    figures = sides.figures.sum(axis=1)
    figures[:, STEPS] = 1
    count = np.logical_and.accumulate(figures[:, GAP] <= stopping.tol * figures[:, OBJECTIVE]).sum()
    return Found(sides.x[:count], sides.intercepts()[:count], figures[:count])


@kernel
def _solve(
    normal: Normal,
    costs: Array,
    weights: Array,
    first_side: int,
    last_side: int,
    first_weight: int,
    last_weight: int,
    factor: Array,
    order: Array,
    work: Array,
    answers: Array,
    figures: Array,
) -> None:
    gram, width = normal.gram, len(normal.gram)
    x, slope, rise, fall = work[POINT], work[SLOPE], work[RISE], work[FALL]
    for side in range(first_side, last_side):
        target, unit, count, ridge = normal.targets[side], costs[side % len(costs)], 0, 0.0
        for j in range(width):
            x[j] = answers[first_weight - 1, j, side] if first_weight else 0.0
            slope[j] = -target[j]
        for j in range(width if first_weight else 0):
            for i in range(width if x[j] else 0):
                slope[i] += x[j] * gram[j, i]
        for w in range(first_weight, last_weight):
            count, ridge, lam = count * (ridge == weights[w, 1]), weights[w, 1], weights[w, 0]
            for j in range(width):
                rise[j], fall[j], slope[j] = lam * unit[0, j], lam * unit[1, j], slope[j] + ridge * x[j]
            count = settle_signs(gram, factor, order, work, width, count, ridge, 1e-12, 0.0, 20 * width)[0]
            for i in range(width):  # Afresh, so that the gap owes nothing to the way here.
                slope[i] = -target[i]
            for j in order[:count]:
                answers[w, j, side] = x[j]
                for i in range(width):
                    slope[i] += x[j] * gram[j, i]
            loss, size = normal.constants[side], math.sqrt(2 * normal.constants[side])
            norm = square = pairing = 0.0
            for j in order[:count]:
                loss += x[j] * (slope[j] - target[j]) / 2
                norm += x[j] * (rise[j] if x[j] > 0 else -fall[j] if x[j] < 0 else 0.0)
                square += ridge * x[j] * x[j] / 2
                pairing += x[j] * slope[j]
                size += abs(x[j]) * normal.lengths[j]
            for j in range(width):
                pull = slope[j] + ridge * x[j]
                rise[j] = abs(pull) / (fall[j] if pull > 0 else rise[j])
            scale, loss = 1 / max(largest(rise[:width]), 1.0), max(loss, 0.0)
            rounding = rounding_of(normal.growth * size * size + norm + square, 0.0, 0.0, 0.0)
            figures[w, side, OBJECTIVE] = loss + norm + square
            figures[w, side, GAP] = shrunk_gap(
                loss, (1 - scale) ** 2 * loss, norm, square, pairing, scale, rounding
            )
