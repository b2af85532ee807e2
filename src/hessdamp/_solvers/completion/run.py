"""A completion from start to end: which method takes the steps, and when the gap is worked out."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.arrays import norm
from ..._core.run import Assessment, Run
from .certificate import lower_bound
from .descent import Descent
from .low_rank import LowRank
from .pattern import DensePattern, Pattern
from .phase import Phase
from .splitting import Splitting

_EPS = float(np.finfo(float).eps)


class CompletionRun(Run):
    """Minimise ½‖observed entries of (Y − X)‖² + lam ‖X‖_*. The answer is a function that builds a LowRank.

    Args:
        tol: The relative gap aimed at; it times the certificates, which cost a few steps each.
        start: Where to begin, in place of continuation from zero.
        unit: What the data was divided by; assessments are in the original units.
        rounding: The rounding unit of the type in which the answer will be handed over.

    Attributes:
        closing: Set it before the last assessment, so that this one is as tight as can be.
    """

    default_max_iter = 10_000
    assess_every_step = True

    def __init__(
        self,
        pattern: Pattern,
        lam: float,
        tol: float,
        start: LowRank | None = None,
        *,
        unit: float = 1.0,
        rounding: float = _EPS,
    ) -> None:
        self._lam, self._tol, self._unit, self._rounding = lam, tol, unit, rounding
        self._rng = np.random.default_rng(0x5EED)
        self._pattern = pattern
        self._accuracy = max(tol, 1e-13) if tol else 1e-9
        self._phase: Phase = Descent(pattern, lam, start, self._accuracy, self._rng)
        self._steps = self._checked_at = self._certificate_products = self._stalls = 0
        self._lower, self._last_gap = 0.0, math.inf
        self._trigger = 0.1 * tol  # The relative progress at which the next certificate should succeed.
        self.closing = False

    def answer(self) -> Callable[[], LowRank]:
        return self._phase.answer()

    def step(self) -> None:
        phase = self._phase
        if (
            isinstance(self._pattern, DensePattern)
            and self._pattern.density < 1  # With nothing missing, one plain step is exact.
            and isinstance(phase, Descent)
            and phase.has_lost_its_edge()
        ):
            phase = Splitting(self._pattern, self._lam, phase, self._accuracy)
        phase.step()
        self._phase = phase
        self._steps += 1
        self.products = phase.products + self._certificate_products

    def assess(self) -> Assessment:
        objective = self._phase.loss + self._lam * float(self._phase.spectrum.sum())
        allowance = self._allowance(objective)
        if self._certificate_is_due(objective):
            self._certify(objective)
        gap = max(objective - self._lower, 0.0)
        exhausted = self._stalls >= 4 or (gap <= allowance and self._tol * objective < allowance)
        square = self._unit**2
        return Assessment(float(objective * square), float((gap + allowance) * square), exhausted=exhausted)

    def _allowance(self, objective: float) -> float:
        """What rounding can hide: in the sums, and in handing the answer over entry by entry."""
        error = 2 * max(self._rounding, 4 * _EPS) * norm(self._phase.spectrum)
        sums = 4 * _EPS * math.sqrt(sum(self._pattern.shape)) * objective + self._lam * self._phase.blur
        return sums + error * (
            self._lam * math.sqrt(self._pattern.shape[0]) + math.sqrt(2 * self._phase.loss) + error
        )

    def _certificate_is_due(self, objective: float) -> bool:
        waited = self._steps - self._checked_at
        if waited == 0 or self.closing:
            return waited > 0
        promising = self._phase.progress <= self._trigger * objective or self._phase.still
        return (self._tol > 0 and promising and waited > self._steps // 16) or waited >= max(
            64, self._checked_at // 2
        )

    def _certify(self, objective: float) -> None:
        lower, products = lower_bound(
            self._pattern, self.answer()(), self._phase.dual(), self._lam, self._accuracy, self._rng
        )
        self._certificate_products += products
        self.products += products
        self._lower, self._checked_at = max(self._lower, lower), self._steps
        gap = objective - self._lower
        if gap > self._tol * objective and self._phase.progress < math.inf:
            stuck = gap > 0.7 * self._last_gap
            self._stalls = self._stalls + 1 if stuck and self._phase.still else 0
            if stuck:
                self._phase.sharpen()
            # The gap falls like a power of the progress between 1/2 and 1.
            self._trigger = self._phase.progress / objective * (0.7 * self._tol * objective / gap) ** 1.3
            self._last_gap = gap
