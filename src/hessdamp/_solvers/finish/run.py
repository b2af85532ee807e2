"""When first-order steps have stalled, or cost as much as a second-order method would, run that."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, double, is_complex, norm
from ..._core.run import Assessment, Relay, Run, Snapshot
from ..._core.vectors import real_view
from ..._methods.damped import Damped
from ..._penalties.term import Near
from ..._problem.data_term import Evaluation
from ..._problem.problem import Motion, Problem
from ..base import Request
from ..damped import DampedRun
from .barrier import Barrier, Stage
from .dense import Dense

_MOST_UNKNOWNS = 600
_MOST_ENTRIES = 2**22
_MOST_STAGES = 24
_TIE_BREAK = 2e-11  # The root of a ridge that keeps x small along columns that depend on each other.


def finished(problem: Problem, request: Request, run: Run) -> Run:
    """The run with a finish, if the problem is small."""
    zero = problem.A.zero
    if request.method or not request.tol or problem.A.is_distributed or not isinstance(zero, np.ndarray):
        return run
    width = 2 if is_complex(problem.A.y) else 1
    unknowns, rows = zero.size * width, problem.A.y.size * width
    if (
        unknowns > _MOST_UNKNOWNS
        or rows * unknowns > _MOST_ENTRIES
        or not problem.is_own
        or problem.loss.couples
    ):
        return run
    # In microseconds, roughly.
    step = 60 + 0.001 * rows * unknowns
    newton = 300 + 1e-4 * unknowns**2 * (rows + 12 * unknowns)
    each = problem.term.unridged.entrywise
    has_active_set = each is not None and problem.loss.quadratic and not np.count_nonzero(each.strength)
    budget = min((10 if has_active_set else 60) * newton / step, run.default_max_iter / 4)
    return _Finishing(problem, request, run, budget, has_active_set)


class _Finishing(Relay):
    """Each attempt gives a better start for the default method, and a lower bound on the optimum."""

    def __init__(
        self, problem: Problem, request: Request, run: Run, budget: float, has_active_set: bool
    ) -> None:
        super().__init__(run)
        self.solver = run.solver
        self._problem, self._request, self._budget, self._k = problem, request, budget, 0
        self._methods = [_Finishing._active_set] * has_active_set + [_Finishing._barrier]
        self._attempt: Iterator[None] | None = None
        self._lower = -math.inf

    def step(self) -> None:
        self._k += 1
        if self._k > 1 and self._k + self._problem.term.unridged.inner_work > self._budget:
            self._begin()
        if self._attempt is None or next(self._attempt, True):
            self._attempt = None
            super().step()

    def _begin(self) -> bool:
        if self._attempt is None and self._methods:
            self._attempt = self._methods.pop(0)(self, Dense(self._problem))
        return self._attempt is not None

    def sharpen(self) -> bool:
        return self._run.sharpen() or self._begin()

    def snapshot(self) -> Snapshot:
        return self._run.snapshot()

    def assess(self) -> Assessment:
        seen = self._run.assess()
        if self._attempt is not None:
            return seen._replace(at_rounding=False)
        if seen.objective is None or seen.gap is None or seen.objective - self._lower >= seen.gap:
            return seen
        return seen._replace(gap=max(seen.objective - self._lower, seen.rounding))

    def _go_on_from(self, x: Array) -> None:
        """A step of the default method makes zeros and bounds exact."""
        self._budget = self._k + self._problem.term.unridged.inner_work + 100
        self._hand_to(DampedRun(self._problem, x, None, Damped(), self._request.tol))
        self._run.sharpen()
        self._earlier = 0  # Both runs count the products of one map.

    def _active_set(self, dense: Dense) -> Iterator[None]:
        """Least squares within bounds, by Stark and Parker's method."""
        from scipy.optimize import lsq_linear

        yield
        loss, ridge = self._problem.loss.plain, self._problem.term.ridge
        y = real_view(double(loss.y))
        roots = (
            np.ones(y.size)
            if loss.weights is None
            else np.sqrt(loss.weights).repeat(y.size // loss.weights.size)
        )
        matrix, y = roots[:, None] * dense.matrix, roots * y
        if ridge:
            matrix = np.vstack([matrix, math.sqrt(ridge) * np.eye(dense.count, dense.lower.size)])
            y = np.append(y, np.zeros(dense.count))
        moving = dense.lower < dense.upper
        w = np.where(moving, 0.0, dense.lower)
        y, matrix = y - matrix @ w, matrix[:, moving]
        if moving.any() and y.any():
            lengths = np.linalg.norm(matrix, axis=0)
            lengths[lengths == 0] = 1
            units = lengths / norm(y)
            bounds = dense.lower[moving] * units, dense.upper[moving] * units
            matrix = np.vstack([matrix / lengths, _TIE_BREAK * np.eye(lengths.size)])
            y = np.append(y / norm(y), np.zeros(lengths.size))
            found = lsq_linear(matrix, y, bounds, "bvls", tol=1e-15, max_iter=10 * w.size)
            w[moving] = found.x / units
            self._go_on_from(dense.x_of(w.clip(dense.lower, dense.upper)))

    def _barrier(self, dense: Dense) -> Iterator[None]:
        problem, tol, best = self._problem, self._request.tol, self._run.assess().objective
        if problem.term.unridged.pieces() is None or not 0 < (best or 0.0) < math.inf:
            return
        assert best is not None
        found = self._run.answer()
        barrier = Barrier(dense, found, best)
        for _ in range(_MOST_STAGES):
            yield
            with np.errstate(all="ignore"):
                stage = barrier.advance()
                objective, gap = self._judged(stage, stage.error <= tol * best)
            self._lower = max(self._lower, objective - gap)
            if objective < best:
                best, found = objective, stage.x
            if best - self._lower <= 0.3 * tol * best or stage.error < 1e-5 * tol * best:
                break
        self._go_on_from(found)

    def _judged(self, stage: Stage, certify: bool) -> tuple[float, float]:
        problem, x = self._problem, stage.x
        data, form = problem.data, problem.term.unridged.variation
        at = Evaluation(problem.A.forward(x), stage.dual, problem.A.adjoint(stage.dual))
        motion = Motion(
            lambda: at.gradient, problem.loss.usual_curvature, 1.0, True, squares=data.entry_squares
        )
        seen = problem.assess(x, data.evaluate(x, at.image), motion)
        assert seen.objective is not None
        if not certify or not math.isfinite(seen.objective + norm(at.gradient)):
            return seen.objective, math.inf

        def field() -> list[Array]:
            assert form and stage.first_norms is not None
            return list((stage.first_norms / form.lam).view(x.dtype).reshape(-1, *x.shape))

        near = Near(x, field=field if form else None, steps=1000, correlation=stage.correlation)
        return seen.objective, problem.certify(
            data.balanced(at), seen, near, 0.3 * self._request.tol * seen.objective
        )
