"""The default method at work: one product with A and one with its adjoint a step."""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array, copy, epsilon, inner, namespace, norm
from .._core.run import Assessment, Run
from .._core.vectors import descend, extrapolate, secants
from .._methods.damped import MARGIN, Controller, Damped, Secants
from .._problem.judge import Judge, Motion
from .._problem.problem import Evaluation, Problem


class _Track:
    """Something that is affine in the point, at the last two x and z. A new x needs no product."""

    def __init__(self, z: Array) -> None:
        self.x, self.x_old, self.z = copy(z), copy(z), z

    def advance(self, z: Array, weights: tuple[float, float, float]) -> None:
        self.x, self.x_old, self.z = extrapolate(self.x_old, self.x, z, self.z, weights), self.x, z

    def restart(self, z: Array) -> None:
        self.z = z
        self.x[...] = z


class DampedRun(Run):
    """Tracks the gradient if the loss is quadratic, so that the gap needs no product; else tracks Ax."""

    def __init__(self, problem: Problem, x0: Array, lipschitz: float | None, method: Damped) -> None:
        self._problem, self._judge = problem, Judge(problem)
        self._quadratic = problem.loss.quadratic
        self.assess_every_step = problem.term.iterative
        self._metric = self._diagonal_metric()
        image = problem.A.forward(x0) if norm(x0) else namespace(x0).zeros_like(problem.A.y)
        at = problem.evaluate(x0, image)
        self._image, self._gradient = at.image, at.gradient
        self._points, self._affine = _Track(x0), _Track(at.gradient if self._quadratic else at.image)
        self._control = Controller(method, self._first_lipschitz(at, lipschitz, method))
        self._spare = namespace(x0).empty_like(x0)
        self._k, self._at_rounding, self._curvature = 0, False, math.inf
        self._needs_subgradient = not self._judge.has_gap
        self._pull: Array = None  # The penalty's subgradient at z.

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._problem.A.products

    def _diagonal_metric(self) -> Array | None:
        """Steps scaled by the columns' norms, where the prox allows it and the norms differ."""
        squares = self._problem.column_squares
        if squares is None or not self._problem.term.separable or squares.max() < 4 * squares.min():
            return None
        return np.maximum(squares / squares.max(), 1e-30).astype(self._problem.A.zero.real.dtype)

    def _first_lipschitz(self, at: Evaluation, given: float | None, method: Damped) -> float:
        """The curvature along the gradient. A given ‖A‖² is only a cap, unless L may not fall."""
        A, bend = self._problem.A, self._problem.loss_curvature
        given = A.squared_norm or given
        known = not method.adaptive or (self._problem.term.iterative and A.squared_norm)
        if given and known and self._metric is None:
            return given * bend
        direction = at.gradient / norm(at.gradient) if norm(at.gradient) else A.random(A.zero)
        if self._metric is None:
            length = norm(direction)
        else:
            length, direction = norm(direction / self._metric**0.5), direction / self._metric
        measured = MARGIN * (norm(A.forward(direction / length)) ** 2 or 1.0)
        return bend * (max(min(measured, given), measured / MARGIN) if given else measured)

    def step(self) -> None:
        self._k += 1
        # Until a step is kept there is no answer: x0 may lie outside the penalty's domain.
        while not self._try_step() and self._k == 1:
            pass

    def _try_step(self) -> bool:
        problem, points, affine, control = self._problem, self._points, self._affine, self._control
        dual = None if self._quadratic else problem.loss.gradient(affine.x)
        gradient = affine.x if dual is None else problem.A.adjoint(dual)
        used = control.lipschitz
        step = 1 / used if self._metric is None else 1 / (used * self._metric)
        z = problem.term.prox(descend(self._spare, points.x, step, gradient), step, points.x)
        image = problem.A.forward(z)
        if dual is None:
            tracked = problem.evaluate(z, image).gradient
            bends = secants((points.x, z, points.z), (affine.x, tracked, affine.z))
        else:
            tracked, dual_z = image, problem.loss.gradient(image)
            bends = (*secants((affine.x, image, affine.z), (dual, dual_z, dual_z))[:2], 0.0)
        gg, dg, dd = self._lengths(z)
        seen = Secants(gg, dg, *bends)
        # Noise in the gradient, in units of the step: it comes from the point and from the gradient itself.
        noise = epsilon(z) * (control.highest * self._length(z) + self._dual_length(image)) / used
        reliable = math.sqrt(seen.gg) > 8 * noise
        keep, weights = control.review(seen, reliable)
        keep = keep if self._k > 1 else weights is not None
        self._at_rounding = math.sqrt(max(gg, dd)) <= 64 * noise  # Momentum can outrun tiny steps.
        if not keep:
            points.restart(points.z)
            affine.restart(affine.z)
            return False
        if self._needs_subgradient:
            self._pull = (points.x - z) / step - gradient
            self._curvature = seen.gHg / seen.gg if reliable else math.inf
        self._spare, self._image = points.z, image
        self._gradient = tracked if dual is None else None
        for track, value in ((points, z), (affine, tracked)):
            track.restart(value) if weights is None else track.advance(value, weights)
        return True

    def _lengths(self, z: Array) -> tuple[float, float, float]:
        points = self._points
        if self._metric is None:
            return secants((points.x, z, points.z), (points.x, z, points.z))
        g, move = points.x - z, z - points.z
        weighted = self._metric * g
        return inner(g, weighted), inner(move, weighted), inner(move, self._metric * move)

    def _length(self, z: Array) -> float:
        return norm(z) if self._metric is None else math.sqrt(inner(z, self._metric * z))

    def _dual_length(self, image: Array) -> float:
        """The size of the gradient if nothing in it cancelled."""
        problem = self._problem
        bulk = math.sqrt(2 * abs(problem.baseline)) + math.sqrt(problem.loss_curvature) * norm(image)
        return math.sqrt(self._control.highest) * bulk

    def answer(self) -> Array:
        return copy(self._points.z)

    def intercept(self) -> Any:
        return self._problem.intercept(self._image)

    def assess(self) -> Assessment:
        dual = self._problem.loss.gradient(self._image)
        if self._gradient is None:
            self._gradient = self._problem.A.adjoint(dual)
        at = Evaluation(self._image, dual, self._gradient)
        motion = Motion(
            self._k,
            lambda: self._pull + at.gradient,
            self._control.highest,
            self._at_rounding,
            self._curvature,
        )
        return self._judge.assess(self._points.z, at, motion)
