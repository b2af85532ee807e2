"""A method at work on a user's function, and the rule that says how close it is."""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, copy, epsilon, inner, norm
from .._core.challenge import lowest_nearby
from .._core.gap import Slacks, duality_gap
from .._core.rounding import allowance, displacement
from .._core.run import Assessment, Run
from .._core.warn import warn_user
from .._penalties.function import Function
from .checked import checked
from .inner_prox import with_prox
from .iterate import Scheme

_FEWEST_STEPS = 5  # Before these, secants say too little about the distance left.


class _Mark(NamedTuple):
    k: int
    x: Array
    gradient: Array


class FunctionRun(Run):
    """With a modulus μ the gap is ‖subgradient‖²/(2μ). Otherwise the error is estimated from convexity."""

    assess_every_step = True
    patience = 100

    def __init__(self, f: Function, x0: Array, method: Scheme) -> None:
        method.review(f)
        f = checked(f)
        self._f = with_prox(f) if method.smoothing(f) else f
        self._method = method
        self._x0 = x0
        # A true gradient judges best: the envelope's is only as good as the prox, which may be computed.
        self._smooth = f if f.grad else method.smooth(self._f)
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
        self._iterates = method.iterate(self._f, x0)
        self._k, self.solver = 0, method.name

    def step(self) -> None:
        self._iterate = next(self._iterates)
        self._k += 1

    def _answer(self) -> Array:
        x, smoothing = self._iterate.x, self._method.smoothing(self._f)
        return x if smoothing is None or self._f.prox is None else self._f.prox(x, smoothing)

    def answer(self) -> Array:
        x = self._answer()
        return np.array(x) if isinstance(x, np.generic) else copy(x)  # Arithmetic turns 0-d into a scalar.

    def assess(self) -> Assessment:
        x, eps = self._iterate.x, epsilon(self._x0)
        if not math.isfinite(norm(x) + norm(self._iterate.gradient)):
            return Assessment(math.nan)
        answer = self._answer()
        objective = None if self._f.value is None else self._f.value(answer)
        exact = self._modulus or answer is not x  # Else the gradient that the step took is close enough.
        x = answer if self._f.grad else x
        now = _Mark(self._k, x, self._grad(x) if exact else self._iterate.gradient)
        if now.k > 1.25 * self._newer.k:
            self._older, self._newer = self._newer, now
        slope, radius = norm(now.gradient), max(norm(x), norm(x - self._x0))
        distance = self._distance(now, slope, radius)
        settled = distance <= eps**0.75 * radius
        is_zero = objective is not None and self._is_zero(abs(objective), slope, distance, radius)
        stuck = norm(x - self._older.x) <= eps**0.75 * radius
        if self._modulus and self._modulus_is_plausible(now, radius):
            if objective is not None:
                # The envelope's gradient loses the digits that x and its prox share.
                lost = (
                    0.0 if self._f.grad else 2 * displacement(norm(x), eps) * (self._smooth.lipschitz or 0.0)
                )
                # With the dual point zero the slack is f(x) − min f, which strong convexity bounds.
                slacks = Slacks((slope + lost) ** 2 / (2 * self._modulus) * (1 + math.sqrt(eps)), 0.0)
                gap = duality_gap(objective, [slacks], allowance(objective, eps), floor=-math.inf)
                return Assessment(objective, gap, at_rounding=stuck, is_zero=is_zero)
            distance = slope / self._modulus
        seen = Assessment(objective, first_order=0.0, at_rounding=stuck, is_zero=is_zero)
        if slope == 0:
            return seen
        if objective is None or objective == self._first_value == 0:
            relative = max(distance / (radius or 1e-300), 0.0 if settled else slope / self._first_slope)
            return seen._replace(first_order=relative, scale=1.0)
        return seen._replace(first_order=slope * (distance if settled else max(distance, radius)))

    def challenge(self) -> float:
        assert self._smooth.value is not None
        try:
            return lowest_nearby(self._smooth.value, self._grad, self._iterate.x)
        except (ValueError, ArithmeticError):  # The function refuses a point outside its domain.
            return math.inf

    def _is_zero(self, size: float, slope: float, distance: float, radius: float) -> bool:
        """Whether the optimum is zero and has been reached; no relative tolerance can tell that."""
        eps = epsilon(self._x0)
        if distance <= eps**0.75 * radius:  # x has settled, and cancellation in f may leave this much.
            curvature = max(self._smooth.lipschitz or 0.0, slope / distance if distance else 0.0)
            return size <= 16 * eps * max(self._first_value, curvature * norm(self._iterate.x) ** 2)
        # A steep start dwarfs any optimum, so x must be close too, and the value within reach of zero.
        close = distance <= min(eps**0.3, 1e-3) * radius and size <= 100 * slope * distance
        return close and size <= eps**1.125 * self._first_value

    def _distance(self, now: _Mark, slope: float, radius: float) -> float:
        """A guess of ‖x − x*‖: where the secant over the last part of the run would reach a zero gradient."""
        if slope == 0:
            return 0.0
        if now.k < _FEWEST_STEPS:
            return math.inf
        move, change = norm(now.x - self._older.x), norm(now.gradient - self._older.gradient)
        eps = epsilon(now.x)
        if move > 100 * eps * radius:
            return move * max(slope / change, 0.01) if change else math.inf
        # x is at rest. Either it has arrived, or the step is too short to move it: look along the gradient.
        move = math.sqrt(eps) * radius
        change = norm(self._grad(now.x - (move / slope) * now.gradient) - now.gradient)
        return move * slope / change if change > 0 else math.inf

    def _modulus_is_plausible(self, now: _Mark, radius: float) -> bool:
        move = now.x - self._older.x
        if norm(move) > epsilon(move) ** 0.4 * radius:
            curvature = inner(move, now.gradient - self._older.gradient) / inner(move, move)
            if curvature < 0.9 * (self._smooth.strong_convexity or 0.0):
                warn_user(
                    f"strong_convexity is too high: the run met a curvature of {curvature:.3g}. "
                    "No gap is reported."
                )
                self._modulus = None
        return self._modulus is not None
