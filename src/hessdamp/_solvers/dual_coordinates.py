"""Support vector machines and their kin, by dual coordinate descent: see `_native/dual_coordinates.pyx`."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from .._core.arrays import Array, double, inner, norm
from .._core.gap import Slacks, duality_gap
from .._core.rounding import EPS, allowance, displacement
from .._core.run import Assessment, Run, Step, Yielded
from .._losses.kinked import AbsoluteLoss
from .._native.dual_coordinates import DualCoordinates
from .._problem.data_term import Evaluation
from .._problem.problem import Problem
from .base import Request, Solver

_MOST_DENSE = 2**24  # Entries, of which it takes a sparse copy.
_FIRST_PASSES = 30  # Word counts take about as many, and later steps double the work.
_LEAST_GAIN = 3  # A doubling must divide the gap by this, or another method takes over.
_MOST_WORK = 3e8  # Nanoseconds in a step, so that a time limit is answered soon.
_INTERCEPT_SHARE = 0.03  # ρ, beside a usual row's ‖a‖²/ridge. Measured on word counts.


def _steps(problem: Problem, tol: float) -> Iterator[Step]:
    data, A, ridge = problem.data, problem.A, problem.term.ridge
    matrix = scipy.sparse.csr_array(A.matrix) if A.is_dense else A.matrix.tocsr()
    rows, pieces = matrix.shape[0], np.empty((3, matrix.shape[0]))
    for row, part in zip(pieces, data.loss.plain.piecewise() or (), strict=False):
        row[:] = np.reshape(part, -1)
    arrays = double(matrix.data), matrix.indices.astype(np.int32, copy=False), matrix.indptr.astype(np.int64)
    rho = _INTERCEPT_SHARE * A.column_squares.sum() / (rows * ridge) if data.intercept else 0.0
    x = np.zeros(A.zero.shape)
    method = DualCoordinates(*map(np.ascontiguousarray, arrays), pieces, ridge, rho, x.reshape(-1))
    review_at, gap_then, gap = _FIRST_PASSES * (matrix.nnz + 25.0 * rows), math.inf, math.inf
    while True:
        method.descend(tol / 2, min(review_at - method.meter.work, _MOST_WORK))
        step = _judged(problem, method, x.copy())
        yield step
        assert step.seen.gap is not None and step.seen.objective is not None
        gap = min(gap, step.seen.gap / step.seen.objective)
        if method.meter.work >= review_at:
            if not _LEAST_GAIN * gap < min(gap_then, 1.0):
                return
            review_at, gap_then = 2 * method.meter.work, gap


def _judged(problem: Problem, method: DualCoordinates, x: Array) -> Step:
    data, A, ridge, loss = problem.data, problem.A, problem.term.ridge, problem.loss.plain
    dual = np.empty(A.zero_image.shape)
    method.read_dual(dual.reshape(-1))
    if (
        data.intercept
    ):  # Shrinking the heavier sign makes the sum zero, and keeps each entry within its bounds.
        up, down = dual[dual > 0].sum(), -dual[dual < 0].sum()
        dual *= np.where(dual > 0, min(up, down) / (up or 1.0), min(up, down) / (down or 1.0))
    image, gradient = A.forward(x) + method.intercept, A.adjoint(dual)
    objective, miss = loss.value(image) + ridge / 2 * inner(x, x), ridge * x + gradient
    slacks = Slacks(
        loss.slack(image, dual), inner(miss, miss) / (2 * ridge) + abs(method.intercept * dual.sum())
    )
    shift = displacement(math.sqrt(inner(A.column_squares, (x * x).reshape(-1))) + norm(image))
    rounding = allowance(objective, EPS * (1 + math.sqrt(dual.size) / 16), shift, norm(dual), 0.0)
    intercept = (
        data.as_intercept(np.array([method.intercept]) + data.loss.origin, x) if data.intercept else 0.0
    )
    if data.intercept:  # It is rounded as it is handed over.
        rounding += displacement(norm(np.asarray(intercept))) * float(np.abs(dual).sum())
    seen = Assessment(objective, duality_gap(objective, [slacks], rounding), rounding=rounding)
    return Step(seen, x.view, lambda: intercept, A.products, Evaluation(image, dual, gradient))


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


def _start(problem: Problem, request: Request) -> Run:
    return Yielded(_steps(problem, request.tol) if request.tol and request.x0 is None else iter(()))


SOLVER = Solver("dual coordinates", _applies, _start, is_finite=True)
