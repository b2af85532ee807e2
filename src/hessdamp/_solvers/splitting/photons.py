"""Photon counts behind a non-negative operator, with TV: relaxed primal-dual steps, each of its own length.

The loss's curvature is about 1/x, so one step length cannot suit both a star and the sky. For any sizes s > 0
and any shares a, b > 0, Pock and Chambolle's (2011) argument allows

    τ = s / (a·A*1 + b·|D|*1),    σ = a / As  for the loss's dual,    σ = b / |D|s  for the field.

s follows x, and the shares follow the distances that the duals go. Those rules are measured, not proved.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy

from ..._core.arrays import Array, Factors, Values, along, double, inner, is_complex
from ..._core.piecewise import Piecewise
from ..._native import photons as native
from ..._penalties.variation.differences import divergence, gradient
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.smoothing import Roughness, roughness_of
from .guess import Guess, Task, Tuning
from .iteration import BLOCK, RELAXATION
from .polish import polished

_NAME = "photons"
_FEWEST_ENTRIES = 1024
_MOST_ITERATIONS = 500  # ADMM does better on what is left after them, which crosses wide regions.
_GROWTH, _LONGEST_STEP = 0.3, 6 * BLOCK  # A step takes that share of the iterations done.
_FLOOR = 0.2  # Added to the sizes.
_BALANCE = np.array([1.5, 1.2])  # Of the loss's and the field's share, beside the ratio of distances.
_STIFF_BOUNDS = 0.03  # A certificate does better if it moves their dual less readily than the steps would.
_FIRST_POLISH = 16  # Rounds. Fewer seldom meet the target, and a check of them costs more than they save.
State = tuple[Array, Array, Array]


class Photons:
    """In single precision where that is safe, and in units in which x, Ax and the counts are about 1."""

    def __init__(self, form: LiftedProblem, loss: Piecewise, roughness: Roughness, factors: Factors) -> None:
        self._form, self._roughness, self._factors, self._A = form, roughness, factors, form.data.narrow.A
        self._real = self._A.zero.dtype.type
        rows = self._A.forward(np.ones_like(self._A.zero))
        self._gain, self._unit = 1 / float(rows.mean()), float(np.mean(loss.mass) / np.mean(loss.upper))
        self._x_unit = self._unit * self._gain
        fields = loss.centre / self._unit, loss.lower, loss.upper, loss.mass / self._unit
        self._table = np.array([np.broadcast_to(field, rows.size) for field in fields], self._real)
        self._bounds = np.divide(roughness.bounds, self._x_unit).clip(-1e30, 1e30).astype(self._real)
        self._lam, self._reach = roughness.norms.lam * self._gain, 2 * sum(factors.values())
        self._shares = np.array([0.5, 2 * self._lam])
        self._columns = np.maximum(self._adjoint(np.ones_like(self._table[0])), 0)
        self._u = np.zeros(rows.size, self._real)
        self._p = np.zeros((len(factors), *self._columns.shape), self._real)

    def _forward(self, x: Array) -> Array:
        return self._gain * self._A.forward(x).reshape(-1)

    def _adjoint(self, u: Array) -> Array:
        return self._gain * self._A.adjoint(u.reshape(self._A.zero_image.shape))

    def _first_point(self, w: Array) -> Array:
        """Without a start, one step of Richardson and Lucy's from a constant."""
        if w.any():
            return (w / self._x_unit).astype(self._real).reshape(self._columns.shape)
        ratios = self._table[3] / np.maximum(self._forward(np.ones_like(self._columns)), 1e-6)
        return self._adjoint(ratios) / np.maximum(self._adjoint(self._table[2]), 1e-6)

    def guesses(self, task: Task) -> Iterator[Guess]:
        form, done, metric = self._form, 0, Loose(self._form)
        self._x = np.ascontiguousarray(self._first_point(task.w).clip(*self._bounds), self._real)
        if task.duals:
            self._u[:] = task.duals[0].clip(*self._table[1:3])
            self._p[:] = self._gain * task.duals[self._roughness.place].reshape(self._p.shape)
        if shares := task.settings_of(_NAME):
            self._shares = np.array(shares)
        while done < _MOST_ITERATIONS:
            count = min(max(BLOCK, int(_GROWTH * done)), _LONGEST_STEP)
            self._set_steps()
            start = self._state()
            for _ in range(count - 1):
                self._iterate(RELAXATION)
            last = self._state()
            self._iterate(1.0)  # So that it ends feasible.
            done += count
            # The gap goes like the root of the residual, and the objective like the number of counts.
            error = math.sqrt(self._unit * sum(self._squares(last)) * float(self._table[2].sum())) / 2
            if not 0 < error < math.inf:
                return
            duals = self._duals(metric)
            polish = partial(polished, form, duals, None, 1.0, first=_FIRST_POLISH)
            w, tuning = self._x_unit * double(self._x).reshape(-1), Tuning(_NAME, self._shares.tolist())
            yield Guess(w, duals, error, False, polish, count // BLOCK, tuning=tuning)
            self._rebalance(start)

    def _state(self) -> State:
        return self._x.copy(), self._u.copy(), self._p.copy()

    def _set_steps(self) -> None:
        widths = [float(axis in self._factors) for axis in range(self._x.ndim)]
        sizes = scipy.ndimage.gaussian_filter(np.maximum(self._x, 0), widths, truncate=2) + _FLOOR
        spans = np.full_like(sizes, _FLOOR * min(self._factors.values()))
        for axis, factor in self._factors.items():
            here, ahead = along(axis, slice(-1)), along(axis, slice(1, None))
            np.maximum(spans[here], factor * (sizes[here] + sizes[ahead]), out=spans[here])
        on_loss, on_field = self._shares.tolist()
        self._sizes = sizes
        steps = (
            sizes / (on_loss * self._columns + on_field * self._reach),
            on_loss / np.maximum(self._forward(sizes), 1e-3 * _FLOOR),
            on_field / spans,
        )
        self._steps = [np.ascontiguousarray(step, self._real) for step in steps]

    def _slope(self) -> Array:
        slope = self._adjoint(self._u)
        slope -= divergence(list(self._p), self._factors)
        return np.ascontiguousarray(slope, self._real)

    def _iterate(self, relaxation: float) -> None:
        tau, on_loss, on_field = (step.reshape(-1) for step in self._steps)
        bar, (lower, upper) = self._slope(), self._bounds
        native.descend(self._x.reshape(-1), bar.reshape(-1), tau, lower, upper, relaxation)
        native.ascend_loss(self._u, self._flat(self._forward(bar)), on_loss, self._table, relaxation)
        jumps = [self._flat(part) for part in gradient(bar, self._factors)]
        p, isotropic = self._p.reshape(len(jumps), -1), self._roughness.norms.isotropic
        native.ascend_field(p, jumps, on_field, self._lam, isotropic, relaxation)

    def _flat(self, values: Array) -> Array:
        return np.ascontiguousarray(values, self._real).reshape(-1)

    def _squares(self, before: State) -> list[float]:
        """Of the moves since then, in the metric of the steps."""
        moves = (now - then for now, then in zip((self._x, self._u, self._p), before, strict=True))
        return [inner(move, move / step) for move, step in zip(moves, self._steps, strict=True)]

    def _rebalance(self, start: State) -> None:
        """Halfway to the shares at which each dual would have gone about as far as x."""
        move = (self._x - start[0]) ** 2 / self._sizes
        primal = np.array([inner(move, self._columns), self._reach * float(move.sum())])
        dual = self._shares * self._squares(start)[1:]
        if (primal > 0).all() and (dual > 0).all():
            self._shares *= np.sqrt(_BALANCE * np.sqrt(dual / primal) / self._shares).clip(0.1, 10)

    def _duals(self, metric: Loose) -> Duals:
        """With the usual steps as weights. The bounds take up what is left where they hold."""
        form, place, unit = self._form, self._roughness.place, self._gain * self._x_unit
        tau, on_loss, on_field = (float(np.exp(np.log(step).mean())) for step in self._steps)
        values = [np.zeros(part.size) for part in form.parts]
        weights: list[Values] = [_STIFF_BOUNDS / (tau * unit)] * len(values)
        values[0], weights[0] = self._u.astype(float), on_loss / self._unit
        values[place], weights[place] = double(self._p).reshape(-1) / self._gain, on_field / unit
        if form.home:
            slope, (lower, upper) = self._slope(), self._bounds
            held = ((self._x <= lower) & (slope > 0)) | ((self._x >= upper) & (slope < 0))
            values[form.home] = double(slope * held).reshape(-1) / -self._gain
        return Duals(values, weights, metric)


def method_for(form: LiftedProblem) -> Callable[[Task], Iterator[Guess]] | None:
    link = form.loss.links[0]
    if form.size < _FEWEST_ENTRIES or form.loss.loss.floor is None or is_complex(link.like):
        return None
    if not ((roughness := roughness_of(form)) and (pieces := form.loss.piecewise)):
        return None
    steps, norms = form.parts[roughness.place].links[0].structure.differences, roughness.norms
    if not steps or len(steps.factors) < 2 or steps.periodic or norms.huber or norms.coupled is not None:
        return None
    if not (norms.lam and np.any(pieces[0].mass)):
        return None
    # A few points show whether A has negative entries.
    image = link.forward((np.random.default_rng(0).random(form.size) < 0.02) * 1.0)
    if not (image.max() > 0 and image.min() >= -1e-6 * image.max()):
        return None
    factors = {axis: square**0.5 for axis, square in steps.factors.items()}
    return lambda task: Photons(task.form, pieces[0], roughness, factors).guesses(task)
