"""Proximal Newton steps: the cluster sums a quadratic model in one pass, and the client solves it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.driver import Stopping, drive
from ..._core.gap import duality_gap
from ..._core.rounding import negligible
from ..._core.run import Assessment, Step
from ..._losses.base import Family
from ..._penalties.term import Near, Term
from ..._problem.data_term import DataTerm
from ..._problem.problem import Problem
from ..base import Request
from .columns import MAX_COLUMNS, ignored_columns, sparse_basis, working_set
from .duals import Duals
from .products import rows_of
from .quadratic import Quadratic
from .rows import Rows
from .summary import FRACTIONS, Question, Summary, Survey

_INNER_STEPS = 20_000


class TooManyColumns(Exception):
    """The Hessian that the next step needs is too large."""


@dataclass(frozen=True)
class Smooth:
    """The loss over all rows."""

    rows: Rows
    family: Family
    intercept: bool
    survey: Survey

    @classmethod
    def of(cls, data: DataTerm) -> "Smooth":
        rows = rows_of(data.A)
        return cls(rows, data.family, data.intercept, Survey.of(rows, data.family, data.intercept))

    def ask(self, base: Array, trial: Array, direction: Array, columns: Array) -> Summary:
        if len(columns) > MAX_COLUMNS:
            raise TooManyColumns
        question = Question(self.family, self.survey.means, base, trial, direction, columns)
        return self.rows.reduce(question, Summary.merge)

    def model(self, point: Array, at: Summary, columns: Array) -> Quadratic:
        return Quadratic(point, at, columns, self.survey.lengths, self.intercept)


class _Move(NamedTuple):
    trial: Array
    direction: Array  # Newton's, made exact in the directions that the penalty ignores.
    promise: float  # The fall of the objective if the loss were linear.


def newton_steps(problem: Problem, request: Request) -> Iterator[Step]:
    """They end when the Hessian that is needed has too many columns."""
    with contextlib.suppress(TooManyColumns):
        newton = _Newton(problem, request)
        while True:
            newton.step()
            problem.A.products += 1
            yield Step(newton.assess(), newton.answer, newton.intercept, problem.A.products)


class _Newton:
    """Each step is one pass: it tries a point, bounds the optimum, and prepares a next and a shorter step."""

    def __init__(self, problem: Problem, request: Request) -> None:
        smooth, zero, x0 = problem.data.derived(Smooth.of), problem.A.zero, request.x0
        self._smooth, self._penalty, self._zero, self._request = smooth, problem.penalty, zero, request
        self._term = problem.term
        self._duals = Duals(self._term, smooth.survey, smooth.intercept)
        self._point = self._allowed(zero)
        self._move: _Move | None = _Move(
            self._point if x0 is None else self._allowed(x0), 0 * self._point, 0.0
        )
        self._at: Summary | None = None
        self._columns = np.zeros(0, np.intp)
        self._objective, self._lower, self._decrement = math.inf, 0.0, math.inf

    def step(self) -> None:
        move = self._move or self._propose()
        columns = self._choose_columns(move.trial)
        at = self._smooth.ask(self._point, move.trial, move.direction, columns)
        penalty = self._value(move.trial)
        objective = at.value + penalty
        rounding = self._duals.rounding(move.trial, at, objective) if math.isfinite(objective) else 0.0
        if self._duals and math.isfinite(objective):
            slacks = self._duals.slacks(
                move.trial, Near(self._x(move.trial), self._request.tol / 2, is_final=True), at, penalty
            )
            self._lower = max(self._lower, objective - duality_gap(objective, slacks, rounding))
        if self._at is None:
            self._objective = float(at.line[-1]) + self._value(self._point)
        fall = self._objective - objective
        if fall >= 1e-4 * move.promise - rounding:
            self._point, self._at, self._columns, self._objective = move.trial, at, columns, objective
            self._move = None
        else:
            self._move = self._shortened(move, at)
        self._at_rounding = fall <= rounding and math.isfinite(objective)

    def _propose(self) -> _Move:
        assert self._at is not None
        model = self._smooth.model(self._point, self._at, self._columns)
        x, solved = self._minimise(model)
        solved = solved and model.is_faithful(self._duals.noise(self._point, self._at))
        trial = model.point_at(x)
        promise = self._value(self._point) - self._value(trial) - self._at.gradient @ (trial - self._point)
        self._decrement = abs(promise) if solved and self._covers_all() else math.inf
        settled = model.settled(x, sparse_basis(self._term.unridged.directions, x), self._term.ridge)
        return _Move(trial, model.point_at(settled) - self._point, max(promise, 0.0))

    def _minimise(self, model: Quadratic) -> tuple[Array, bool]:
        """Passes cost far more than inner steps, so every model is solved to the final tolerance."""
        problem = Problem(model.least_squares(self._zero), self._penalty)
        x = self.answer()
        size = abs(problem.loss.value(problem.A.forward(x)) + self._value(self._point))
        tol = max(0.05 * self._request.tol * min(1.0, abs(self._objective) / (size or 1.0)), 1e-15)
        run = self._request.delegate(problem, Request(tol, self._request.delegate, x))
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
        objective = self._objective
        is_zero = (
            self._term.is_own
            and objective <= negligible(self._smooth.survey.baseline)
            and not self._value(self._point)
        )
        gap = max(objective - self._lower, math.ulp(objective)) if self._duals else None
        # The decrement of the step before is about twice the error before it, and the step lowered that.
        return Assessment(
            objective, gap, 10 * self._decrement, at_rounding=self._at_rounding, is_zero=is_zero
        )


def trivial_gradient(smooth: Smooth, term: Term, zero: Array) -> Array:
    """The loss's gradient at the best x that the norms in the penalty ignore, orthogonal to all such x."""
    rest, ridge = term.unridged, term.ridge
    basis, columns = sparse_basis(rest.directions), ignored_columns(term)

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
