"""What Newton's method asks of the rows: sums whose size does not depend on how many there are.

A point is x, flat, followed by the intercept of the centred columns: it predicts (A − means)·x + intercept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._losses.base import Family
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
    def of(cls, rows: Rows, family: Family, intercept: bool) -> "Survey":
        sums, squares, tally, total, baseline = rows.reduce(partial(_survey, family), _add)
        mass, largest = squares[-1], squares[:-1].max()
        if mass == 0:
            raise ValueError("sample_weight is zero for every observation")
        family.kind.check(tally, intercept)
        for name, size in (("A", largest), ("y", baseline)):
            if size and not 1e-280 < size < 1e280:
                raise ValueError(f"{name} has entries whose squares are out of range for float64; rescale it")
        if not intercept:
            return cls(np.zeros_like(sums), np.sqrt(squares), 0.0, baseline)
        return cls(sums / mass, np.sqrt(squares), family.kind.link(total / mass), baseline)


def _survey(family: Family, block: Block) -> tuple[Any, ...]:
    block.check()
    A, y, w = block.A, block.y, block.weights
    with np.errstate(all="ignore"):
        squares = np.einsum("i,ij,ij->j", w, A, A) if isinstance(A, np.ndarray) else A.power(2).T @ w
        loss = family.bind(y, w, block.offset)
        baseline = loss.value(np.zeros_like(y))
    return (
        A.T @ w,
        np.append(squares, w.sum()),
        family.kind.tally(y[:, None], w[:, None]),
        w @ loss.y,
        baseline,
    )


class Summary(NamedTuple):
    value: float  # The loss at the trial point, as are the next two.
    gradient: Array
    hessian: Array  # In the chosen columns and the intercept.
    line: Array  # The loss at FRACTIONS of the way from the base to the trial point.
    dual_gradient: Array  # [A − means, 1]ᵀ·dual
    dual_square: float  # Σ dual²/weights
    slacks: Array  # The loss's Fenchel-Young slack at the trial point, for SCALES of the dual.
    feasible: float  # The largest scale at which the dual is in the domain of the loss's conjugate.

    @classmethod
    def merge(cls, parts: Sequence["Summary"]) -> "Summary":
        return cls(*_add(parts))._replace(feasible=min(part.feasible for part in parts))


@dataclass(frozen=True, eq=False)
class Question:
    """One pass: judge `trial`, and model the loss there.

    The dual point is the loss's gradient at `base`, carried along `direction` by the curvature there. For
    Newton's direction it is as feasible as the model was well solved, so it needs no pass of its own.
    """

    family: Family
    means: Array
    base: Array
    trial: Array
    direction: Array
    columns: Array

    @np.errstate(over="ignore", invalid="ignore")  # A trial point may overflow; its value then says so.
    def __call__(self, block: Block) -> Summary:
        loss = self.family.bind(block.y, block.weights, block.offset)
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


def _add(parts: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(sum(field) for field in zip(*parts, strict=True))
