"""Accelerated singular value thresholding, with a step that adapts and a safeguard."""

import math

import numpy as np

from .._arrays import inner
from .._run import Assessment, Run
from .certificate import lower_bound
from .iterates import Dense, Move, iterates_for
from .low_rank import LowRank
from .observed import Entries
from .threshold import Shrunk, Thresholder

_EPS = float(np.finfo(float).eps)
_STEP_SHARE = 0.7  # The step aims at this over the curvature seen. A step of 1 is always safe.
_STEP_GROWTH = 1.1
_DECREASE = 1e-4  # A step must gain this share of ‖g‖² / step.
_WEIGHT_DECAY = 0.6  # Continuation: how fast the weight falls toward lam,
_SETTLED = 1.0  # and how far the answer may still be moving then, in thresholds per direction.


class CompletionRun(Run):
    """Minimise ½‖observed entries of (Y − X)‖² + lam ‖X‖_*. The answer is a LowRank.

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
        entries: Entries,
        lam: float,
        tol: float,
        start: LowRank | None = None,
        *,
        unit: float = 1.0,
        rounding: float = _EPS,
    ) -> None:
        self._lam, self._tol, self._unit, self._rounding = lam, tol, unit, rounding
        self._rng = np.random.default_rng(0x5EED)
        self._iterates = iterates = iterates_for(entries)
        self._accuracy = max(tol, 1e-13) if tol else 1e-9
        self._thresholder = Thresholder(entries.shape, isinstance(iterates, Dense), self._accuracy, self._rng)
        self._data_norm = math.sqrt(inner(iterates.y, iterates.y))
        density = entries.values.size / math.prod(entries.shape)
        self._step, self._longest_step = max(1.0, _STEP_SHARE / density), 1 / density
        self._decay = min(_WEIGHT_DECAY, 2 * _WEIGHT_DECAY * (1 - density))
        if start is None:
            largest, self._current = self._thresholder.largest(iterates.matrix(iterates.y))
            self._weight = max(lam, self._decay * largest)
        else:
            self._current, self._weight = self._thresholder.start(start), lam
        self._loss = iterates.measure(self._current.x).loss
        iterates.accept()
        self._streak = self._steps = self._checked_at = self._certificate_products = self._stalls = 0
        self._momentum = self._lower = 0.0
        self._still = self.closing = False
        self._progress = self._last_gap = math.inf  # ‖g‖² / step, which falls with the objective's error.
        self._trigger = 0.1 * tol

    def answer(self) -> LowRank:
        return self._current.x

    def step(self) -> None:
        moved = self._iterates.forward(self._momentum, self._step)
        candidate = self._thresholder(moved, self._step * self._weight, self._current.basis)
        move = self._iterates.measure(candidate.x)
        self._steps += 1
        self.products = self._thresholder.products + self._certificate_products
        curvature = move.observed_length / move.length if move.length > 0 else 0.0
        aim = _STEP_SHARE / curvature if curvature else math.inf
        if not self._descends(candidate, move):
            # Fall back toward the plain step of length 1, which always descends.
            if self._momentum == 0 or aim < self._step:
                self._longest_step = max(1.0, 0.8 * self._step)
            self._step = max(1.0, min(aim, self._longest_step, 0.8 * self._step))
            self._streak, self._momentum = 0, 0.0
            return
        self._iterates.accept()
        self._note_progress(candidate, move)
        self._current, self._loss = candidate, move.loss
        settled = move.travel <= max(candidate.x.rank, 1) * (_SETTLED * self._step * self._weight) ** 2
        if settled and not candidate.crowded:
            self._weight = max(self._lam, self._decay * self._weight)
        self._step = max(1.0, min(aim, self._longest_step, _STEP_GROWTH * self._step))
        self._streak = 0 if move.turn > 0 else self._streak
        self._momentum = self._streak / (self._streak + 3)
        self._streak += 1

    def _descends(self, candidate: Shrunk, move: Move) -> bool:
        if self._momentum == 0 and self._step == 1:
            return True
        before = self._loss + self._weight * self._current.x.s.sum()
        after = move.loss + self._weight * candidate.x.s.sum()
        slack = 32 * _EPS * (before + math.sqrt(self._loss) * self._data_norm)
        return bool(after <= before - _DECREASE * move.length / self._step + slack)

    def _note_progress(self, candidate: Shrunk, move: Move) -> None:
        if self._weight > self._lam or candidate.crowded:
            return
        self._progress = max(move.length, 0.0) / self._step
        drift = abs(candidate.runner_up - self._current.runner_up) if candidate.basis is not None else 0.0
        floor = 100 * candidate.noise * math.sqrt(candidate.x.rank + 1)
        self._still = move.length <= floor**2 and drift <= max(floor, 1e-9 * candidate.runner_up)

    def assess(self) -> Assessment:
        objective = self._loss + self._lam * float(self._current.x.s.sum())
        allowance = self._allowance(objective)
        if self._certificate_is_due(objective):
            self._certify(objective)
        gap = max(objective - self._lower, 0.0)
        exhausted = self._stalls >= 4 or (gap <= allowance and self._tol * objective < allowance)
        return Assessment(objective * self._unit**2, (gap + allowance) * self._unit**2, exhausted=exhausted)

    def _allowance(self, objective: float) -> float:
        """What rounding can hide: in the sums, and in handing the answer over entry by entry."""
        x = self._current.x
        error = 2 * max(self._rounding, 4 * _EPS) * math.sqrt(inner(x.s, x.s))
        sums = 4 * _EPS * math.sqrt(sum(x.shape)) * objective
        return sums + error * (self._lam * math.sqrt(x.shape[0]) + math.sqrt(2 * self._loss) + error)

    def _certificate_is_due(self, objective: float) -> bool:
        waited = self._steps - self._checked_at
        if waited == 0 or self.closing:
            return waited > 0
        promising = self._progress <= self._trigger * objective or self._still
        return (self._tol > 0 and promising and waited > self._steps // 16) or waited >= max(
            64, self._checked_at // 2
        )

    def _certify(self, objective: float) -> None:
        lower, products = lower_bound(self._iterates, self._current.x, self._lam, self._accuracy, self._rng)
        self._certificate_products += products
        self.products += products
        self._lower, self._checked_at = max(self._lower, lower), self._steps
        gap = objective - self._lower
        if gap > self._tol * objective and self._progress < math.inf:
            stuck = gap > 0.7 * self._last_gap
            self._stalls = self._stalls + 1 if stuck and self._still else 0
            if stuck:
                self._thresholder.sharpen()
            # The gap falls like a power of the progress between 1/2 and 1.
            self._trigger = self._progress / objective * (0.7 * self._tol * objective / gap) ** 1.3
            self._last_gap = gap
