"""Proximal Newton steps: the cluster sums a quadratic model in one pass, and the client solves it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.driver import Stopping, drive
from ..._core.run import Assessment, Run
from ..._penalties.combine import term_for
from ..._penalties.squared_l2 import split_ridge
from ..._penalties.term import Term
from ..choose import choose_run, pose
from .columns import MAX_COLUMNS, ignored_columns, working_set
from .gap import Gap
from .quadratic import Quadratic
from .rows import Rows
from .summary import FRACTIONS, Question, Summary, Survey

_PATIENCE = 8
_INNER_STEPS = 20_000


class TooManyColumns(Exception):
    """The Hessian that the next step needs is too large."""


@dataclass(frozen=True)
class Smooth:
    """The loss over all rows."""

    rows: Rows
    loss: Any
    intercept: bool
    survey: Survey

    def ask(self, base: Array, trial: Array, direction: Array, columns: Array) -> Summary:
        if len(columns) > MAX_COLUMNS:
            raise TooManyColumns
        question = Question(self.loss, self.survey.means, base, trial, direction, columns)
        return self.rows.reduce(question, Summary.merge)

    def model(self, point: Array, at: Summary, columns: Array) -> Quadratic:
        return Quadratic(point, at, columns, self.survey.lengths, self.intercept)


class _Move(NamedTuple):
    trial: Array
    direction: Array  # Newton's, made exact in the directions that the penalty ignores.
    promise: float  # The fall of the objective if the loss were linear.


class NewtonRun(Run):
    """Each step is one pass: it tries a point, bounds the optimum, and prepares a next and a shorter step."""

    assess_every_step = True

    def __init__(self, smooth: Smooth, penalty: Any, zero: Array, x0: Array | None, tol: float) -> None:
        self._smooth, self._penalty, self._zero, self._tol = smooth, penalty, zero, tol
        self._term = term_for(penalty, zero)
        self._basis = split_ridge(self._term)[0].null_basis()
        self._gap = Gap(self._term, smooth.survey, smooth.intercept)
        self._point = self._allowed(zero)
        self._move: _Move | None = _Move(
            self._point if x0 is None else self._allowed(x0), 0 * self._point, 0.0
        )
        self._at: Summary | None = None
        self._columns = np.zeros(0, np.intp)
        self._objective, self._lower, self._decrement, self._idle = math.inf, 0.0, math.inf, 0

    def step(self) -> None:
        move = self._move or self._propose()
        columns = self._choose_columns(move.trial)
        at = self._smooth.ask(self._point, move.trial, move.direction, columns)
        self.products += 1
        penalty = self._value(move.trial)
        objective, before = at.value + penalty, self._objective - self._lower
        rounding = self._gap.rounding(move.trial, at, objective)
        if self._gap and math.isfinite(objective):
            self._lower = max(
                self._lower, self._gap.lower_bound(move.trial, self._x(move.trial), at, penalty)
            )
        if self._at is None:
            self._objective = float(at.line[-1]) + self._value(self._point)
        fall = self._objective - objective
        if fall >= 1e-4 * move.promise - rounding:
            self._point, self._at, self._columns, self._objective = move.trial, at, columns, objective
            self._move = None
        else:
            self._move = self._shortened(move, at)
        advanced = fall > rounding or self._objective - self._lower < 0.9 * before
        self._idle = 0 if advanced else self._idle + 1

    def _propose(self) -> _Move:
        assert self._at is not None
        model = self._smooth.model(self._point, self._at, self._columns)
        x, solved = self._minimise(model)
        solved = solved and model.is_faithful(self._gap.noise(self._point, self._at))
        trial = model.point_at(x)
        promise = self._value(self._point) - self._value(trial) - self._at.gradient @ (trial - self._point)
        self._decrement = abs(promise) if solved and self._covers_all() else math.inf
        return _Move(trial, model.point_at(model.settled(x, self._basis)) - self._point, max(promise, 0.0))

    def _minimise(self, model: Quadratic) -> tuple[Array, bool]:
        """Passes cost far more than inner steps, so every model is solved to the final tolerance."""
        problem, x = (
            pose(model.least_squares(self._zero), self._penalty, "squared", None, False),
            self.answer(),
        )
        size = abs(problem.loss.value(problem.A.forward(x)) + self._value(self._point))
        tol = max(0.05 * self._tol * min(1.0, abs(self._objective) / (size or 1.0)), 1e-15)
        run = choose_run(problem, self._penalty, x, None, None, tol)
        result = drive(run, Stopping(tol, _INNER_STEPS, progress=False), warn=False)
        return result.x, result.status in ("converged", "precision")

    def _shortened(self, move: _Move, at: Summary) -> _Move:
        """The best point on the line; or the origin, if x0 was worse than that."""
        if self._at is None:
            return move._replace(trial=self._point)
        points = [self._point + fraction * (move.trial - self._point) for fraction in FRACTIONS[:-1]]
        best = int(np.argmin([value + self._value(p) for value, p in zip(at.line, points, strict=False)]))
        return _Move(points[best], move.direction, FRACTIONS[best] * move.promise)

    def _choose_columns(self, trial: Array) -> Array:
        gradient = None if self._at is None else self._at.gradient[:-1]
        return working_set(self._term, self._x(trial), gradient, self._smooth.survey.lengths[:-1])

    def _covers_all(self) -> bool:
        """Whether no column outside the model would leave zero."""
        if self._at is None or len(self._columns) == self._zero.size:
            return True
        moved = self._term.prox(-self._x(self._at.gradient), 1.0).reshape(-1)
        return not np.delete(moved, self._columns).any()

    def _allowed(self, x: Array) -> Array:
        x = x if math.isfinite(self._term.value(x)) else self._term.prox(x.copy(), 1.0)
        return np.append(x, self._smooth.survey.intercept)

    def _x(self, point: Array) -> Array:
        return point[:-1].reshape(self._zero.shape)

    def _value(self, point: Array) -> float:
        return self._term.value(self._x(point), inside=True)

    def answer(self) -> Array:
        return self._x(self._point).copy()

    def intercept(self) -> float:
        return float(self._point[-1] - self._smooth.survey.means @ self._point[:-1])

    def assess(self) -> Assessment:
        objective, stalled = self._objective, self._idle >= _PATIENCE
        negligible = self._term.trusted and objective <= 3e-24 * self._smooth.survey.baseline
        if self._gap:
            return Assessment(
                objective, max(objective - self._lower, math.ulp(objective)), 0.0, negligible, stalled
            )
        # The decrement of the step before is about twice the error before it, and the step lowered that.
        residual = 10 * self._decrement / abs(objective) if objective else math.inf
        return Assessment(objective, None, residual, negligible, stalled)


def trivial_gradient(smooth: Smooth, term: Term, zero: Array) -> Array:
    """The loss's gradient at the best x that the norms in the penalty ignore, orthogonal to all such x."""
    rest, ridge = split_ridge(term)
    basis, columns = rest.null_basis(), ignored_columns(term)

    def objective(loss: float, point: Array) -> float:
        return loss + ridge / 2 * float(point[:-1] @ point[:-1])

    point = trial = np.append(zero, smooth.survey.intercept)
    for _ in range(200):
        at = smooth.ask(point, trial, 0 * point, columns)
        points = [point + fraction * (trial - point) for fraction in FRACTIONS]
        values = list(map(objective, at.line, points))
        if objective(at.value, trial) > values[-1] * (1 + 1e-13):
            trial = points[int(np.argmin(values[:-1]))]
            continue
        model = smooth.model(trial, at, columns)
        point, trial = trial, model.point_at(model.settled(trial[:-1], basis, ridge))
        slope = at.gradient + ridge * np.append(point[:-1], 0.0)
        if slope @ (point - trial) <= 1e-22 * smooth.survey.baseline:
            break
    gradient = at.gradient[:-1]
    return (gradient if basis is None else gradient - basis @ (basis.T @ gradient)).reshape(zero.shape)
