"""What Newton's method asks of the rows: sums whose size does not depend on how many there are.

A point is x, flat, followed by the intercept of the centred columns: it predicts (A − means)·x + intercept.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._losses.base import Loss
from ..._losses.huber import Huber, HuberLoss
from ..._losses.logistic import LogisticLoss
from ..._losses.squared import SquaredLoss
from .block import Block
from .rows import Rows

FRACTIONS = np.append(3.0 ** -np.arange(1, 8), 0.0)  # Of the step, for the line search.
SCALES = np.array([0.0, 0.5, 0.9, 0.99, 0.9999, 1.0])  # Of the dual point.


class Survey(NamedTuple):
    """What the first pass learns. Sums carry the weights."""

    means: Array  # Of the columns; zero without an intercept.
    lengths: Array  # Of the columns, and of the constant one.
    intercept: float  # A first guess.
    baseline: float  # The loss of predicting zero.

    @classmethod
    def of(cls, rows: Rows, loss: Any, intercept: bool) -> "Survey":
        sums, squares, labels, classes, total, baseline = rows.reduce(_Surveyor(loss), _add)
        mass, largest = squares[-1], squares[:-1].max()
        if mass == 0:
            raise ValueError("sample_weight is zero for every observation")
        for name, size in (("A", largest), ("y", baseline)):
            if size and not 1e-280 < size < 1e280:
                raise ValueError(f"{name} has entries whose squares are out of range for float64; rescale it")
        if loss == "logistic" and max(labels) < rows.shape[0]:
            raise ValueError("y must hold the labels -1 and +1, or 0 and 1, for the logistic loss")
        if not intercept:
            return cls(np.zeros_like(sums), np.sqrt(squares), 0.0, baseline)
        if loss == "logistic" and not classes.all():
            raise ValueError("y holds one class only, so a logistic model has no finite intercept")
        guess = math.log(classes[1] / classes[0]) if loss == "logistic" else total / mass
        return cls(sums / mass, np.sqrt(squares), guess, baseline)


@dataclass(frozen=True)
class _Surveyor:
    loss: Any

    def __call__(self, block: Block) -> tuple[Any, ...]:
        block.check()
        A, y, w = block.A, block.y, block.weights
        with np.errstate(all="ignore"):
            squares = np.einsum("i,ij,ij->j", w, A, A) if isinstance(A, np.ndarray) else A.power(2).T @ w
            baseline = _bound(self.loss, block).value(np.zeros_like(y))
        labels = np.array([np.sum(np.abs(y) == 1), np.sum((y == 0) | (y == 1))])
        classes = np.array([w @ (y <= 0), w @ (y > 0)])
        return A.T @ w, np.append(squares, w.sum()), labels, classes, w @ y, baseline


class Summary(NamedTuple):
    value: float  # The loss at the trial point, as are the next two.
    gradient: Array
    hessian: Array  # In the chosen columns and the intercept.
    line: Array  # The loss at FRACTIONS of the way from the base to the trial point.
    dual_gradient: Array  # [A − means, 1]ᵀ·dual
    dual_square: float  # Σ dual²/weights
    slacks: Array  # The loss's Fenchel-Young slack at the trial point, for SCALES of the dual.
    feasible: float  # The largest scale at which the dual is in the domain of Huber's conjugate.

    @classmethod
    def merge(cls, parts: Sequence["Summary"]) -> "Summary":
        return cls(*_add(parts))._replace(feasible=min(part.feasible for part in parts))


@dataclass(frozen=True, eq=False)
class Question:
    """One pass: judge `trial`, and model the loss there.

    The dual point is the loss's gradient at `base`, carried along `direction` by the curvature there. For
    Newton's direction it is as feasible as the model was well solved, so it needs no pass of its own.
    """

    loss: Any
    means: Array
    base: Array
    trial: Array
    direction: Array
    columns: Array

    def __call__(self, block: Block) -> Summary:
        loss = _bound(self.loss, block)
        before, after, change = (self._predict(block, x) for x in (self.base, self.trial, self.direction))
        dual = loss.gradient(before) + loss.curvature(before) * change
        counted = block.weights > 0
        return Summary(
            loss.value(after),
            self._correlate(block, loss.gradient(after)),
            self._hessian(block, loss.curvature(after)),
            np.array([loss.value(before + fraction * (after - before)) for fraction in FRACTIONS]),
            self._correlate(block, dual),
            float(np.sum(dual[counted] ** 2 / block.weights[counted])),
            np.array([loss.slack(after, scale * dual) for scale in SCALES]),
            loss.feasible_scale(dual),
        )

    def _predict(self, block: Block, point: Array) -> Array:
        return block.A @ point[:-1] + (point[-1] - self.means @ point[:-1])

    def _correlate(self, block: Block, dual: Array) -> Array:
        return np.append(block.A.T @ dual - self.means * dual.sum(), dual.sum())

    def _hessian(self, block: Block, curvature: Array) -> Array:
        total = np.zeros((len(self.columns) + 1,) * 2)
        for rows, part in block.slices(self.columns):
            scaled = np.ones((len(part), len(total)))
            np.subtract(part, self.means[self.columns], out=scaled[:, :-1])
            scaled *= np.sqrt(curvature[rows])[:, None]
            total += scaled.T @ scaled
        return total


def _bound(loss: Any, block: Block) -> Loss:
    if isinstance(loss, Huber):
        return HuberLoss(block.y, block.weights, loss.delta)
    if loss == "logistic":  # A block alone cannot tell which pair of labels is in use.
        return LogisticLoss(np.where(block.y > 0, 1.0, -1.0), block.weights)
    return SquaredLoss(block.y, block.weights)


def _add(parts: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(sum(field) for field in zip(*parts, strict=True))
