"""TGV of images by the compiled sweeps of `stencil`: directly, or as the inexact prox behind an operator.

Behind an operator it is the accelerated proximal gradient method with gradient restarts (O'Donoghue and
Candès 2015). Each prox is a fixed number of sweeps that go on from the last. That it converges so is
measured, and not proved; the gap vouches for the answer, and ADMM takes over from a run that falls short.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np

from ..._core.arrays import Array, double, inner, is_complex
from ..._core.piecewise import Piecewise
from ..._core.strips import Strips
from ..._core.vectors import real_view
from ..._methods.damped import MARGIN
from ..._native.stencils import sweep_generalised
from ..._penalties.term import FieldShape
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem, Point
from ..._problem.lifted.links import shaped
from ..._problem.lifted.loose import generalised_parts
from ..._problem.lifted.parts import TermPart
from ..._problem.lifted.second_order import SecondOrder, SecondOrderSearch
from ..._problem.lifted.smoothing import loss_on_entries, range_of
from .guess import Guess, Task, Tuning
from .stencil import Stencil, suits_sweeps

# Once the excess of the dual field is removed, the gap of photographs is about this share of what it was.
_GAP_PER_EXCESS = 0.02
_NAME = "TGV behind an operator"
# The next six were chosen on super-resolution, deblurring and MRI of two photographs of about 100² pixels.
_SIGMA = 3.5  # Over the mean jump. Low weights did best at 5, and high ones at 2.5.
_FEWEST_SWEEPS, _MOST_SWEEPS = 20, 200  # Of a prox. With 10, its errors build up.
_PULL = 6.0  # Between those, the sweeps are this multiple of σ·softness.
_DEEPENING = 2.0  # Their growth whenever the objective rises,
_DEEPEST = 20.0  # and the most that they grow by, before ADMM takes over.
_FRICTION = 4  # The momentum is j/(j + this).
_GAP_PER_FALL = 2.0  # The gap, beside the objective's fall over the last third of the run.
_SWEEPS_IN_A_BLOCK, _MOST_ITERATIONS = 160, 3000
_FINEST_TOL = 1e-6  # Of a run that single precision is worth beginning.
_MOST_IMAGES, _LONGEST_SIDE = 16, 2048  # The search keeps three images of planes for each, and dense modes.


class _Generalised(Stencil):
    def __init__(
        self, form: LiftedProblem, loss: Piecewise, axes: list[int], span: tuple[float, float], w: Array
    ) -> None:
        self._lam, second = (
            cast(FieldShape, cast(TermPart, part).term.field_shape).lam for part in form.parts[1:]
        )
        super().__init__(form, loss, axes, None, span, self._lam)
        image, self._height = self._packed((w[form.x] - self._low) / self._span), self._shape[axes[0]]
        self._x, self._bar, self._p = (np.zeros((count, *image.shape[1:]), np.float32) for count in (3, 3, 5))
        self._x[0], self._strips = image[0], Strips(image.shape[1], self._x.size)
        self._ratio, self._second = second / self._lam, self._p[2:]
        self._field = SecondOrder(self._second, self._height, self._ratio)

    def _sweep(self, sigma: float, relaxations: Array, ranges: Array) -> None:
        # The field is smoother than x, so its steps are a quarter as long. Together they keep ‖K‖ below 1.
        sigma /= math.sqrt(8)
        tau = 0.83 / (8 * sigma)
        sweep_generalised(
            *self._arrays(),
            relaxations,
            ranges,
            height=self._height,
            tau=tau,
            field_tau=tau / 4,
            sigma=sigma,
            second_sigma=4 * sigma,
            ratio=self._ratio,
        )

    def _resume(self, w: Array, duals: list[Array]) -> None:
        self._x[1:] = self._packed_each(w[self._form.x.stop :], 1 / self._span).reshape(self._x[1:].shape)
        self._p[:] = self._packed_each(np.concatenate(duals[1:]), 1 / self._lam).reshape(self._p.shape)

    def _expected_gap(self, task: Task) -> float:
        self._second = self._p[2:]
        if (share := _GAP_PER_EXCESS * self._field.excess(self._second)) > 2 * task.tol:
            return math.inf if task.scale == math.inf else share * task.scale
        self._second = self._field.shortened(self._second, task.tol / 8)
        return 0.0

    def _current(self) -> tuple[Array, dict[int, Array]]:
        w = self._unpacked(self._x, self._span)
        w[self._form.x] += self._low
        return w, {1: self._unpacked(self._p[:2], self._lam), 2: self._unpacked(self._second, self._lam)}


class _Behind(_Generalised):
    """The loss of its sweeps is the model L/2 ‖x − centre‖², whose centre each iteration moves."""

    def __init__(self, task: Task, axes: list[int]) -> None:
        form, self._axes = task.form, tuple(axes)
        self._data, self._work = form.data, form.data.narrow
        self._lipschitz = self._work.A.gain * self._data.loss.usual_curvature
        w, guess = task.w.copy(), self._back_projection()
        w[form.x] = w[form.x] if w.any() else guess
        low, high = float(min(guess.min(), w[form.x].min())), float(max(guess.max(), w[form.x].max()))
        model = Piecewise(w[form.x], -math.inf, math.inf, 1 / self._lipschitz)
        super().__init__(form, model, axes, (low, high if high > low else low + 1), w)
        self._search = SecondOrderSearch(self._data, self._axes, self._ratio)
        self._older, self._since_restart = self._x[0].copy(), 0
        if task.duals:
            self._resume(task.w, task.duals)

    def _back_projection(self) -> Array:
        """The multiple of A*y whose image is nearest to y."""
        A, loss = self._data.A, self._data.loss
        pull = -A.adjoint(loss.gradient(np.zeros_like(A.zero_image)))
        return pull.reshape(-1) * (
            inner(pull, pull) / (inner(pull, A.normal(pull, loss.weights)) or math.inf)
        )

    def _image(self, layer: Array, shift: float) -> Array:
        x = self._unpacked(layer[None], self._span) + shift
        return x.reshape(self._shape).astype(self._work.A.zero.dtype)

    def _iterate(self, sigma: float, sweeps: int) -> None:
        x, j = self._x[0], self._since_restart
        ahead = x + np.float32(j / (j + _FRICTION)) * (x - self._older)
        gradient = self._work.evaluate(self._image(ahead, self._low)).gradient
        self._centre[0] = ahead - self._packed(gradient / (self._lipschitz * self._span))[0]
        self._older[:], x[:] = x, ahead
        self._advance(sigma, sweeps)
        self._since_restart = 0 if inner(ahead - x, x - self._older) > 0 else j + 1

    def _check_step(self) -> None:
        """The curvature is only estimated. A rise of the objective may show that it is too low."""
        move = self._image(self._x[0] - self._older, 0.0)
        curvature = inner(move, self._work.A.normal(move, self._work.loss.weights)) / (
            inner(move, move) or 1.0
        )
        if curvature > self._lipschitz:
            self._table[2] *= self._lipschitz / (MARGIN * curvature)
            self._lipschitz, self._since_restart = MARGIN * curvature, 0

    def _mean_jump(self) -> float:
        """In working units."""
        images = self._x[0].reshape(-1, self._height, self._x.shape[-1])
        jumps = np.hypot(np.diff(images, axis=1)[:, :, :-1], np.diff(images, axis=2)[:, :-1])
        return max(float(jumps.mean()), 1e-4)

    def guesses(self, task: Task) -> Iterator[Guess]:
        form, objectives, done, depth = self._form, [], 0, 1.0
        while done < _MOST_ITERATIONS and depth < _DEEPEST:
            # The sweeps pull x to the centre at a rate of about 1/(σ·softness).
            sigma = _SIGMA / self._mean_jump()
            sweeps = round(
                depth * min(max(_PULL * sigma * float(self._table[2, 0, 0]), _FEWEST_SWEEPS), _MOST_SWEEPS)
            )
            count = max(_SWEEPS_IN_A_BLOCK // sweeps, done // 8, 2)
            for _ in range(count):
                self._iterate(sigma, sweeps)
            done += count
            guess = self._guess(0.0, Tuning(_NAME, None))
            point = form.at(guess.w)
            guess.duals.values[0] = form.loss.gradient(point.images[0])
            objectives.append(sum(point.values))
            if len(objectives) > 1 and not objectives[-1] <= objectives[-2]:
                self._check_step()
                depth, self._since_restart = depth * _DEEPENING, 0
            recent = objectives[-2 - len(objectives) // 3 :]
            fall = max(recent) - min(recent) if len(recent) > 1 else math.inf
            if (
                not math.isfinite(objectives[-1])
                or fall < _FINEST_TOL / 10 * objectives[-1] > task.tol * task.scale
            ):
                return
            polish = partial(self._polished, guess.duals)
            yield guess._replace(error=_GAP_PER_FALL * fall or math.ulp(0.0), polish=polish, rounds=count)

    def _polished(self, duals: Duals, point: Point, target: float) -> Iterator[Duals]:
        form, lam = self._form, self._lam
        u = shaped(duals.values[0], self._data.A.zero_image) / lam
        balance, enough = lam / (self._span * self._mean_jump()), target / (sum(point.values[1:]) + target)
        for of_loss, q in self._search.guesses(u, self._p[2:], balance, enough):
            second = self._unpacked(q, lam)
            first = -form.parts[2].links[0].adjoint(second)
            yield duals._replace(values=[lam * real_view(double(of_loss)), first, second])


def method_for(form: LiftedProblem) -> Callable[[Task], Iterator[Guess]] | None:
    if not (suits_sweeps(form) and len(form.parts) == 3 and generalised_parts(form)):
        return None
    link = form.parts[1].links[0]
    assert link.structure.differences
    axes, shape = list(link.structure.differences.factors), link.like.shape
    if list(link.structure.differences.factors.values()) != [1, 1] or is_complex(link.like):
        return None
    if loss := loss_on_entries(form):
        span = range_of(loss)
        return (
            (lambda task: _Generalised(task.form, loss, axes, span, task.w).guesses(task))
            if span[0] < span[1]
            else None
        )
    sides = [shape[axis] for axis in axes]
    fits = 3 <= min(sides) <= max(sides) <= _LONGEST_SIDE and link.width <= _MOST_IMAGES * math.prod(sides)
    if fits and form.data.family.kind.quadratic and len(form.loss.links) == 1 and form.data.A.matrix is None:
        return lambda task: _Behind(task, axes).guesses(task)
    return None
