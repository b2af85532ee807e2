"""Support vector machines and their kin, by dual coordinate descent: see `_native/dual_coordinates.pyx`."""

import math
from typing import Any

import numpy as np
import scipy

from .._core.arrays import Array, inner, norm
from .._core.clock import SECOND
from .._core.gap import Slacks, duality_gap
from .._core.rounding import EPS, allowance, displacement
from .._core.run import Assessment, Run
from .._linalg.sparse import compressed
from .._losses.kinked import AbsoluteLoss
from .._native.dual_coordinates import DualCoordinates
from .._problem.data_term import Evaluation
from .._problem.problem import Problem
from .base import Request, Solver

_MOST_DENSE = 2**24  # Entries, of which it takes a sparse copy.
_FIRST_PASSES = 30  # The work of the first step. Each later one adds a third to the total,
_MOST_WORK = 3e8  # up to these nanoseconds, so that a time limit is answered soon.
_INTERCEPT_SHARE = 0.03  # ρ, beside a usual row's ‖a‖²/ridge. Measured on word counts.
_GRACE = 0.02 * SECOND  # On a dense matrix, an interior-point method that costs less is the quicker.


class DualRun(Run):
    """It always starts from zero, since x does not determine its duals."""

    assess_every_step = True
    default_max_iter, patience = 2000, 4

    def __init__(self, problem: Problem, request: Request) -> None:
        self._problem, self._tol, self._x = problem, request.tol, np.zeros(problem.A.zero.shape)
        data, A, ridge = problem.data, problem.A, problem.term.ridge
        matrix = scipy.sparse.csr_array(A.matrix) if A.is_dense else A.matrix.tocsr()
        rows, pieces = matrix.shape[0], np.empty((3, matrix.shape[0]))
        for row, part in zip(pieces, data.loss.plain.piecewise() or (), strict=False):
            row[:] = np.reshape(part, -1)
        rho = _INTERCEPT_SHARE * A.column_squares.sum() / (rows * ridge) if data.intercept else 0.0
        self._method = DualCoordinates(*compressed(matrix), pieces, ridge, rho, self._x.reshape(-1))
        self._pass = matrix.nnz + 25.0 * rows

    def step(self) -> None:
        meter, A = self._method.meter, self._problem.A
        self._method.descend(self._tol, min(max(_FIRST_PASSES * self._pass, meter.work / 3), _MOST_WORK))
        dual = np.empty(A.zero_image.shape)
        self._method.read_dual(dual.reshape(-1))
        if self._problem.data.intercept:  # Shrinking the heavier sign makes the sum zero, within the bounds.
            up, down = dual[dual > 0].sum(), -dual[dual < 0].sum()
            dual *= np.where(dual > 0, min(up, down) / (up or 1.0), min(up, down) / (down or 1.0))
        self._at = Evaluation(A.forward(self._x) + self._method.intercept, dual, A.adjoint(dual))
        self.work, self.products = meter.work / 1000, A.products

    def assess(self) -> Assessment:
        problem, x, (image, dual, gradient) = self._problem, self._x, self._at
        ridge, loss = problem.term.ridge, problem.loss.plain
        objective, miss = loss.value(image) + ridge / 2 * inner(x, x), ridge * x + gradient
        imbalance = abs(self._method.intercept * dual.sum())
        slacks = Slacks(loss.slack(image, dual), inner(miss, miss) / (2 * ridge) + imbalance)
        size = math.sqrt(inner(problem.A.column_squares, (x * x).reshape(-1))) + norm(image)
        size += norm(np.asarray(self.intercept())) * math.sqrt(dual.size)
        eps = EPS * (1 + math.sqrt(dual.size) / 16)
        rounding = allowance(objective, eps, displacement(size), norm(dual), 0.0)
        gap = duality_gap(objective, [slacks], rounding)
        is_zero = problem.is_zero(loss.value(image), ridge / 2 * inner(x, x), self.answer)
        return Assessment(
            objective, gap, at_rounding=gap < 100 * rounding, is_zero=is_zero, rounding=rounding
        )

    def answer(self) -> Array:
        return self._x.copy()

    def intercept(self) -> Any:
        data = self._problem.data
        constants = np.array([self._method.intercept]) + data.loss.origin
        return data.as_intercept(constants, self._x) if data.intercept else 0.0

    def duals(self) -> Evaluation:
        return self._at


def _applies(problem: Problem) -> bool:
    A, data, term = problem.A, problem.data, problem.term
    if not (
        issubclass(data.family.kind, AbsoluteLoss) and 0 < term.ridge < math.inf and term.unridged.is_zero
    ):
        return False
    if A.matrix is None or A.columns > 1 or A.zero.dtype != float or data.offset is not None or data.wild:
        return False
    is_held = A.matrix.size <= _MOST_DENSE if A.is_dense else max(A.matrix.shape) < 2**31
    return is_held and bool(A.column_squares.any()) and data.loss.plain.value(A.zero_image) > 0


SOLVER = Solver(
    "dual coordinates", _applies, DualRun, has_rivals=True, grace=lambda problem: _GRACE * problem.A.is_dense
)
