"""A method of the paper at work on the envelope, whose gradient is x − T(x)."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array, copy, epsilon, inner, norm
from .._core.run import Assessment, Run
from .._methods.base import scheme_of
from .._penalties.function import Function
from .._penalties.term import Near
from .._problem.data_term import DataTerm
from .._problem.problem import Motion, Problem
from .base import Request, Solver
from .single import LARGE


class _Sample(NamedTuple):
    x: Array
    gradient: Array  # Of the smooth part.
    z: Array  # T(x)


class EnvelopeRun(Run):
    """T(x) = prox(x − ∇f(x)/L, 1/L). If the steps prove L too small, the method starts again with more."""

    def __init__(self, problem: Problem, request: Request) -> None:
        method, lipschitz = scheme_of(request.method), request.lipschitz
        x0 = copy(problem.A.zero) if request.x0 is None else request.x0
        self._problem, self._method, self.solver = problem, method, method.name
        self.defers_gap, self._k = problem.certificate.has_costly, 0
        self.caution = 0.01 if problem.term.iterative else 1.0
        if lipschitz and problem.term.iterative:  # Without a gap, far too short steps would pass for the end.
            lipschitz = min(lipschitz, 10 * (problem.A.squared_norm or problem.A.estimate_squared_norm()))
        squared_norm = lipschitz or problem.A.squared_norm or problem.A.estimate_squared_norm() or 1.0
        self._image, self._gain = problem.A.zero_image, squared_norm
        self._latest: _Sample
        self._start(x0, squared_norm * problem.loss.usual_curvature)
        method.review(self._envelope)

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._problem.A.products

    def _start(self, x0: Array, lipschitz: float) -> None:
        self._lipschitz = self._proved = lipschitz
        self._samples: deque[_Sample] = deque(maxlen=2)
        # Strong convexity on either side makes T a contraction, and so the envelope strongly convex.
        ridge = self._problem.term.ridge
        least = _least_curvature(self._problem.data) if self._method.needs_modulus else 0.0
        modulus = min((ridge + least) / (lipschitz + ridge), 1.0)
        self._envelope = Function(
            grad=lambda x: x - self._sample(x).z, lipschitz=1.0, strong_convexity=modulus
        )
        self._iterates = self._method.iterate(self._envelope, x0)

    def _sample(self, x: Array) -> _Sample:
        for known in self._samples:
            if known.x is x:
                return known
        if not math.isfinite(norm(x)):
            return _Sample(x, x, x)
        point = np.ascontiguousarray(x) if isinstance(x, np.ndarray) else x
        gradient, step = self._problem.data.evaluate(point).gradient, 1 / self._lipschitz
        if self._samples:
            self._watch_curvature(x - self._samples[-1].x, gradient - self._samples[-1].gradient, x)
        z = self._problem.term.prox(point - step * gradient, step, point)
        self._samples.append(_Sample(x, gradient, z))
        return self._samples[-1]

    def _watch_curvature(self, move: Array, change: Array, x: Array) -> None:
        if norm(move) > 1e4 * self._noise(x):
            self._proved = max(self._proved, norm(change) / norm(move))

    def _noise(self, x: Array) -> float:
        return epsilon(x) * (norm(x) + math.sqrt(2 * self._problem.data.baseline / self._lipschitz))

    def step(self) -> None:
        if self._proved > 1.01 * self._lipschitz:
            estimate = self._problem.A.estimate_squared_norm() * self._problem.loss.usual_curvature
            self._start(self._latest.z, max(1.1 * self._proved, estimate))
        with np.errstate(over="ignore", invalid="ignore"):  # Settings outside the theorem may diverge.
            self._latest = self._sample(next(self._iterates).probe)
        self._k += 1

    def answer(self) -> Array:
        return copy(self._latest.z)

    def intercept(self) -> Any:
        return self._problem.data.intercept_at(self._image, self._latest.z)

    def assess(self) -> Assessment:
        x, gradient, z = self._latest
        with np.errstate(over="ignore", invalid="ignore"):
            self._image = self._problem.A.forward(z) if math.isfinite(norm(z)) else self._problem.A.zero_image
            if not math.isfinite(norm(z) + norm(self._image)):
                return Assessment(math.nan)
            at, g = self._problem.data.evaluate(z, self._image), x - z
            at_rounding = norm(g) <= 64 * self._noise(z)
            curvature = math.inf if at_rounding else inner(g, gradient - at.gradient) / inner(g, g)
            lipschitz, data = self._lipschitz, self._problem.data
            gain = self._proved / data.loss.usual_curvature if data.loss.max_curvature else self._gain
            squares = None if data.A.matrix is None else data.entry_squares
            motion = Motion(
                lambda: lipschitz * g - gradient + at.gradient,
                self._proved,
                gain,
                at_rounding,
                curvature,
                squares,
            )
            self._at, self._seen = at, self._problem.assess(z, at, motion)
            return self._seen

    def duals(self) -> Array:
        return self._at.gradient

    def challenge(self) -> float:
        return self._problem.challenge(self._latest.z, 1 / self._proved)

    def certify(self, target: float) -> float:
        return self._problem.certify(self._at, self._seen, Near(self._latest.z, steps=self._k), target)


def _least_curvature(data: DataTerm) -> float:
    """The strong convexity of the data term, where it is cheap to find; else 0."""
    A = data.A
    if not data.loss.quadratic or data.intercept or data.loss.weights is not None:
        return 0.0
    if A.matrix is None or A.matrix.shape[1] > min(A.matrix.shape[0], 2000):
        return float(A.is_identity)
    gram = A.matrix.conj().T @ A.matrix
    values = np.linalg.eigvalsh(gram if A.is_dense else gram.toarray())
    return float(values[0]) if values[0] > 100 * epsilon(A.zero_image) * values[-1] else 0.0


SOLVER = Solver("envelope", lambda problem: True, EnvelopeRun, takes_method=True, single_from=LARGE)
