"""Solve a strictly convex quadratic programme again, from the active set of an earlier answer.

The squares and the equations form a KKT system that stays the same from call to call, so its factor is kept.
Each other piece has a dual u between two limits. Eliminating w leaves a complementarity problem in those:

    z = z₀ − Gu,    and for each piece:  z − centre − softness·u is 0, or u is at the limit of that sign.

G = K·(KKT)⁻¹·K' is dense, but only the columns of free duals are needed, and they are kept too. It is solved
by block principal pivoting (Júdice and Pires 1994): solve for the free duals, then exchange all that are on
the wrong side. If that stops lowering their number, only the last is exchanged, which ensures an end.

A kept factor is only ever a guess. The answer is certified with the problem's own operators.
"""

import math
from functools import partial
from typing import cast

import numpy as np
import scipy

from ..._core import clock, kept
from ..._core.arrays import Array, is_single
from ..._core.rounding import EPS
from ..._core.run import Run, Step, Yielded
from ..._linalg.saddle import Saddle
from ..._linalg.sparse import factor_cost, mapped, scaled_rows, stacked
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.feasible import ROW_ROUNDING
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.parts import QuadraticPart
from ..._problem.lifted.programme import Pieces, tabulated
from ..._problem.problem import Problem
from ..base import Request
from .guess import FACTORISED, Guess
from .one_step import ExactRun
from .run import SumDuals

# With these, the dense systems and the new columns cost about as much as an interior-point method would.
_MOST_FREE, _MOST_EXCHANGES = 400, 40
_MOST_KEPT = 2**23  # Entries of the columns, which then take 67 MB.
_MOST_COST = clock.SECOND  # Of the factor.
_PATIENCE = 3  # Exchanges of whole blocks that may pass without progress, as Júdice and Pires recommend.
_INSIDE = 1e-6  # An interior-point method's dual counts as free this far inside, beside the largest one.
_ROUGH = 1e-9  # The accuracy of a column, and the least violation that is exchanged.


def solved(problem: Problem, request: Request) -> Run | None:
    """A finished run, if the earlier one factorised a problem of this kind and pivoting solves this one."""
    form, earlier = problem.derived(LiftedProblem), cast(SumDuals, request.duals)
    if earlier.tuning != FACTORISED or not request.tol or request.method or not _suits(form):
        return None
    rows = _Rows(form)
    sides = rows.sides_at(earlier.values)
    if np.count_nonzero(sides == 0) > _MOST_FREE or not (
        form.has_quadratic or rows.fixed.places.size >= form.size
    ):
        return None
    sources = [form.size, rows.ends, rows.fixed.places, rows.fixed.softness]
    for anew in (False, True):  # The second time, K or P has changed.
        system = kept.made("pivoting", sources, partial(_System, form, rows), anew)
        was_used, system.was_used = system.was_used, True
        if not system.saddle:
            return None
        if run := _certified(problem, request, system, rows, sides.copy()):
            system.has_served = True
            return run
        if not (was_used and system.has_served):
            system.saddle = None  # It would fail again.
            break
    return None


def _suits(form: LiftedProblem) -> bool:
    is_plain = form.is_own and not (form.data.intercept or form.loss.is_rigid or is_single(form.given_zero))
    return is_plain and all(
        isinstance(part, QuadraticPart)
        or (part.piecewise and not any(np.any(p.mass) for p in part.piecewise))
        for part in form.parts
    )


class _Rows:
    """The pieces on the rows of K. `fixed` ones are squares and equations, and `limited` ones the others."""

    def __init__(self, form: LiftedProblem) -> None:
        self.ends = np.cumsum([0] + [part.size for part in form.parts])
        self.ranges = list(map(slice, self.ends[:-1].tolist(), self.ends[1:].tolist()))
        own = zip(form.parts, self.ranges, strict=True)
        functions = [
            (rows, piece) for part, rows in own if not part.is_void for piece in part.piecewise or ()
        ]
        self.slopes, pieces = tabulated(functions, self.ends[-1])
        is_fixed = (pieces.lower == -np.inf) & (pieces.upper == np.inf)
        self.fixed, self.limited = (Pieces(*(field[at] for field in pieces)) for at in (is_fixed, ~is_fixed))

    def sides_at(self, duals: list[Array]) -> Array:
        """For each limited piece: −1 or 1 if its dual is at the lower or the upper limit, and else 0."""
        (places, _, lower, upper, *_), whole = self.limited, np.concatenate(duals)
        u, margin = whole[places], _INSIDE * np.abs(whole).max()
        return (u >= upper - margin).astype(np.int8) - (u < np.minimum(lower + margin, upper - margin))


class _System:
    """What is kept: K, the factor, and the columns of G by their rows."""

    def __init__(self, form: LiftedProblem, rows: _Rows) -> None:
        self.was_used = self.has_served = False
        self.saddle: Saddle | None = None
        equations = form.derived(Direct).equations
        if not ((cost := factor_cost(equations.fill)) < _MOST_COST and clock.allows(cost)):
            return
        K = self.K = stacked(equations.blocks, form.size).copy()
        self.transposed, self.moduli = K.T.tocsr(), mapped(np.abs, K)
        self.columns: dict[int, Array] = {}
        places, softness = rows.fixed.places, rows.fixed.softness
        squares, self.is_equation = K[places[softness > 0]], softness == 0
        H = squares.T @ scaled_rows(squares, 1 / softness[softness > 0])
        H = H if equations.quadratic is None else H + scipy.sparse.csr_array(equations.quadratic)
        if H.diagonal().max() > 0:
            saddle = Saddle(scipy.sparse.csr_array(H), K[places[self.is_equation]], cost)
            self.saddle = saddle if saddle.is_sound else None

    def minimiser(self, rows: _Rows, duals: Array) -> tuple[Array, Array]:
        """Of the Lagrangian, given the rows' duals from the limited pieces; with the fixed pieces' duals."""
        assert self.saddle
        (places, centre, _, _, softness, _), is_equation = rows.fixed, self.is_equation
        weights = 1 / np.where(is_equation, np.inf, softness)
        pulls = np.bincount(places, weights * centre, duals.size) - duals
        answer = self.saddle.solve(np.concatenate([self.transposed @ pulls, centre[is_equation]]))
        z = self.K @ answer[: self.saddle.size]
        of_fixed = weights * (z[places] - centre)
        of_fixed[is_equation] = answer[self.saddle.size :]
        return np.concatenate([answer[: self.saddle.size], z]), of_fixed

    def responses(self, places: Array) -> Array:
        """For each of these rows: by how much w and then Kw fall as its dual rises."""
        assert self.saddle
        size = self.saddle.size
        if (len(self.columns) + places.size) * (size + self.K.shape[0]) > _MOST_KEPT:
            self.columns = {row: self.columns[row] for row in places.tolist() if row in self.columns}
        for row in set(places.tolist()) - self.columns.keys():
            right, entries = (
                np.zeros(size + np.count_nonzero(self.is_equation)),
                slice(*self.K.indptr[row : row + 2]),
            )
            right[self.K.indices[entries]] = self.K.data[entries]
            w = self.saddle.solve(right, _ROUGH)[:size]
            self.columns[row] = np.concatenate([w, self.K @ w])
        return np.array([self.columns[row] for row in places.tolist()]).reshape(
            places.size, size + self.K.shape[0]
        )


def _pivoted(system: _System, rows: _Rows, sides: Array) -> tuple[Array, Array] | None:
    """w and the duals of the rows. It overwrites `sides`."""
    (places, centre, lower, upper, softness, _), count = rows.limited, rows.ends[-1]
    size, fewest, patience = system.K.shape[1], math.inf, _PATIENCE
    at_limits = None
    for _ in range(_MOST_EXCHANGES):
        (free,) = (sides == 0).nonzero()
        if free.size > _MOST_FREE or free.size * (size + count) > _MOST_KEPT or clock.seconds_left() < 0:
            return None
        u = np.where(sides > 0, upper, np.where(sides < 0, lower, 0.0))
        if at_limits is None or not np.array_equal(u, at_limits):
            at_limits = u.copy()
            start, of_fixed = system.minimiser(rows, rows.slopes + np.bincount(places, u, count))
        point, columns = start, system.responses(places[free])
        if free.size:
            G = columns[:, size + places[free]]
            G.flat[:: free.size + 1] += softness[free] + _ROUGH**1.5 * (G.diagonal() + EPS * G.max())
            factor, u[free], failed = scipy.linalg.lapack.dposv(G, start[size + places[free]] - centre[free])
            if failed:
                return None
            point = start - u[free] @ columns
        z = point[size + places]
        excess, noise = z - centre - softness * u, _ROUGH * (np.abs(z) + np.abs(centre))
        wrong = np.where(sides == 0, (u < lower) | (u > upper), sides * excess < -noise / 1e4).nonzero()[0]
        if not wrong.size:
            break
        fewest, patience = (wrong.size, _PATIENCE) if wrong.size < fewest else (fewest, patience - 1)
        wrong = wrong if patience >= 0 else wrong[-1:]
        sides[wrong] = np.where(sides[wrong] == 0, np.where(u[wrong] > upper[wrong], 1, -1), 0)
    else:
        return None
    if free.size:  # The columns are rough, so the last solve is corrected once more.
        for _ in range(2):
            point, of_fixed = system.minimiser(rows, rows.slopes + np.bincount(places, u, count))
            excess = point[size + places[free]] - centre[free] - softness[free] * u[free]
            if (np.abs(excess) <= ROW_ROUNDING / 10 * noise[free] / _ROUGH).all():
                break
            u[free] += scipy.linalg.lapack.dpotrs(factor, excess)[0]
    duals = np.bincount(places, u.clip(lower, upper), count) + np.bincount(rows.fixed.places, of_fixed, count)
    return point[:size], duals + rows.slopes


def _certified(problem: Problem, request: Request, system: _System, rows: _Rows, sides: Array) -> Run | None:
    form = problem.derived(LiftedProblem)
    with np.errstate(all="ignore"):
        if (found := _pivoted(system, rows, sides)) is None:
            return None
    w, of_rows = found
    places, centre, _, _, softness, _ = rows.limited
    for i in form.homes:  # An entry at a kink or a bound lies exactly on it.
        own, part = rows.ranges[i], form.parts[i]
        at = (sides == 0) & (softness == 0) & (places >= own.start) & (places < own.stop)
        w[part.columns][places[at] - own.start] = centre[at]
        w[part.columns] = part.nearest(w[part.columns])
    values = [
        part.gradient(part.forward(w)) if isinstance(part, QuadraticPart) else of_rows[own]
        for part, own in zip(form.parts, rows.ranges, strict=True)
    ]
    guess = Guess(
        w, Duals(values, [1.0] * len(values), Loose(form, transforms=False)), 0.0, tuning=FACTORISED
    )
    allowed = ROW_ROUNDING * (system.moduli @ (np.abs(w) + np.abs(w).mean() / 10))
    run = ExactRun(problem, request, guess, [allowed[own] for own in rows.ranges])
    run.step()
    seen = run.assess()
    if not (
        cast(float, seen.gap) <= request.tol * (seen.scale or 0.0) and seen.relative_violation <= request.tol
    ):
        return None
    finished = Yielded(iter([Step(seen, run.answer, products=run.products, duals=run.duals())]), 1)
    finished.solver = "pivoting"
    return finished
