"""Solve a strictly convex quadratic programme again, by block principal pivoting from an earlier active set.

Júdice and Pires (1994), "A block principal pivoting algorithm for large-scale strictly monotone linear
complementarity problems", Comput. Oper. Res. 21. The problem is

    minimise  ½w'Pw + slopes'Kw + Σⱼ hⱼ(zⱼ),    hⱼ(z) = max u(z − cⱼ) − eⱼu²/2  over  lⱼ ≤ u ≤ rⱼ,

where each zⱼ is an entry of Kw, and each *piece* hⱼ has a centre c, a softness e and bounds l and r on its
multiplier. A piece is *unbounded* if both bounds are infinite: it is a square if e > 0, and an equation if
e = 0. The other pieces, such as inequalities and absolute values, are *bounded*.

P and the unbounded pieces form a KKT system whose matrix does not depend on c, l, r or the slopes. Its factor
is kept from call to call. For given multipliers u of the bounded pieces, that system gives w, and so
z = z₀ − Gu with G = K(KKT)⁻¹K'. What remains is a linear complementarity problem in the residual
ρ = z − c − e·u:

    for each bounded piece,   ρ = 0 and l ≤ u ≤ r (it is free),   or ρ ≤ 0 and u = l,   or ρ ≥ 0 and u = r.

An iteration fixes the status of each piece, solves ρ = 0 for the free multipliers, and changes the status of
all pieces that violate their condition. If their number fails to fall for a few iterations, it changes only
the last one. That rule ensures termination if G + diag(e) is positive definite, which we do not check; the
iterations are limited instead. G is dense, but only the columns of free pieces are formed, and they are kept
too.

A kept factor may be out of date. So the answer counts only if the problem's own operators certify it.
"""

import math
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import scipy

from ..._core import clock, kept
from ..._core.arrays import Array, is_single
from ..._core.rounding import EPS
from ..._core.run import Run, Step, Yielded
from ..._linalg.saddle import Saddle
from ..._linalg.sparse import factor_cost, map_entries, scaled_rows, stacked
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.feasible import ROW_ROUNDING
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.majoriser import Majoriser
from ..._problem.lifted.parts import Part, QuadraticPart
from ..._problem.lifted.programme import Pieces, tabulated
from ..._problem.problem import Problem
from ..base import Request
from .candidate import FACTORISED, Candidate, SumDuals
from .one_step import ExactRun

# The status of a bounded piece. At a bound, it is the sign that the residual must have.
_AT_LOWER = -1
_FREE = 0
_AT_UPPER = 1

# At these limits, the dense systems and the new columns cost about as much as an interior-point method.
_MAX_FREE = 400
_MAX_ITERATIONS = 40
_MAX_KEPT_ENTRIES = 2**23  # A limit on the memory of the columns, which then take 67 MB.

# These were chosen by trial.
_MAX_FACTOR_COST = clock.SECOND
_BLOCK_ATTEMPTS = 3  # The block pivots that may pass without progress, before single pivots begin.
_BOUND_MARGIN = 1e-6  # An earlier multiplier is at its bound if within this fraction of the largest one.
_COLUMN_ACCURACY = 1e-9  # The relative accuracy to which a column of G is solved for.
_RESIDUAL_TOLERANCE = 1e-13  # A residual of the wrong sign is ignored below this fraction of |z| + |c|.
_RIDGE = _COLUMN_ACCURACY**1.5  # Relative to the diagonal of G. It lets dependent rows be free together.
_REFINEMENTS = 2  # The most rounds of iterative refinement,
_REFINED_RESIDUAL = ROW_ROUNDING / 10  # which stop at this relative residual.
_MEAN_ENTRY_FRACTION = 0.1  # Each entry of w has at least the rounding of this fraction of the mean entry.


class _Programme:
    """The problem's pieces, by rows of K.

    Attributes:
        ends: The first row of each part, followed by the number of rows.
        part_rows: The rows of each part.
        slopes: The linear term of each row.
        unbounded, bounded: The two kinds of pieces. A row may have several pieces.
    """

    def __init__(self, form: LiftedProblem) -> None:
        self.ends = np.cumsum([0] + [part.size for part in form.parts])
        self.row_count = int(self.ends[-1])
        self.part_rows = list(map(slice, self.ends[:-1].tolist(), self.ends[1:].tolist()))
        functions = [
            (rows, piece)
            for part, rows in zip(form.parts, self.part_rows, strict=True)
            if not part.is_void
            for piece in part.piecewise or ()
        ]
        self.slopes, pieces = tabulated(functions, self.row_count)
        is_unbounded = (pieces.lower == -np.inf) & (pieces.upper == np.inf)
        is_bounded = ~is_unbounded
        self.unbounded = Pieces(*(field[is_unbounded] for field in pieces))
        self.bounded = Pieces(*(field[is_bounded] for field in pieces))

    def status_at(self, duals: list[Array]) -> Array:
        """Return the status of each bounded piece, given the approximate multipliers of the parts."""
        by_rows = np.concatenate(duals)
        u = by_rows[self.bounded.places]
        margin = _BOUND_MARGIN * np.abs(by_rows).max()
        status = np.full(u.size, _FREE, np.int8)
        status[u < self.bounded.lower + margin] = _AT_LOWER
        status[u >= self.bounded.upper - margin] = _AT_UPPER
        return status

    def by_rows(self, pieces: Pieces, u: Array) -> Array:
        """Sum the multipliers of these pieces over each row of K."""
        return np.bincount(pieces.places, u, self.row_count)


class _KktSystem:
    """What is kept from call to call: K, the factor of the KKT matrix, and the columns found so far.

    A *point* is w followed by z = Kw, in one array.

    Attributes:
        factor: None if it would cost too much, is unsound, or has failed on the problem that it was made for.
        was_used: Whether an earlier call has tried this system.
        has_succeeded: Whether it has ever given a certified answer.
    """

    def __init__(self, form: LiftedProblem, programme: _Programme) -> None:
        self.was_used = False
        self.has_succeeded = False
        self.factor: Saddle | None = None
        equations = form.derived(Direct).equations
        cost = factor_cost(equations.fill)
        if not (cost < _MAX_FACTOR_COST and clock.allows(cost)):
            return
        self.K = K = stacked(equations.blocks, form.size).copy()
        self.abs_K = map_entries(np.abs, K)
        self._K_transposed = K.T.tocsr()
        self._columns: dict[int, Array] = {}

        rows = programme.unbounded.places
        softness = programme.unbounded.softness
        is_square = softness > 0
        self._is_equation = softness == 0
        squares = K[rows[is_square]]
        hessian = squares.T @ scaled_rows(squares, 1 / softness[is_square])
        if equations.quadratic is not None:
            hessian = hessian + scipy.sparse.csr_array(equations.quadratic)
        if hessian.diagonal().max() > 0:
            factor = Saddle(scipy.sparse.csr_array(hessian), K[rows[self._is_equation]], cost)
            self.factor = factor if factor.is_sound else None

    def minimiser(self, programme: _Programme, u: Array) -> tuple[Array, Array]:
        """Minimise the Lagrangian for these multipliers of the bounded pieces.

        Return the point, and the multipliers of the unbounded pieces.
        """
        assert self.factor
        size = self.factor.size
        pieces = programme.unbounded
        is_equation = self._is_equation
        curvatures = 1 / np.where(is_equation, np.inf, pieces.softness)
        slopes = programme.slopes + programme.by_rows(programme.bounded, u)
        right = self._K_transposed @ (programme.by_rows(pieces, curvatures * pieces.centre) - slopes)
        solution = self.factor.solve(np.concatenate([right, pieces.centre[is_equation]]))
        w = solution[:size]
        z = self.K @ w
        multipliers = curvatures * (z[pieces.places] - pieces.centre)
        multipliers[is_equation] = solution[size:]
        return np.concatenate([w, z]), multipliers

    def columns(self, rows: Array) -> Array:
        """Return, for each of these rows of K, the decrease of the point per unit of its multiplier."""
        wanted = rows.tolist()
        point_size = sum(self.K.shape)
        if (len(self._columns) + rows.size) * point_size > _MAX_KEPT_ENTRIES:
            self._columns = {row: self._columns[row] for row in wanted if row in self._columns}
        for row in set(wanted) - self._columns.keys():
            self._columns[row] = self._column(row)
        return np.array([self._columns[row] for row in wanted]).reshape(rows.size, point_size)

    def _column(self, row: int) -> Array:
        assert self.factor
        size = self.factor.size
        entries = slice(*self.K.indptr[row : row + 2])
        right = np.zeros(size + np.count_nonzero(self._is_equation))
        right[self.K.indices[entries]] = self.K.data[entries]
        w = self.factor.solve(right, _COLUMN_ACCURACY)[:size]
        return np.concatenate([w, self.K @ w])


class _Solution(NamedTuple):
    w: Array
    multipliers: Array  # By rows of K.
    status: Array  # By bounded pieces.


def solved(problem: Problem, request: Request) -> Run | None:
    """Return a finished run, or None if pivoting does not apply or fails. The request has earlier duals."""
    form = problem.derived(LiftedProblem)
    earlier = cast(SumDuals, request.duals)
    if earlier.tuning != FACTORISED or not request.tol or request.method or not _is_quadratic_programme(form):
        return None
    programme = _Programme(form)
    status = programme.status_at(earlier.values)
    may_be_strictly_convex = form.has_quadratic or programme.unbounded.places.size >= form.size
    if np.count_nonzero(status == _FREE) > _MAX_FREE or not may_be_strictly_convex:
        return None

    # The key leaves out K and P, which would be costly to compare. If a system that has worked before fails
    # now, one of them may have changed, so it is factorised anew.
    key = [form.size, programme.ends, programme.unbounded.places, programme.unbounded.softness]
    for anew in (False, True):
        system = kept.made("pivoting", key, partial(_KktSystem, form, programme), anew)
        may_be_stale = system.was_used and system.has_succeeded
        system.was_used = True
        if not system.factor:
            return None
        with np.errstate(all="ignore"):
            solution = _pivot(system, programme, status.copy())
        run = _certified_run(problem, request, system, programme, solution) if solution else None
        if run:
            system.has_succeeded = True
            return run
        if not may_be_stale:
            system.factor = None  # It would fail in later calls too.
            break
    return None


def _is_quadratic_programme(form: LiftedProblem) -> bool:
    """Return whether the problem has the form above, in double precision, without intercept or outliers."""
    if not form.is_builtin or form.data.intercept or form.loss.forbids_scaling or is_single(form.given_zero):
        return False
    return all(map(_is_piecewise_quadratic, form.parts))


def _is_piecewise_quadratic(part: Part) -> bool:
    if isinstance(part, QuadraticPart):
        return True
    pieces = part.piecewise or []
    has_logarithm = any(np.any(piece.mass) for piece in pieces)
    return bool(pieces) and not has_logarithm


def _pivot(system: _KktSystem, programme: _Programme, status: Array) -> _Solution | None:
    """Solve the complementarity problem from this status, which is overwritten. Return None on failure."""
    rows, centre, lower, upper, softness, _ = programme.bounded
    size = system.K.shape[1]
    max_free = min(_MAX_FREE, _MAX_KEPT_ENTRIES // (size + programme.row_count))
    fewest_violations = math.inf
    attempts_left = _BLOCK_ATTEMPTS
    base_u = None
    for _ in range(_MAX_ITERATIONS):
        is_free = status == _FREE
        (free,) = is_free.nonzero()
        if free.size > max_free or clock.seconds_left() < 0:
            return None

        # The base point has the free multipliers at zero. It is reused while the others stay as they are.
        u = np.where(is_free, 0.0, np.where(status == _AT_UPPER, upper, lower))
        if base_u is None or not np.array_equal(u, base_u):
            base_u = u.copy()
            base_point, unbounded_u = system.minimiser(programme, u)
        point = base_point
        if free.size:
            columns = system.columns(rows[free])
            G = columns[:, size + rows[free]]
            G.flat[:: free.size + 1] += softness[free] + _RIDGE * (G.diagonal() + EPS * G.max())
            base_residual = base_point[size + rows[free]] - centre[free]
            cholesky, u[free], failed = scipy.linalg.lapack.dposv(G, base_residual)
            if failed:
                return None
            point = base_point - u[free] @ columns

        z = point[size + rows]
        residual = z - centre - softness * u
        magnitude = np.abs(z) + np.abs(centre)
        is_out_of_bounds = (u < lower) | (u > upper)
        has_wrong_sign = status * residual < -_RESIDUAL_TOLERANCE * magnitude
        (violators,) = np.where(is_free, is_out_of_bounds, has_wrong_sign).nonzero()
        if not violators.size:
            break

        if violators.size < fewest_violations:
            fewest_violations = violators.size
            attempts_left = _BLOCK_ATTEMPTS
        else:
            attempts_left -= 1
        pivots = violators if attempts_left >= 0 else violators[-1:]
        crossed_bound = np.where(u[pivots] > upper[pivots], _AT_UPPER, _AT_LOWER)
        status[pivots] = np.where(is_free[pivots], crossed_bound, _FREE)
    else:
        return None

    if free.size:
        point, unbounded_u = _refine(system, programme, u, free, cholesky, magnitude[free])
    of_bounded = programme.by_rows(programme.bounded, u.clip(lower, upper))
    of_unbounded = programme.by_rows(programme.unbounded, unbounded_u)
    return _Solution(point[:size], of_bounded + of_unbounded + programme.slopes, status)


def _refine(
    system: _KktSystem, programme: _Programme, u: Array, free: Array, cholesky: Array, magnitude: Array
) -> tuple[Array, Array]:
    """Correct the free entries of u in place by iterative refinement, since the columns of G are inexact.

    `cholesky` is the factor of their block of G, and `magnitude` their |z| + |c|. Return the last minimiser.
    """
    pieces = programme.bounded
    positions = system.K.shape[1] + pieces.places[free]
    for _ in range(_REFINEMENTS):
        point, unbounded_u = system.minimiser(programme, u)
        residual = point[positions] - pieces.centre[free] - pieces.softness[free] * u[free]
        if (np.abs(residual) <= _REFINED_RESIDUAL * magnitude).all():
            break
        u[free] += scipy.linalg.lapack.dpotrs(cholesky, residual)[0]
    return point, unbounded_u


def _snap_to_kinks(form: LiftedProblem, programme: _Programme, solution: _Solution) -> None:
    """Put each entry of w that the solution has at a kink or a bound of its primal block exactly there."""
    w = solution.w
    pieces = programme.bounded
    for i in form.primal_blocks:
        part = form.parts[i]
        rows = programme.part_rows[i]
        is_in_part = (pieces.places >= rows.start) & (pieces.places < rows.stop)
        is_at_kink = is_in_part & (solution.status == _FREE) & (pieces.softness == 0)
        w[part.columns][pieces.places[is_at_kink] - rows.start] = pieces.centre[is_at_kink]
        w[part.columns] = part.nearest(w[part.columns])


def _certified_run(
    problem: Problem, request: Request, system: _KktSystem, programme: _Programme, solution: _Solution
) -> Run | None:
    """Return a finished run if the solution is feasible to rounding and its gap meets the tolerance."""
    form = problem.derived(LiftedProblem)
    _snap_to_kinks(form, programme, solution)
    w = solution.w
    multipliers = [
        part.gradient(part.forward(w)) if isinstance(part, QuadraticPart) else solution.multipliers[rows]
        for part, rows in zip(form.parts, programme.part_rows, strict=True)
    ]
    duals = Duals(multipliers, [1.0] * len(multipliers), Majoriser(form, transforms=False))
    candidate = Candidate(w, duals, 0.0, tuning=FACTORISED)
    tolerances = ROW_ROUNDING * (system.abs_K @ (np.abs(w) + _MEAN_ENTRY_FRACTION * np.abs(w).mean()))
    run = ExactRun(problem, request, candidate, [tolerances[rows] for rows in programme.part_rows])
    run.step()
    assessment = run.assess()
    is_optimal = cast(float, assessment.gap) <= request.tol * (assessment.scale or 0.0)
    if not (is_optimal and assessment.relative_violation <= request.tol):
        return None
    finished = Yielded(iter([Step(assessment, run.answer, products=run.products, duals=run.duals())]), 1)
    finished.solver = "pivoting"
    return finished
