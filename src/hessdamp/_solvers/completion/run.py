"""Minimise ½‖observed entries of (Y − X)‖² + lam ‖X‖_*, by thresholding or by splitting."""

import math

import numpy as np

from ..._core.arrays import Array, epsilon, norm
from ..._core.gap import Slacks, duality_gap
from ..._core.rounding import EPS, allowance, displacement
from ..._core.run import Assessment, Run, Snapshot
from ..._problem.problem import Problem
from ..base import Request, Solver
from .certificate import slacks_of
from .descent import Descent
from .entries import Compact
from .low_rank import LowRank
from .pattern import DensePattern, pattern_of
from .phase import Phase
from .splitting import Splitting

LEAST_WEIGHT = 1e-30  # Beside the largest entry.


class CompletionRun(Run):
    default_max_iter = 10_000
    assess_every_step = defers_gap = True

    def __init__(self, problem: Problem, request: Request) -> None:
        self._A, self._compact = problem.A, problem.data.derived(Compact)
        entries, tol = self._compact.entries, request.tol
        # The entries are below 1, so any weight above their count gives zero.
        self._lam = min(problem.term.nuclear / self._compact.unit, 2.0 * entries.values.size)
        self._pattern, self._rng = pattern_of(entries), np.random.default_rng(0x5EED)
        self._accuracy = max(tol, 1e-13) if tol else 1e-9
        start = None if request.x0 is None else self._compact.reduce(request.x0)
        self._phase: Phase = Descent(self._pattern, self._lam, start, self._accuracy, self._rng)
        self._certificate_products, self._last_gap = 0, math.inf

    def step(self) -> None:
        phase = self._phase
        if (
            isinstance(self._pattern, DensePattern)
            and self._pattern.density < 1  # With nothing missing, one plain step is exact.
            and phase.has_lost_its_edge()
        ):
            phase = Splitting(self._pattern, self._lam, phase, self._accuracy)
        phase.step()
        self._phase = phase
        self.products = phase.products + self._certificate_products

    def snapshot(self) -> Snapshot:
        factors = self._phase.answer()

        def build() -> tuple[Array | LowRank, float]:
            x = self._compact.restore(factors())
            return x if self._A.mask is None else x.toarray().astype(self._A.zero.dtype, copy=False), 0.0

        return build

    def answer(self) -> Array | LowRank:
        return self.snapshot()()[0]

    def assess(self) -> Assessment:
        phase, square = self._phase, self._compact.unit**2
        objective = square * self._objective() + self._compact.lost
        return Assessment(objective, self._gap([]), 10 * square * phase.progress, at_rounding=phase.still)

    def certify(self, target: float) -> float:
        phase = self._phase
        slacks, products = slacks_of(
            self._pattern, phase.answer()(), phase.dual(), self._lam, self._accuracy, self._rng
        )
        self._certificate_products += products
        self.products += products
        gap = self._gap([slacks])
        if gap > target and phase.progress < math.inf:
            if gap > 0.7 * self._last_gap:
                phase.sharpen()
            self._last_gap = gap
        return gap

    def _objective(self) -> float:
        return float(self._phase.loss + self._lam * self._phase.spectrum.sum())

    def _gap(self, candidates: list[Slacks]) -> float:
        """Rounding counts in the sums, and in handing the answer over entry by entry."""
        phase, shape, objective = self._phase, self._pattern.shape, self._objective()
        shift = displacement(norm(phase.spectrum), max(epsilon(self._A.zero), 4 * EPS))
        slope = self._lam * math.sqrt(shape[0]) + math.sqrt(2 * phase.loss)
        rounding = allowance(objective, EPS * math.sqrt(sum(shape)), shift, slope) + self._lam * phase.noise
        return self._compact.unit**2 * float(duality_gap(objective, candidates, rounding)) + allowance(
            self._compact.lost
        )


def _applies(problem: Problem) -> bool:
    A, lam = problem.A, problem.term.nuclear
    samples = A.places is not None or (A.mask is not None and bool(A.mask.any()))
    if not (lam and samples and problem.data.is_plain and A.zero_image.dtype.kind == "f"):
        return False
    return lam >= LEAST_WEIGHT * problem.data.derived(Compact).unit


SOLVER = Solver("completion", _applies, CompletionRun, rounds=False)
