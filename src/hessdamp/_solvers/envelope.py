"""A method of the paper at work on the envelope, whose gradient is x − T(x)."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, copy, epsilon, inner, norm
from .._core.function import Function
from .._core.run import Assessment, Run
from .._methods.base import Method
from .._penalties.squared_l2 import split_ridge
from .._problem.judge import Judge, Motion
from .._problem.problem import Problem


class _Sample(NamedTuple):
    x: Array
    gradient: Array  # Of the smooth part.
    z: Array  # T(x)


class EnvelopeRun(Run):
    """T(x) = prox(x − ∇f(x)/L, 1/L). If the steps prove L too small, the method starts again with more."""

    def __init__(self, problem: Problem, x0: Array, lipschitz: float | None, method: Method) -> None:
        self._problem, self._method, self._judge = problem, method, Judge(problem)
        if lipschitz and problem.term.iterative:  # Without a gap, far too short steps would pass for the end.
            lipschitz = min(lipschitz, 10 * (problem.A.squared_norm or problem.A.estimate_squared_norm()))
        squared_norm = lipschitz or problem.A.squared_norm or problem.A.estimate_squared_norm() or 1.0
        self._k, self._image = 0, None
        self._latest: _Sample
        self._start(x0, squared_norm * problem.loss_curvature)
        method._review(self._envelope)

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._problem.A.products

    def _start(self, x0: Array, lipschitz: float) -> None:
        self._lipschitz = self._proved = lipschitz
        self._samples: deque[_Sample] = deque(maxlen=2)
        # Strong convexity on either side makes T a contraction, and so the envelope strongly convex.
        ridge = split_ridge(self._problem.term)[1]
        least = self._problem.least_curvature() if self._method._needs_modulus else 0.0
        modulus = min((ridge + least) / (lipschitz + ridge), 1.0)
        self._envelope = Function(
            grad=lambda x: x - self._sample(x).z, lipschitz=1.0, strong_convexity=modulus
        )
        self._iterates = self._method._iterate(self._envelope, x0)

    def _sample(self, x: Array) -> _Sample:
        for known in self._samples:
            if known.x is x:
                return known
        if not math.isfinite(norm(x)):
            return _Sample(x, x, x)
        point = np.ascontiguousarray(x) if isinstance(x, np.ndarray) else x
        gradient, step = self._problem.evaluate(point).gradient, 1 / self._lipschitz
        if self._samples:
            self._watch_curvature(x - self._samples[-1].x, gradient - self._samples[-1].gradient, x)
        z = self._problem.term.prox(point - step * gradient, step, point)
        self._samples.append(_Sample(x, gradient, z))
        return self._samples[-1]

    def _watch_curvature(self, move: Array, change: Array, x: Array) -> None:
        if norm(move) > 1e4 * self._noise(x):
            self._proved = max(self._proved, norm(change) / norm(move))

    def _noise(self, x: Array) -> float:
        return epsilon(x) * (norm(x) + math.sqrt(2 * abs(self._problem.baseline) / self._lipschitz))

    def step(self) -> None:
        if self._proved > 1.01 * self._lipschitz:
            estimate = self._problem.A.estimate_squared_norm() * self._problem.loss_curvature
            self._start(self._latest.z, max(1.1 * self._proved, estimate))
        with np.errstate(over="ignore", invalid="ignore"):  # Settings outside the theorem may diverge.
            self._latest = self._sample(next(self._iterates).probe)
        self._k += 1

    def answer(self) -> Array:
        return copy(self._latest.z)

    def intercept(self) -> Any:
        return self._problem.intercept(self._image)

    def assess(self) -> Assessment:
        x, gradient, z = self._latest
        with np.errstate(over="ignore", invalid="ignore"):
            self._image = self._problem.A.forward(z) if math.isfinite(norm(z)) else self._problem.A.y
            if not math.isfinite(norm(z) + norm(self._image)):
                return Assessment(math.nan)
            at, g = self._problem.evaluate(z, self._image), x - z
            at_rounding = norm(g) <= 64 * self._noise(z)
            curvature = math.inf if at_rounding else inner(g, gradient - at.gradient) / inner(g, g)
            lipschitz = self._lipschitz
            motion = Motion(
                self._k, lambda: lipschitz * g - gradient + at.gradient, self._proved, at_rounding, curvature
            )
            return self._judge.assess(z, at, motion)
