"""The primal-dual iteration for ½‖x − v‖² + step·(lam·TV(x) + rest(x)), apart from how arrays are stored."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Factors

# A shorter extrapolation than Chambolle and Pock's allows a longer step: with fixed steps their iteration
# converges for θ > 1/2 and στ‖D‖² < 4/(1 + 2θ). Our steps vary, so it is the gap that vouches for the answer.
EXTRAPOLATION = 0.55
_STEP_PRODUCT = 1.9


class Measure(NamedTuple):
    x: Array
    objective: float
    gap: float
    rounding: float  # The part of the gap that rounding in x alone accounts for.
    penalty: float = 0.0  # The part of the objective that is not ½‖x − v‖².


class Denoiser(ABC):
    """Holds the dual field, scaled to the unit ball, from one problem to the next."""

    cost: float  # Of an iteration on a small problem, in steps of the default method.
    takes_field = False  # It has `start_from`.
    relevels = False  # `best_measure` improves on the iterate.

    def __init__(self, lam: float, isotropic: bool, factors: Factors) -> None:
        self.lam, self.isotropic, self.factors = lam, isotropic, factors
        self.count = 0  # Iterations since `load`.
        self.tau = 1.0

    def load(self, v: Array, step: float, tau: float) -> None:
        """Start on a new v, which must stay unchanged meanwhile, from the x that the dual field implies."""
        self.count, self.tau = 0, tau
        self._load(v, step)

    def resume(self, field: Iterable[Array], v: Array, step: float) -> None:
        """Load v with the field of an earlier problem. The nearer that is to solving this one, the shorter
        the first step: a run from nothing has τ of about the 0.4th power of its relative gap.
        """
        self.start_from(field)
        self.load(v, step, 1.0)
        found = self.measure()
        self.tau = min(max(found.gap / (found.objective or 1.0), 1e-8) ** 0.4, 1.0)

    def advance(self, iterations: int) -> None:
        taus = np.empty(iterations + 1)
        for k in range(iterations):
            taus[k] = self.tau
            self.tau = self._next_tau(self.count + k)
        taus[-1] = self.tau
        self._iterate(*self._steps(taus))
        self.count += iterations

    def _steps(self, taus: Array) -> tuple[Array, Array]:
        """The primal and dual steps. Each dual step goes with the next primal one."""
        return taus[:-1], _STEP_PRODUCT / (4 * sum(f * f for f in self.factors.values()) * taus[1:])

    def _next_tau(self, k: int) -> float:
        # Measured: the longer the run, the more slowly the primal step should fall.
        convexity = 0.4 / (1 + k / 300) ** 0.4
        return self.tau / math.sqrt(1 + 2 * convexity * self.tau)

    def iterations_to(self, gap: float, target: float, most: int) -> int:
        """How many more iterations to run before measuring again; the gap falls as a power of the count."""
        factor = (gap / target) ** (0.24 if self.relevels else 0.38) if gap < 1e3 * target else math.inf
        return int(min(max(self.count * min(factor - 1, 1.0) + 2, 4), most))

    def gap_beside(self, distance: float) -> float:
        """A gap at which the error is small beside this distance. It bounds half the error's square."""
        return distance**2 / 2

    def is_too_narrow(self) -> bool:
        """Whether the primal step has become so short that single precision rounds much of it away."""
        return self.tau < 3e-4

    def widen(self) -> bool:
        """Go on in double precision, and say whether that is a change."""
        return False

    def start_from(self, field: Iterable[Array]) -> None:
        """Take over another denoiser's dual field."""
        raise NotImplementedError

    def unload(self) -> None:  # noqa: B027
        """Free what the next `load` does not need."""

    def point(self) -> Array:
        """The current x, in new memory."""
        return self.measure().x

    def best_measure(self) -> Measure:
        """`measure`, for an x that more work has made of the current one."""
        return self.measure()

    @abstractmethod
    def measure(self) -> Measure:
        """The current x, in new memory, with its objective and a true bound on its error."""

    @abstractmethod
    def dual_field(self) -> list[Array]:
        """One array of x's shape for each axis. Writing to it may change where the next `load` starts."""

    @abstractmethod
    def _load(self, v: Array, step: float) -> None: ...

    @abstractmethod
    def _iterate(self, taus: Array, sigmas: Array) -> None: ...
