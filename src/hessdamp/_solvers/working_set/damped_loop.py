"""The default method, compiled, for a quadratic plus a working set's penalty.

It takes the steps of `_methods.damped.Controller` in a diagonal metric; a test holds the two equal.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array
from ..._core.gap import shrunk_slack
from ..._jit import exact_subroutine, kernel
from ..._methods import damped
from .shrinkage import Local

_NO_GRAM = np.zeros((0, 0))
_SETTINGS = (
    damped.Damped.stride,
    damped.Damped.damping,
    damped.MARGIN,
    damped.RELAXATION,
    damped.SUFFICIENT_DECREASE,
)
STEPS_PER_GAP = 3
_shrunk_slack = exact_subroutine(shrunk_slack)


class DampedLoop:
    """Starts from x, where the smooth part, ridge included, has this gradient.

    Attributes:
        x, gradient: The answer so far, and the gradient there; later steps overwrite them.
    """

    def __init__(self, x: Array, gradient: Array, metric: Array, penalty: Local, lipschitz: float) -> None:
        # The answer, x_k, x_{k−1} and the candidate: each a point, followed by its gradient.
        self._states = np.empty((4, 2 * x.size))
        self._states[:, : x.size], self._states[:, x.size :] = x, gradient
        self.x, self.gradient = self._states[0].reshape(2, -1)
        self.penalty = penalty
        self._move, self._product = np.empty(x.size), self._states[3, x.size :]
        # L, the L of the step before, j, whether a candidate awaits its review, and the steps taken.
        self._memory = np.array([lipschitz, lipschitz, 0.0, 0.0, 0.0])
        groups = (
            (penalty.starts.astype(np.uint64), penalty.strengths) if penalty.strengths.size else (None, None)
        )
        start = self._states[0].copy()
        self._arguments = (metric, penalty.up, penalty.down, *groups, penalty.ridge, _SETTINGS, *self._states)
        self._arguments += (start, self._move, self._memory)

    @property
    def lipschitz(self) -> float:
        return float(self._memory[0])

    @property
    def steps(self) -> int:
        return int(self._memory[4])

    def run(self, hessian: Array | Callable[[Array], Array], most: int, target: float, loss: float) -> bool:
        """Take up to `most` steps, and say whether the working set's gap is below `target`."""
        if not callable(hessian):
            return bool(_iterate(hessian, most, target, loss, *self._arguments))
        for _ in range(most):
            if _iterate(_NO_GRAM, 1, target, loss, *self._arguments):
                return True
            self._product += hessian(self._move)
        return False


@kernel
def _iterate(
    gram: Array,
    most: int,
    target: float,
    loss: float,
    metric: Array,
    up: Array,
    down: Array,
    starts: Array,
    strengths: Array,
    ridge: float,
    settings: tuple[float, ...],
    best: Array,
    x: Array,
    old: Array,
    z: Array,
    start: Array,
    move: Array,
    memory: Array,
) -> bool:
    """Each round reviews the waiting candidate z and proposes the next.

    Without a Gram matrix the caller adds the Hessian times `move` to z's second half between rounds.
    """
    stride, damping, margin, relaxation, decrease = settings
    n = np.uint64(metric.size)
    for _ in range(most):
        if memory[3]:
            used, m = memory[0], memory[2] / (memory[2] + 3)
            gg = dg = curvature = fall = size = 0.0
            for i in range(n):
                g, d, change = x[i] - z[i], z[i] - best[i], x[n + i] - z[n + i]
                gg += metric[i] * g * g
                dg += metric[i] * g * d
                curvature += g * change
                fall += d * (change + (z[n + i] - best[n + i]) / 2)
                size += metric[i] * z[i] * z[i]
            fall -= used * dg
            still, wanted = gg <= 1e-31 * size, margin * curvature / (gg + 1e-300)
            if still and m == 0:
                return True
            if wanted <= used:
                wanted = (wanted if wanted > relaxation * used else relaxation * used) + 1e-300
            elif wanted <= margin * used:
                wanted = used
            on_new = (1 + (stride - 1 + damping) * m) * used / wanted
            on_old = damping * m * memory[1] / wanted
            memory[2] += 1
            memory[4] += 1
            restart = fall < decrease * used * gg or still
            if restart:
                wanted = margin * used if m == 0 and wanted < margin * used else wanted
                memory[2] = 0
            memory[0], memory[1], memory[3] = wanted, used, 0.0
            for i in range(n + n):
                here = x[i]
                kept = z[i] if fall > 0 else best[i]
                ahead = here + m * (here - old[i]) + on_new * (kept - here) + on_old * (old[i] - best[i])
                best[i] = kept
                x[i] = kept if restart else ahead
                old[i] = here

            due = restart or memory[4] % STEPS_PER_GAP == 0
            if due and local_gap(best[:n], best[n:], metric, up, down, starts, strengths, loss) <= target:
                return True

        lipschitz = memory[0]
        for i in range(n):
            step = 1 / (lipschitz * metric[i])
            v, high, low = x[i] - step * x[n + i], step * up[i], -step * down[i]
            z[i] = v - (high if v > high else low if v < low else v)
        if strengths is not None:
            for block in range(strengths.size):
                length = 0.0
                for i in range(starts[block], starts[block + 1]):
                    length += z[i] * z[i]
                length, threshold = math.sqrt(length), strengths[block] / (lipschitz * metric[starts[block]])
                for i in range(starts[block], starts[block + 1]):
                    z[i] *= 1 - threshold / length if length > threshold else 0.0
        for i in range(n):
            move[i] = z[i] - start[i]
            z[n + i] = start[n + i] + ridge * move[i]
        memory[3] = 1
        for j in range(n if gram.size else n - n):
            factor = move[j]
            if factor != 0:
                for i in range(n):
                    z[n + i] += factor * gram[j, i]
    return False


@kernel
def local_gap(
    x: Array,
    gradient: Array,
    metric: Array,
    up: Array,
    down: Array,
    starts: Array,
    strengths: Array,
    loss: float,
) -> float:
    """The gap as if the working set were all. Unpenalised coefficients add a guess of their own."""
    penalty = paired = loose = strength = 0.0
    score, first, last = 1.0, np.uint64(0), np.uint64(x.size)
    for block in range(1 if strengths is None else strengths.size):
        if strengths is not None:
            strength, first, last = strengths[block], starts[block], starts[block + 1]
        length = excess = 0.0
        for i in range(first, last):
            value, g = x[i], gradient[i]
            cost = up[i] if g < 0 else down[i]
            penalty += abs(value) * (up[i] if value > 0 else down[i] if value < 0 else 0.0)
            if strength + cost == 0:
                loose += abs(g * value) + g * g / metric[i]
                continue
            paired += g * value
            if strength == 0 and abs(g) > score * cost:
                score = abs(g) / cost
            if strengths is not None:
                length += value * value
                excess += max(abs(g) - cost, 0.0) * max(abs(g) - cost, 0.0)
        if strengths is not None and strength:
            penalty += strength * math.sqrt(length)
            score = max(score, math.sqrt(excess) / strength)
    scale = 1 / score
    return loss * (1 - scale) * (1 - scale) + _shrunk_slack(penalty, 0.0, paired, scale) + loose
