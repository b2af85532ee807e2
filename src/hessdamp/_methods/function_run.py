"""A method at work on a user's function, and the rule that says how close it is."""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, copy, epsilon, inner, norm
from .._core.driver import warn_user
from .._core.function import Function
from .._core.run import Assessment, Run
from .base import PaperMethod
from .checked import checked
from .inner_prox import with_prox

_FEWEST_STEPS = 5  # Before these, secants say too little about the distance left.


class _Mark(NamedTuple):
    k: int
    x: Array
    gradient: Array


class FunctionRun(Run):
    """With a modulus μ the gap is ‖subgradient‖²/(2μ). Otherwise the error is estimated from convexity."""

    assess_every_step = True

    def __init__(self, f: Function, x0: Array, method: PaperMethod) -> None:
        method._review(f)
        f = checked(f)
        self._f, self._method, self._x0 = with_prox(f) if method._smoothing(f) else f, method, x0
        # A true gradient judges best: the envelope's is only as good as the prox, which may be computed.
        self._smooth = f if f.grad else method._smooth(self._f)
        assert self._smooth.grad is not None
        self._grad = self._smooth.grad
        gradient = self._grad(x0)
        first = None if self._smooth.value is None else self._smooth.value(x0)
        for name, figure in (("gradient", norm(gradient)), ("value", first or 0.0)):
            if not math.isfinite(figure):
                raise ValueError(f"f's {name} at x0 is {figure}; start where the function is finite")
        self._first_value, self._first_slope = abs(first or 0.0), norm(gradient) or math.inf
        self._modulus = f.strong_convexity
        self._older = self._newer = _Mark(0, x0, gradient)
        self._iterates = method._iterate(self._f, x0)
        self._k, self._lowest_slope, self._lowest_at = 0, math.inf, 0

    def step(self) -> None:
        self._iterate = next(self._iterates)
        self._k += 1

    def answer(self) -> Array:
        x = self._method._answer(self._f, self._iterate)
        return np.array(x) if isinstance(x, np.generic) else copy(x)  # Arithmetic turns 0-d into a scalar.

    def assess(self) -> Assessment:
        x, eps = self._iterate.x, epsilon(self._x0)
        if not math.isfinite(norm(x) + norm(self._iterate.gradient)):
            return Assessment(math.nan)
        answer = self._method._answer(self._f, self._iterate)
        objective = None if self._f.value is None else self._f.value(answer)
        exact = self._modulus or answer is not x  # Else the gradient that the step took is close enough.
        x = answer if self._f.grad else x
        now = _Mark(self._k, x, self._grad(x) if exact else self._iterate.gradient)
        if now.k > 1.25 * self._newer.k:
            self._older, self._newer = self._newer, now
        slope, reach = norm(now.gradient), max(norm(x), norm(x - self._x0))
        if slope < self._lowest_slope:
            self._lowest_slope, self._lowest_at = slope, now.k
        distance = self._distance(now, slope, reach)
        settled = distance <= eps**0.75 * reach
        negligible = objective is not None and self._is_zero(abs(objective), slope, distance, reach)
        stuck = norm(x - self._older.x) <= eps**0.75 * reach and now.k > 2 * self._lowest_at + 100
        if self._modulus and self._modulus_is_plausible(now, reach):
            if objective is not None:
                # The envelope's gradient loses the digits that x and its prox share.
                blur = 0.0 if self._f.grad else 4 * eps * norm(x) * (self._smooth.lipschitz or 0.0)
                gap = (slope + blur) ** 2 / (2 * self._modulus) * (1 + math.sqrt(eps))
                return Assessment(objective, gap + 4 * eps * abs(objective), 0.0, negligible, stuck)
            distance = slope / self._modulus
        if slope == 0:
            residual = 0.0
        elif objective is None or objective == self._first_value == 0:
            residual = max(distance / (reach or 1e-300), 0.0 if settled else slope / self._first_slope)
        else:  # The error is at most ‖gradient‖·‖x − x*‖.
            residual = slope * (distance if settled else max(distance, reach)) / (abs(objective) or 1e-300)
        return Assessment(objective, None, residual, negligible, stuck)

    def _is_zero(self, size: float, slope: float, distance: float, reach: float) -> bool:
        """Whether the optimum is zero and has been reached; no relative tolerance can tell that."""
        eps = epsilon(self._x0)
        if distance <= eps**0.75 * reach:  # x has settled, and cancellation in f may leave this much.
            curvature = max(self._smooth.lipschitz or 0.0, slope / distance if distance else 0.0)
            return size <= 16 * eps * max(self._first_value, curvature * norm(self._iterate.x) ** 2)
        # A steep start dwarfs any optimum, so x must be close too, and the value within reach of zero.
        close = distance <= min(eps**0.3, 1e-3) * reach and size <= 100 * slope * distance
        return close and size <= eps**1.125 * self._first_value

    def _distance(self, now: _Mark, slope: float, reach: float) -> float:
        """A guess of ‖x − x*‖: where the secant over the last part of the run would reach a zero gradient."""
        if slope == 0:
            return 0.0
        if now.k < _FEWEST_STEPS:
            return math.inf
        move, change = norm(now.x - self._older.x), norm(now.gradient - self._older.gradient)
        eps = epsilon(now.x)
        if move > 100 * eps * reach:
            return move * max(slope / change, 0.01) if change else math.inf
        # x is at rest. Either it has arrived, or the step is too short to move it: look along the gradient.
        move = math.sqrt(eps) * reach
        change = norm(self._grad(now.x - (move / slope) * now.gradient) - now.gradient)
        return move * slope / change if change > 0 else math.inf

    def _modulus_is_plausible(self, now: _Mark, reach: float) -> bool:
        move = now.x - self._older.x
        if norm(move) > epsilon(move) ** 0.4 * reach:
            curvature = inner(move, now.gradient - self._older.gradient) / inner(move, move)
            if curvature < 0.9 * (self._smooth.strong_convexity or 0.0):
                warn_user(
                    f"strong_convexity is too high: the run met a curvature of {curvature:.3g}. "
                    "No gap is reported."
                )
                self._modulus = None
        return self._modulus is not None
