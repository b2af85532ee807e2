"""½‖Ax − y‖² + TV(x) + rest(x) for a real operator of known norm, in little memory.

It is the damped scheme with the fixed step 1/‖A‖², so it needs no secants and keeps two arrays where
`DampedRun` keeps nine. One step is a block of iterations, after which a rise of the objective restarts it.
"""

import math

import numpy as np

from ..._core.arrays import Array, epsilon
from ..._core.jit import kernel
from ..._core.run import Assessment, Run
from ..._core.vectors import descend, secants
from ..._methods.damped import Damped
from ..._penalties.variation.denoiser import Measure
from ..._penalties.variation.iterative import MOST_INNER_STEPS, IterativeTV, warm_tau
from ..._problem.judge import Stall, TVError
from ...operators import Operator

_FEWEST_INNER_STEPS = 6
_LONGEST_BLOCK = 4
_ERROR_PER_SQUARED_STEP = 0.6
_FRICTION = 5  # The momentum is j/(j + this); with an inexact prox that is a little faster than 3.


class DeblurRun(Run):
    assess_every_step = True
    default_max_iter = 10_000

    def __init__(self, A: Operator, y: Array, term: IterativeTV, x0: Array) -> None:
        assert A.norm
        self._A, self._y, self._step = A, y, 1 / A.norm**2
        self._denoiser = term.denoiser(y)
        self._x, self._memory = x0, np.zeros_like(x0)  # What the last x and z add to the next x.
        self._zero_to_rounding = epsilon(y) ** 1.5 * float(np.einsum("i,i", y.ravel(), y.ravel())) / 2
        self._k = self._j = 0
        self._inner_steps = _FEWEST_INNER_STEPS
        self._error, self._stall = TVError(caution=0.002), Stall()  # It starts near the answer.
        self._z: Array = None
        self._seen = Assessment(math.inf)

    def step(self) -> None:
        for _ in range(min(self._k // 10, _LONGEST_BLOCK - 1)):
            self._approach_prox()
            self._extrapolate(self._denoiser.point())
        self._approach_prox()
        found = self._denoiser.measure()
        moved = _squared_distance(self._x, found.x)
        at_rounding = self._adapt_inner_steps(found, _ERROR_PER_SQUARED_STEP * moved)
        self._denoiser.unload()
        self.products += 1
        objective = _squared_distance(self._A._forward(found.x), self._y) / 2 + found.penalty / self._step
        if objective > (self._seen.objective or 0.0):
            self._j, self._x[...], self._memory[...] = 0, found.x, 0
        else:
            self._extrapolate(found.x)
        self._z = found.x
        error = self._error(
            self._k, found.x, objective, math.sqrt(moved) / self._step, found.gap / self._step
        )
        residual = error / objective if objective else 0.0
        stalled = self._stall(self._k, error, at_rounding)
        self._seen = Assessment(objective, None, residual, objective <= self._zero_to_rounding, stalled)

    def _approach_prox(self) -> None:
        self._denoiser.unload()
        v = self._A._forward(self._x)
        v -= self._y
        v = self._A._adjoint(v)
        self._denoiser.load(descend(v, self._x, self._step, v), self._step, warm_tau(self._inner_steps))
        self._denoiser.advance(self._inner_steps)
        self._k, self.products = self._k + 1, self.products + 2

    def _adapt_inner_steps(self, found: Measure, target: float) -> bool:
        """Steer the prox's gap towards the target, and say whether rounding prevents that."""
        if found.gap <= target:
            if found.gap < target / 2:
                self._inner_steps = max(_FEWEST_INNER_STEPS, self._inner_steps * 4 // 5)
            return False
        if found.gap <= 2 * found.rounding:
            self._denoiser.unload()
            return self._y.dtype == np.float32 or not self._denoiser.widen()
        growth = min(max((found.gap / target) ** 0.4, 1.2), 2.0) if target else 2.0
        self._inner_steps = min(math.ceil(self._inner_steps * growth), MOST_INNER_STEPS)
        return False

    def _extrapolate(self, z: Array) -> None:
        stride, damping = Damped.stride, Damped.damping
        m, following = (j / (j + _FRICTION) for j in (self._j, self._j + 1))
        weights = (1 + (stride - 1 + damping) * m, following, damping * following)
        _advance(self._x.reshape(-1), self._memory.reshape(-1), z.reshape(-1), *map(z.dtype.type, weights))
        self._j += 1

    def answer(self) -> Array:
        return self._z

    def assess(self) -> Assessment:
        return self._seen


def _squared_distance(a: Array, b: Array) -> float:
    return secants((a, b, b), (a, b, b))[0]


@kernel
def _advance(x: Array, memory: Array, z: Array, push: float, following: float, damp: float) -> None:
    """x + m (x − x_old) + push (z − x) + damp (x_old − z_old), with the old terms gathered in `memory`."""
    for i in range(x.size):
        step = z[i] - x[i]
        move = memory[i] + push * step
        memory[i] = following * move - damp * step
        x[i] += move
