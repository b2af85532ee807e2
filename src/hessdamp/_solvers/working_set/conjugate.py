"""Newton's finish for an l1 problem without a Gram matrix: conjugate gradients on the support.

A coefficient that would pass through zero stops there, and the direction goes on without it: starting afresh
at each change of the support would lose most of the gain. No step raises the objective.
"""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array
from ..._jit import kernel
from .damped_loop import STEPS_PER_GAP, local_gap
from .shrinkage import Local

# Zeros enter only when their squared slope is this share of the others', so that they come in batches.
_ENTRY = 0.1
_SAFETY = 1e-12  # Curvature that keeps a step among dependent columns finite.


class ConjugateLoop:
    """Takes the arguments of `DampedLoop`, and has its attributes."""

    def __init__(self, x: Array, gradient: Array, metric: Array, penalty: Local) -> None:
        self.x, self.gradient, self.steps = x.copy(), gradient.copy(), 0
        self._metric, self._inverse, self.penalty = metric, 1 / metric, penalty
        self._direction, self._move, self._slope, self._old_slope = np.zeros((4, x.size))
        self._steepness = 0.0  # Of the last slope; zero starts afresh.

    def run(self, hessian: Callable[[Array], Array], most: int, target: float, loss: float) -> bool:
        """Use about `most` products, and say whether the working set's gap is below `target`."""
        x, gradient, direction, move = self.x, self.gradient, self._direction, self._move
        metric, ridge, costs = self._metric, self.penalty.ridge, self.penalty[:2]

        def curved(v: Array) -> Array:
            self.steps += 1
            return hessian(v) + ridge * v if ridge else hessian(v)

        last, turns = self.steps + most, 0
        while self.steps < last:
            if (
                turns % STEPS_PER_GAP == 0
                and local_gap(x, gradient, metric, *costs, None, None, loss) <= target
            ):
                return True
            turns += 1
            self._slope, self._old_slope = self._old_slope, self._slope
            self._steepness, descent = _turn(
                x, gradient, self._inverse, *costs, self._slope, self._old_slope, self._steepness, direction
            )
            if not descent > 0:
                return True
            change = curved(direction)
            length, clipped, still = _aim(x, metric, *costs, direction, change, descent, move)
            if clipped:
                bent = curved(move)
                if _fall(x, gradient, *costs, move, bent) > 0:
                    length, change = 1.0, bent
                else:
                    length, self._steepness = self._first_zero(length), 0.0
            _advance(x, gradient, move, length, change)
            if still:
                return True
        return False

    def _first_zero(self, length: float) -> float:
        """Shorten the move to where the first coefficient stops, and give that length."""
        stopped = np.flatnonzero((self._move == -self.x) & (self.x != 0))
        lengths = -self.x[stopped] / self._direction[stopped]
        length = float(lengths.min(initial=length))
        self._move[:] = length * self._direction
        reached = stopped[lengths <= length * (1 + 1e-14)]
        self._move[reached] = -self.x[reached]
        return length


@kernel
def _turn(
    x: Array,
    gradient: Array,
    inverse: Array,
    up: Array,
    down: Array,
    slope: Array,
    old_slope: Array,
    old_steepness: float,
    direction: Array,
) -> tuple[float, float]:
    """Set the least subgradient and Polak and Ribière's direction. Give the rates of descent along both."""
    inside = outside = 0.0
    for i in range(x.size):
        high, low = gradient[i] + up[i], gradient[i] - down[i]
        at_zero = high if high < 0 else low if low > 0 else 0.0
        value = high if x[i] > 0 else low if x[i] < 0 else at_zero
        slope[i], square = value, value * value * inverse[i]
        inside += square if x[i] != 0 else 0.0
        outside += square if x[i] == 0 else 0.0
    entry = 1.0 if outside >= _ENTRY * inside else 0.0
    steepness, overlap, carried = inside + entry * outside, 0.0, 0.0
    for i in range(x.size):
        value = slope[i] if x[i] != 0 else entry * slope[i]
        kept = direction[i] if x[i] != 0 else 0.0
        slope[i], direction[i] = value, kept
        overlap += value * old_slope[i] * inverse[i]
        carried += value * kept
    share = max(steepness - overlap, 0.0) / old_steepness if old_steepness else 0.0
    if share * carried > steepness / 2:
        share = 0.0
    for i in range(x.size):
        direction[i] = share * direction[i] - slope[i] * inverse[i]
    return steepness, steepness - share * carried


@kernel
def _aim(
    x: Array,
    metric: Array,
    up: Array,
    down: Array,
    direction: Array,
    change: Array,
    descent: float,
    move: Array,
) -> tuple[float, bool, bool]:
    """Set the move. Give its length, whether zero stopped a coefficient, and whether it is mere rounding."""
    curvature = squared = size = 0.0
    for i in range(x.size):
        curvature += direction[i] * change[i]
        squared += metric[i] * direction[i] * direction[i]
        size += metric[i] * x[i] * x[i]
    length, stopped = descent / (max(curvature, 0.0) + _SAFETY * squared), 0
    for i in range(x.size):
        step = length * direction[i]
        passes = ((x[i] > 0) & (x[i] + step < 0)) | ((x[i] < 0) & (x[i] + step > 0))
        passes &= up[i] + down[i] > 0
        move[i] = -x[i] if passes else step
        stopped += passes
    return length, stopped > 0, length * length * squared <= 1e-31 * size


@kernel
def _fall(x: Array, gradient: Array, up: Array, down: Array, move: Array, change: Array) -> float:
    total = 0.0
    for i in range(x.size):
        side = x[i] if x[i] != 0 else move[i]
        cost = up[i] if side > 0 else -down[i] if side < 0 else 0.0
        total -= move[i] * (gradient[i] + cost + change[i] / 2)
    return total


@kernel
def _advance(x: Array, gradient: Array, move: Array, length: float, change: Array) -> None:
    for i in range(x.size):
        x[i] += move[i]
        gradient[i] += length * change[i]
