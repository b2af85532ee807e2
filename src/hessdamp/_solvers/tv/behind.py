"""loss(Ax) + TV(x) + rest(x) for images behind any operator, in little memory. The curvature must be bounded.

It is the damped scheme with a fixed step, so it needs no secants. Where A*A falls steeply with the frequency,
as in tomography, it goes on in a metric that follows that fall. One step is a block of iterations, after
which a rise of the objective restarts it. They are in single precision until rounding shows.
"""

import math
from collections.abc import Iterator

from ..._core.arrays import Array, epsilon, inner, is_single, size
from ..._core.vectors import secants
from ..._linalg.krylov import conjugate_gradients
from ..._losses.huber import HuberLoss
from ..._methods.damped import MARGIN, Damped, Track
from ..._penalties.term import Near
from ..._penalties.variation.base import DualField
from ..._penalties.variation.iterative import denoiser_for, is_compiled
from ..._problem.dual_search import FEWEST_ENTRIES, DualSearch, jump_curvature
from ..._problem.problem import Problem
from ..base import Request, Solver
from .on_demand import OnDemandRun
from .proxes import MetricStep, PlainStep

_ERROR_PER_SQUARED_STEP = 0.25
_FRICTION = 6  # The momentum is j/(j + this); with an inexact prox that is a little faster than 3.
_START_STEPS, _START_SHARE, _START_FLOOR = 30, 0.005, 0.1
_GAP_PER_ERROR = 6.0
_UNNOTICED = 0.01  # The share of the target that an inexact prox may cost.
_TIE = 1.0  # The weight of the metric's rounds, in units of lam over the mean jump.
# How much longer the steps must become to pay for those rounds: beside a small blur, and otherwise.
_GAIN_OVER_BLUR, _GAIN = 60.0, 6.0
_FEWEST_SWEEPS_BESIDE_BLUR, _FEWEST_SWEEPS = 8, 24  # Of the prox, which costs little beside most products.


class BehindRun(OnDemandRun):
    default_max_iter, patience = 10_000, 10

    def __init__(self, problem: Problem, request: Request) -> None:
        data, self._tol = problem.data, request.tol
        self._work = data.narrow
        super().__init__(problem, request.x0, data.narrow.A.gain * problem.loss.usual_curvature)
        self._history: list[float] = []
        if request.x0 is None and not data.A.has_small_blur:
            self._z = self._fitted_start()
        self._begin(
            request.duals.fitting(self._z, self._form) if isinstance(request.duals, DualField) else None
        )

    def _fitted_start(self) -> Array:
        """A few conjugate-gradient steps on the loss alone, which outlying eigenvalues do not slow."""
        A, loss = self._work.A, self._work.loss
        precondition = self._problem.data.metric(self._form.axes).solver(self._highest * _START_FLOOR)
        pulled = A.adjoint(loss.y if loss.weights is None else loss.weights * loss.y)
        most = 2 if A.is_level else _START_STEPS
        x = conjugate_gradients(lambda v: A.normal(v, loss.weights), precondition, pulled, _START_SHARE, most)
        return self._form.rest.clip(x.astype(self._A.zero.dtype))

    def _begin(self, field: list[Array] | None) -> None:
        zero = self._work.A.zero
        form = Problem(self._work, self._problem.penalty).term.variation
        assert form is not None
        self._step = PlainStep(
            denoiser_for(zero, form),
            self._highest,
            _FEWEST_SWEEPS_BESIDE_BLUR if self._A.has_small_blur else _FEWEST_SWEEPS,
        )
        self._points, self._j = Track(self._z.astype(zero.dtype, copy=False)), 0
        A, loss = self._work.A, self._work.loss
        is_plain = A.quick_normal and loss.quadratic and loss.weights is None
        self._back_projection = A.adjoint(loss.y) if is_plain else None
        if field:
            self._step.denoiser.start_from(field)

    def step(self) -> None:
        denoiser = self._step.denoiser
        for _ in range(min(1 + self._k // 8, self._step.longest_block - 1)):
            self._iterate()
            self._extrapolate(denoiser.point())
        self._iterate()
        found, curvature = denoiser.measure(), self._step.curvature
        denoiser.unload()
        moved = secants(*[(self._points.x, found.x, found.x)] * 2)[0]
        enough = _UNNOTICED * self._tol * (self._seen.objective or 0.0) / curvature if self._history else 0.0
        at_rounding = self._step.adapt(found, max(_ERROR_PER_SQUARED_STEP * moved, enough))
        seen = self._settle(found.x.astype(self._A.zero.dtype, copy=False), found.penalty * curvature)
        assert seen.objective is not None and self._seen.objective is not None
        if seen.objective > self._seen.objective:
            self._restart(found.x)
        else:
            self._extrapolate(found.x)
        self._history.append(min(seen.objective, self._seen.objective))
        fall = (
            self._history[-2 - len(self._history) // 4] - self._history[-1]
            if len(self._history) > 2
            else math.inf
        )
        error = fall / 2 + seen.objective - self._history[-1]
        is_coarse = max(self._tol * seen.objective, error) < 4 * seen.rounding * epsilon(found.x) / epsilon(
            self._z
        )
        if (at_rounding or (is_coarse and self._work is not self._problem.data)) and self.sharpen():
            at_rounding = False
        self._seen = seen._replace(first_order=_GAP_PER_ERROR * error, at_rounding=at_rounding)
        self._choose_step()

    def _gradient(self, x: Array) -> Array:
        A, weights = self._work.A, self._work.loss.weights
        if self._back_projection is not None:
            return A.normal(x) - self._back_projection
        residual = A.forward(x)
        if not self._work.loss.quadratic:
            return A.adjoint(self._work.loss.gradient(residual))
        residual -= self._work.loss.y
        if weights is not None:
            residual *= weights
        return A.adjoint(residual)

    def _iterate(self) -> None:
        self._step.denoiser.unload()
        self._step.take(self._points.x, self._gradient(self._points.x))
        self._k += 1

    def _extrapolate(self, z: Array) -> None:
        self._points.advance(z, Damped().weights(self._j / (self._j + _FRICTION)))
        self._j += 1

    def _restart(self, z: Array) -> None:
        """The curvature is only estimated, and a rise may show that it is too low."""
        step, move = self._step, z - self._points.x
        image, weights = self._work.A.forward(move), self._work.loss.weights
        needed = inner(image, image if weights is None else weights * image)
        if isinstance(step, MetricStep):
            if needed > (allowed := step.metric.energy(move)) > 0:
                step.metric.raise_by(MARGIN * needed / allowed)
                step.retune(step.curvature)
        elif needed > 1.001 * step.curvature * (square := inner(move, move)) > 0:
            step.curvature = MARGIN * needed / square
        self._j = 0
        self._points.advance(z, None)

    def _choose_step(self) -> None:
        z, step = self._points.z, self._step
        variation = self._seen.penalty - self._form.rest.value(self._z, inside=True)
        tie = _TIE * jump_curvature(variation, self._form.lam, size(z), self._highest)
        if isinstance(step, MetricStep):
            if not 0.7 < tie / step.curvature < 1.4:
                step.retune(math.sqrt(tie * step.curvature))
            return
        gain = _GAIN_OVER_BLUR if self._A.has_small_blur else _GAIN
        if not (self._k >= 4 and self._highest > gain * tie):  # Spare the products that the metric costs.
            return
        metric = self._problem.data.metric(self._form.axes)
        if self._highest > gain * metric.usual(tie):
            self._step, self._j = MetricStep(step.denoiser, tie, metric, z), 0
            self._points.advance(z, None)

    def sharpen(self) -> bool:
        if self._work is self._problem.data:
            return not is_single(self._z) and self._step.denoiser.widen()
        self._work = self._problem.data
        self._begin(self._step.denoiser.dual_field())
        return True

    def duals(self) -> DualField:
        return DualField(self._step.denoiser.dual_field)

    def _dual_field(self) -> list[Array]:
        """Beside a small blur a few steps mend what the certificate does to it, so memory is saved."""
        field = self._step.denoiser.dual_field()
        return field if self._A.has_small_blur else [part.copy() for part in field]

    def _guesses(self, near: Near) -> Iterator[tuple[Array, Near]]:
        search = DualSearch.of(self._problem.data, self._problem.term)
        assert search is not None
        return search.guesses(lambda: self._residual(self._z), near, self._seen.penalty)


def _applies(problem: Problem) -> bool:
    A, form, data = problem.A, problem.term.variation, problem.data
    if not (form and is_compiled(A.zero, form) and size(A.zero) >= FEWEST_ENTRIES) or A.is_distributed:
        return False
    # Those two are functions of the residual whose curvature is at most their weight.
    is_like_a_square = problem.loss.quadratic or issubclass(data.family.kind, HuberLoss)
    return (
        A.matrix is None and A.mask is None and not A.is_identity and is_like_a_square and not data.intercept
    )


SOLVER = Solver("tv behind an operator", _applies, BehindRun)
