"""Set the compiled path up, and run it."""

import math
from typing import Any

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, double
from ..._core.driver import Stopping
from ..._losses.packed import flat
from ..._problem.data_term import DataTerm
from ..._problem.linear_map import LinearMap
from ..working_set.shrinkage import Shrinkage
from .bound import Found
from .loop import advance
from .newton import Hessian
from .space import (
    CAUTION,
    CURVATURE,
    DOWN,
    LENGTH,
    MEMBERS,
    OFFSET,
    PER_DOWN,
    PER_UP,
    UP,
    WEIGHT,
    Index,
    Space,
    X,
)
from .sweeps import Sweeps

_MOST_COPIED = 2**25  # Entries of a dense matrix that is not stored by columns in double precision.
_MOST_MEMBERS = 1200  # With a dense matrix,
_MOST_WITH_RIDGE = 300  # and where each weight needs a new factor.
_MOST_ROUNDS = 60
_WORK_PER_CALL = 2 * 10**8  # Rough nanoseconds, so that time limits and Ctrl-C are answered soon.


def by_columns(data: DataTerm, penalty: Shrinkage, weights: Array, stopping: Stopping) -> Found | None:
    """The answers for as many of the weights as it can certify; None if it does not apply."""
    A, loss, packed = data.A, data.loss.plain, data.loss.plain.packed()
    if packed is None or not (A.columns == 1 or loss.couples) or (stored := _stored(A)) is None:
        return None
    space = _space(data, penalty, stored[0], packed.state_rows)
    models: tuple[Any, Any] = None, None
    if stored[1] is None:
        most = _MOST_WITH_RIDGE if penalty.ridge else _MOST_MEMBERS
        models = Hessian.empty(space, min(space.ids.size, most, 3 * A.zero_image.size + 100)), None
    else:
        models = None, Sweeps.empty(space)
    answers, figures = np.zeros((len(weights), space.width + 1, A.columns)), np.zeros((len(weights), 3))
    limits = stopping.tol, min(stopping.max_iter or _MOST_ROUNDS, _MOST_ROUNDS), _WORK_PER_CALL
    while advance(packed, space, stored[1], *models, weights, *limits, answers, figures):
        if clock.seconds_left() < 0:
            break
    count = space.counts[WEIGHT]
    return Found(answers[:count, :-1], answers[:count, -1], figures[:count])


def _stored(A: LinearMap) -> tuple[Array, Index] | None:
    matrix = A.matrix
    if not A.is_dense and math.prod(matrix.shape) > min(max(2**16, 16 * matrix.nnz), _MOST_COPIED // 8):
        matrix = matrix.tocsc()
        rows = (
            matrix.indices.view(np.uint32)
            if matrix.indices.itemsize == 4
            else matrix.indices.astype(np.uint32)
        )
        return _read_only(double(matrix.data)), (_read_only(rows), matrix.indptr.astype(np.uint64))
    matrix = matrix if A.is_dense else matrix.toarray(order="F")
    if not (matrix.flags.f_contiguous and matrix.dtype == float) and matrix.size > _MOST_COPIED:
        return None
    return _read_only(np.asfortranarray(matrix, float).reshape(-1, order="F")), None


def _read_only(values: Array) -> Array:
    """So that one compiled loop serves, whether the user's array can be written or not."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def _space(data: DataTerm, penalty: Shrinkage, matrix: Array, state_rows: int) -> Space:
    A, loss = data.A, data.loss
    (height, width), classes = A.matrix.shape, A.columns
    size, intercepts = width * classes, classes * data.intercept
    entries, rows, values = np.zeros((10, size + intercepts)), np.zeros((5, A.zero_image.size)), np.zeros(10)
    for row, per_row, cost in ((UP, PER_UP, penalty.up), (DOWN, PER_DOWN, penalty.down)):
        entries[row, :size] = cost = cost if isinstance(cost, float) else flat(cost)
        entries[per_row, :size] = 1 / cost
    entries[LENGTH, :size].reshape(classes, -1)[:] = np.sqrt(A.column_squares)
    entries[LENGTH, size:] = math.sqrt(height)
    if (best := loss.intercepts(np.zeros(A.zero_image.shape))) is not None:
        entries[X, size:] = best - loss.origin
    if loss.plain.offset is not None:
        rows[OFFSET] = flat(loss.plain.offset)
    values[CURVATURE], values[CAUTION] = loss.usual_curvature, 0.5
    ids, places = np.arange(-intercepts, size), np.arange(intercepts, size + 2 * intercepts)
    ids[:intercepts] += size + intercepts
    places[size:] -= size + intercepts
    counts = np.zeros(6, np.int64)
    counts[MEMBERS] = intercepts
    state, system = np.zeros((state_rows, A.zero_image.size)), np.zeros((classes + 1, classes + 1))
    ones = _read_only(np.ones(height))
    return Space(
        matrix, ones, width, classes, intercepts, entries, ids, places, rows, state, system, counts, values
    )
