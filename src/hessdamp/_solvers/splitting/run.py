"""Judge the guesses of the methods for a lifted problem."""

import math
from typing import Any, cast

import numpy as np

from ..._core.arrays import Array, epsilon, inner, is_single, norm, random_like
from ..._core.gap import duality_gap
from ..._core.rounding import EPS, allowance, displacement
from ..._core.run import Assessment, Run, Snapshot
from ..._core.vectors import real_view
from ..._problem.lifted.bound import Duals, bounds
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.parts import Part
from ..._problem.lifted.recession import LiftedRecession
from ..._problem.lifted.smoothing import smoothing_of
from ..._problem.problem import Problem
from ..base import Request, Solver
from .admm import BLOCK
from .contradiction import Contradiction
from .plan import guesses
from .scaling import first_scaling

_EFFORT = 12  # Iterations of a projection, where a factorisation or a transform preconditions it.


class SplittingRun(Run):
    default_max_iter, patience = 5000, 20
    assess_every_step = True

    def __init__(self, problem: Problem, request: Request) -> None:
        form = self._form = LiftedProblem(problem)
        self._tol, self._k, self._work = request.tol, 0, 0
        self._has_gap = self.defers_gap = problem.loss.has_conjugate and problem.term.has_conjugate
        self._floor = 0.0 if problem.is_own else -math.inf
        form.loss.check_reach(form.size)
        w = _first_point(form, request.x0)
        if form.loss.is_curved:
            form.loss.start_at(form.loss.forward(w))
        self._scaling = first_scaling(form)
        self._smoothing = smoothing_of(form)
        self._guesses = guesses(form, self._scaling, self._smoothing, w, request.tol)
        self._contradiction = Contradiction(form, self._scaling)
        self.recession = LiftedRecession.of(form)

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._form.data.A.products

    def step(self) -> None:
        with np.errstate(all="ignore"):
            self.solver, self._guess = next(self._guesses)
            self._k, self._w = self._k + 1, self._form.settled(self._guess.w.copy())
            self._work += self._guess.work

    def answer(self) -> Array:
        return self._form.answer(self._w)

    def intercept(self) -> Any:
        return self._form.intercept(self._w)

    def snapshot(self) -> Snapshot:
        w = self._w
        return lambda: (self._form.answer(w), self._form.intercept(w))

    @property
    def duals(self) -> list[tuple[Part, Array]]:
        return list(zip(self._form.parts, self._guess.duals.values, strict=True))

    @np.errstate(all="ignore")
    def assess(self) -> Assessment:
        form, guess = self._form, self._guess
        if not math.isfinite(norm(self._w)):
            return Assessment(math.nan)
        point = self._point = form.at(self._w)
        objective, shifts = sum(point.values), form.shifts(point.w)
        slopes = list(map(norm, guess.duals.values))
        for i in range(1, len(slopes)):  # A norm is steep at its kink, however small its dual.
            slopes[i] = max(slopes[i], abs(point.values[i]) / (norm(point.inside[i]) or math.inf))
        sums = allowance(sum(map(abs, point.values)), EPS * (1 + math.sqrt(form.rows) / 4))
        rounding = sums + sum(
            allowance(0.0, shift=shift, slope=slope, curvature=part.curvature)
            for part, shift, slope in zip(form.parts, shifts, slopes, strict=True)
        )
        cost = self._intercept_rounding(shifts[0])
        objective, rounding = objective + cost, rounding + cost
        seen = Assessment(
            objective, first_order=guess.error, at_rounding=guess.at_rounding, rounding=rounding
        )
        seen = self._with_violation(seen._replace(is_zero=self._is_zero(shifts)), shifts)
        if not self._has_gap:
            return seen._replace(first_order=10 * guess.error + self._unbalanced())
        self._seen = seen = seen._replace(gap=duality_gap(objective, [], rounding, self._floor))
        is_cheap = guess.duals.metric.is_direct or not guess.error
        if is_cheap and guess.error <= 2 * self._tol * abs(objective):
            return seen._replace(gap=self.certify(self._tol * abs(objective)))
        return seen

    def _intercept_rounding(self, covered: float) -> float:
        """The most that rounding a large intercept adds to a loss with a kink. `settled` sees to float32."""
        form, loss = self._form, self._form.loss
        if not form.data.intercept or loss.is_smooth or is_single(form.problem.A.zero):
            return 0.0
        shift, z = displacement(float(np.abs(self.intercept()).max())), self._point.inside[0]
        if shift * math.sqrt(z.size) <= 100 * covered:
            return 0.0
        return max(
            0.0, *(loss.value(loss.nearest(z + move)) - self._point.values[0] for move in (shift, -shift))
        )

    def _with_violation(self, seen: Assessment, shifts: list[float]) -> Assessment:
        """Relative to each constraint's scale, and by the share of the objective that it may gain."""
        point, worst, share, gain = self._point, 0.0, 0.0, 0.0
        for i, (part, image, z) in enumerate(zip(self._form.parts, point.images, point.inside, strict=True)):
            if z is not image and (distance := norm(image - z)) > 4 * shifts[i]:
                length = self._scaling.lengths[i]
                scale = part.extent or min(max(norm(image), 1e-3 * length), 3 * length)
                worst, share = max(worst, distance), max(share, distance / (scale or distance))
                gain += abs(inner(self._guess.duals.values[i], image - z))
        if seen.objective and not seen.is_zero:
            share = max(share, gain / abs(seen.objective))
        is_infeasible = share > self._tol and self._contradiction(self._k, worst, point.w, self._guess.duals)
        return seen._replace(violation=worst, relative_violation=share, is_infeasible=is_infeasible)

    def _is_zero(self, shifts: list[float]) -> bool:
        """Whether each part's value is within what a change of the size of rounding would add to it."""
        form, point = self._form, self._point
        # The loss sets the scale. That of a constraint is the penalties', and may be far too high.
        level = np.mean(self._scaling.weights[0]) * self._scaling.lengths[0] ** 2
        eps = epsilon(form.problem.A.zero)
        if self._floor or sum(point.values) > max(1e-9, 1e3 * eps) * level:
            return False
        if sum(point.values) <= (16 * (EPS if form.loss.is_set else eps)) ** 2 * level:
            return True
        for part, z, value, shift, length in zip(
            form.parts, point.inside, point.values, shifts, self._scaling.lengths, strict=True
        ):
            if not value:
                continue
            length = max(32 * shift, 2 * eps * shift / form.eps, EPS**0.75 * length)
            noise = random_like(z) * (length / math.sqrt(z.size))
            if value > part.value(part.nearest(z + noise)) + part.value(part.nearest(z - noise)) - 2 * value:
                return False
        return True

    def _unbalanced(self) -> float:
        """Without a gap: the slope that the duals leave, times a generous guess of the distance."""
        duals = self._guess.duals
        total = self._form.adjoint(duals.values)
        size = sum(inner(z, weight * z) for z, weight in zip(self._point.images, duals.weights, strict=True))
        return math.sqrt(
            abs(inner(total, (duals.solve or duals.metric.solution(duals.weights).solve)(total))) * size
        )

    @np.errstate(all="ignore")
    def certify(self, target: float) -> float:
        guess, seen = self._guess, self._seen
        assert seen.objective is not None and seen.gap is not None
        if guess.polish is None:
            return self._gap(guess.duals, _EFFORT, target)
        gap, rounds = self._gap(guess.duals, 0, target), 4
        effort, target = max(_EFFORT, self._work), target or 1e-3 * seen.objective
        for duals in guess.polish(self._point, target) if gap > target else ():
            before, gap = gap, min(gap, self._gap(duals, effort, target))
            is_hopeful = gap == seen.gap or gap - target < 2 * (before - gap)
            if gap <= target or not is_hopeful or 2 * rounds > max(16, BLOCK * self._work // 2):
                break
            rounds *= 2
        return gap

    def _gap(self, duals: Duals, effort: int, target: float) -> float:
        objective, gap = cast(float, self._seen.objective), cast(float, self._seen.gap)
        for slacks, pairing in bounds(self._form, self._point, duals, effort, self._smoothing):
            slacks = slacks._replace(penalty=slacks.penalty + max(pairing, 0.0))
            gap = min(gap, duality_gap(objective, [slacks], self._seen.rounding, self._floor))
            if gap <= target:
                break
        return gap


def _first_point(form: LiftedProblem, x0: Array | None) -> Array:
    if x0 is not None:
        return form.w_of(x0)
    w, loss = np.zeros(form.size), form.loss.loss
    if form.loss.links[0].is_identity and (loss.of_residual or loss.floor is not None):
        w[form.x] = real_view(loss.y)
    return w


def _start(problem: Problem, request: Request) -> Run:
    if request.method is not None:
        raise ValueError(
            "method must be None here: the paper's methods need a smooth loss, and a penalty with a prox"
        )
    return SplittingRun(problem, request)


SOLVER = Solver("splitting", lambda problem: problem.needs_splitting, _start, takes_method=True, rounds=False)
