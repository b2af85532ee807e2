"""The default method, compiled, for a quadratic plus a working set's penalty.

It takes the steps of `_methods.damped.Controller` in a diagonal metric; a test holds the two equal.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ..._jit import kernel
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


class DampedLoop:
    """Starts from x, where the smooth part, ridge included, has this gradient.

    Attributes:
        x, gradient: The answer so far, and the gradient there; later steps overwrite them.
    """

    def __init__(self, x: Array, gradient: Array, metric: Array, penalty: Local, lipschitz: float) -> None:
        self._metric, self._penalty = metric, penalty
        # Points, then their gradients: the answer, x_k, x_{k−1}, the candidate, the start. Then the move.
        self._work = np.empty((11, x.size))
        self._work[:5], self._work[5:10] = x, gradient
        self.x, self.gradient = self._work[0], self._work[5]
        # L, the L of the step before, j, whether a candidate awaits its review, and the steps taken.
        self._memory = np.array([lipschitz, lipschitz, 0.0, 0.0, 0.0])

    @property
    def lipschitz(self) -> float:
        return float(self._memory[0])

    @property
    def steps(self) -> int:
        return int(self._memory[4])

    def run(self, hessian: Array | Callable[[Array], Array], most: int, target: float, loss: float) -> bool:
        """Take up to `most` steps, and say whether the working set's gap, for this loss, is below `target`."""
        arguments = (target, loss, self._metric, *self._penalty, _SETTINGS, self._work, self._memory)
        if not callable(hessian):
            return bool(_iterate(hessian, most, *arguments))
        for _ in range(most + 1):
            if _iterate(_NO_GRAM, 1, *arguments):
                return True
            self._work[8] = hessian(self._work[10])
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
    work: Array,
    memory: Array,
) -> bool:
    """Each round reviews the waiting candidate and proposes the next.

    Without a Gram matrix the caller puts the Hessian times the move into row 8 between rounds.
    """
    stride, damping, margin, relaxation, decrease = settings
    n = metric.size
    for _ in range(most):
        if memory[3]:
            used = memory[0]
            gg = dg = curvature = fall = size = 0.0
            for i in range(n):
                work[8, i] += work[9, i] + ridge * work[10, i]
                g, d, change = work[1, i] - work[3, i], work[3, i] - work[0, i], work[6, i] - work[8, i]
                gg += metric[i] * g * g
                dg += metric[i] * g * d
                curvature += g * change
                fall += d * (change + (work[8, i] - work[5, i]) / 2)
                size += metric[i] * work[3, i] * work[3, i]
            if gg <= 1e-31 * size and memory[2] == 0:
                return True
            fall -= used * dg
            wanted = margin * curvature / (gg + 1e-300)
            if wanted > margin * used:
                memory[0] = wanted
            elif wanted < used:
                memory[0] = max(relaxation * used, wanted, 1e-12)
            m = memory[2] / (memory[2] + 3)
            push, pull = (
                (1 + (stride - 1 + damping) * m) * used / memory[0],
                damping * m * memory[1] / memory[0],
            )
            memory[2] += 1
            memory[4] += 1
            if fall < decrease * used * gg or gg <= 1e-31 * size:
                if m == 0:
                    memory[0] = max(memory[0], margin * used)
                memory[2] = 0
            else:
                memory[1] = used
            for row in range(0, 10, 5):
                for i in range(n):
                    z_old, x, x_old, z = work[row, i], work[row + 1, i], work[row + 2, i], work[row + 3, i]
                    z = z if fall > 0 else z_old
                    ahead = x + m * (x - x_old) + push * (z - x) + pull * (x_old - z_old)
                    work[row, i], work[row + 1, i], work[row + 2, i] = z, ahead if memory[2] else z, x
            memory[3] = 0

            # The gap as if the working set were all. Unpenalised coefficients add a guess of their own.
            penalty = paired = loose = 0.0
            pressure = 1.0
            for block in range(max(strengths.size, 1)):
                strength = strengths[block] if strengths.size else 0.0
                length = excess = 0.0
                for i in range(starts[block], starts[block + 1] if strengths.size else n):
                    z, g = work[0, i], work[5, i]
                    cost = up[i] if g < 0 else down[i]
                    penalty += up[i] * z if z > 0 else -down[i] * z if z < 0 else 0.0
                    length += z * z
                    if strength + cost == 0:
                        loose += abs(g * z) + g * g / metric[i]
                    else:
                        paired += g * z
                        if abs(g) > cost:
                            excess += (abs(g) - cost) * (abs(g) - cost)
                            if strength == 0 and abs(g) > pressure * cost:
                                pressure = abs(g) / cost
                if strength:
                    penalty += strength * math.sqrt(length)
                    pressure = max(pressure, math.sqrt(excess) / strength)
            if penalty + paired / pressure + loose + loss * (1 - 1 / pressure) * (1 - 1 / pressure) <= target:
                return True

        for i in range(n):
            step = 1 / (memory[0] * metric[i])
            v = work[1, i] - step * work[6, i]
            work[3, i] = (
                v - step * up[i] if v > step * up[i] else v + step * down[i] if v < -step * down[i] else 0.0
            )
        for block in range(strengths.size):
            length = 0.0
            for i in range(starts[block], starts[block + 1]):
                length += work[3, i] * work[3, i]
            length, threshold = math.sqrt(length), strengths[block] / (memory[0] * metric[starts[block]])
            for i in range(starts[block], starts[block + 1]):
                work[3, i] *= 1 - threshold / length if length > threshold else 0.0
        for i in range(n):
            work[10, i], work[8, i] = work[3, i] - work[4, i], 0.0
        memory[3] = 1
        for j in range(n if gram.size else 0):
            move = work[10, j]
            if move != 0:
                for i in range(n):
                    work[8, i] += move * gram[j, i]
    return False
