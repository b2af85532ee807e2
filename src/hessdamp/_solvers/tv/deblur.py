"""½‖Ax − y‖² + TV(x) + rest(x) for a real blur, in little memory.

It is the damped scheme with the fixed step 1/‖A‖², so it needs no secants and keeps three arrays where
`DampedRun` keeps nine. One step is a block of iterations, after which a rise of the objective restarts it.
"""

import math

import numpy as np

from ..._core.arrays import Array, spread
from ..._core.gap import unnoticed
from ..._core.vectors import descend, secants
from ..._methods.damped import Damped, Track
from ..._penalties.variation.denoiser import Measure
from ..._penalties.variation.iterative import MOST_INNER_STEPS, denoiser_for, warm_tau
from ..._problem.problem import Problem
from ..base import Request, Solver
from .blurred import BlurredRun

_FEWEST_INNER_STEPS = 6
_LONGEST_BLOCK = 4
_ERROR_PER_SQUARED_STEP = 0.6
_FRICTION = 5  # The momentum is j/(j + this); with an inexact prox that is a little faster than 3.


class DeblurRun(BlurredRun):
    default_max_iter, patience = 10_000, 10
    caution = 0.002  # It starts near the answer.

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(problem, request.x0)
        self._step, self._denoiser = 1 / self._blur.norm**2, denoiser_for(self._A.zero, self._form)
        self._tol = request.tol
        self._points, self._j, self._inner_steps = Track(self._z), 0, _FEWEST_INNER_STEPS

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._A.products

    def step(self) -> None:
        for _ in range(min(self._k // 10, _LONGEST_BLOCK - 1)):
            self._approach_prox()
            self._extrapolate(self._denoiser.point())
        self._approach_prox()
        found = self._denoiser.measure()
        moved = _squared_distance(self._points.x, found.x)
        enough = self._step * unnoticed(self._tol, self._seen.objective or 0.0) if self._k > 1 else 0.0
        at_rounding = self._adapt_inner_steps(found, max(_ERROR_PER_SQUARED_STEP * moved, enough))
        self._denoiser.unload()
        seen = self._settle(found.x, found.penalty / self._step)
        if (seen.objective or 0.0) > (self._seen.objective or 0.0):
            self._j = 0
            self._points.advance(found.x, None)
        else:
            self._extrapolate(found.x)
        first_order = math.sqrt(moved) / self._step * spread(found.x)
        self._seen = seen._replace(
            first_order=first_order, prox_error=found.gap / self._step, at_rounding=at_rounding
        )

    def _approach_prox(self) -> None:
        self._denoiser.unload()
        v = self._A.forward(self._points.x)
        v -= self._A.y
        v = self._A.adjoint(v)
        self._denoiser.load(
            descend(v, self._points.x, self._step, v), self._step, warm_tau(self._inner_steps)
        )
        self._denoiser.advance(self._inner_steps)
        self._k += 1

    def _adapt_inner_steps(self, found: Measure, target: float) -> bool:
        """Steer the prox's gap towards the target, and say whether rounding prevents that."""
        if found.gap <= target:
            if found.gap < target / 2:
                self._inner_steps = max(_FEWEST_INNER_STEPS, self._inner_steps * 4 // 5)
            return False
        if found.gap <= 2 * found.rounding:
            self._denoiser.unload()
            return self._A.y.dtype == np.float32 or not self._denoiser.widen()
        growth = min(max((found.gap / target) ** 0.4, 1.2), 2.0) if target else 2.0
        self._inner_steps = min(math.ceil(self._inner_steps * growth), MOST_INNER_STEPS)
        return False

    def _extrapolate(self, z: Array) -> None:
        self._points.advance(z, Damped().weights(self._j / (self._j + _FRICTION)))
        self._j += 1

    def _dual_field(self) -> list[Array]:
        """Not a copy, to save memory: what the certificate makes of it starts the next prox as well."""
        return self._denoiser.dual_field()


def _squared_distance(a: Array, b: Array) -> float:
    return secants((a, b, b), (a, b, b))[0]


def _applies(problem: Problem) -> bool:
    A, term = problem.A, problem.term
    return bool(
        A.blur and term.variation and term.iterative and problem.data.is_plain and A.y.dtype.kind == "f"
    )


SOLVER = Solver("tv deblurring", _applies, DeblurRun, needs_finish=True)
