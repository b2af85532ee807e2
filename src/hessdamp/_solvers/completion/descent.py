"""Accelerated singular value thresholding, with a step that adapts and a safeguard."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array, norm
from ..._core.rounding import EPS
from .iterates import Dense, Factored, Move
from .low_rank import LowRank
from .pattern import DensePattern, Pattern
from .phase import Phase
from .threshold import Shrunk, Thresholder

_STEP_SHARE = 0.7  # The step aims at this over the curvature seen. A step of 1 is always safe.
_STEP_GROWTH = 1.1
_DECREASE = 1e-4  # A step must gain this share of ‖g‖² / step.
_WEIGHT_DECAY = 0.6  # Continuation: how fast the weight falls toward lam.
# A sparse problem converges slowly in its emptiest rows. If the weight runs ahead of them, their error enters
# as dozens of false directions, which cost memory and take hundreds of steps to leave.
_SPARSE_SETTLING = 0.02
_PATIENCE = 40  # In full decompositions: about what splitting needs for a hard problem.


class Descent(Phase):
    """Every accepted step lowers the objective, so a rough partial decomposition is enough.

    Without a `start`, the weight begins high and falls to lam, which keeps the rank low on the way.
    """

    def __init__(
        self, pattern: Pattern, lam: float, start: LowRank | None, accuracy: float, rng: np.random.Generator
    ) -> None:
        self._lam = lam
        self._iterates = Dense(pattern) if isinstance(pattern, DensePattern) else Factored(pattern)
        self._thresholder = Thresholder(pattern.shape, isinstance(pattern, DensePattern), accuracy, rng)
        self._data_norm = norm(pattern.y)
        self._step, self._longest_step = max(1.0, _STEP_SHARE / pattern.density), 1 / pattern.density
        self._decay = _WEIGHT_DECAY * min(1, 2 * (1 - pattern.density))
        self._settling = 1.0 if isinstance(pattern, DensePattern) else _SPARSE_SETTLING
        if start is None:
            largest, self._current = self._thresholder.largest(pattern.matrix(pattern.y))
            self._weight = max(lam, self._decay * largest)
        else:
            self._current, self._weight = self._thresholder.start(start), lam
        self.loss, self.spectrum = self._iterates.measure(self._current.x).loss, self._current.x.s
        self._iterates.accept()
        self.products = self._thresholder.products
        self._streak, self._momentum = 0, 0.0

    def answer(self) -> Callable[[], LowRank]:
        x = self._current.x
        return lambda: x

    def dual(self) -> Array:
        return self._iterates.residual()

    def sharpen(self) -> None:
        self._thresholder.sharpen()

    def has_lost_its_edge(self) -> bool:
        """Whether partial decompositions have stopped being cheaper than full ones, each or in sum."""
        return self._current.basis is None or self._thresholder.work > _PATIENCE

    def step(self) -> None:
        moved = self._iterates.forward(self._momentum, self._step)
        candidate = self._thresholder(moved, self._step * self._weight, self._current.basis)
        move = self._iterates.measure(candidate.x)
        self.products = self._thresholder.products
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
        self._current, self.loss, self.spectrum = candidate, move.loss, candidate.x.s
        # The weight waits until the answer moves by less than about one threshold per direction.
        settled = move.travel <= self._settling * max(candidate.x.rank, 1) * (self._step * self._weight) ** 2
        if settled and not candidate.crowded:
            self._weight = max(self._lam, self._decay * self._weight)
        self._step = max(1.0, min(aim, self._longest_step, _STEP_GROWTH * self._step))
        self._streak = 0 if move.turn > 0 else self._streak
        self._momentum = self._streak / (self._streak + 3)
        self._streak += 1

    def _descends(self, candidate: Shrunk, move: Move) -> bool:
        if self._momentum == 0 and self._step == 1:
            return True
        before = self.loss + self._weight * self.spectrum.sum()
        after = move.loss + self._weight * candidate.x.s.sum()
        slack = 32 * EPS * (before + math.sqrt(self.loss) * self._data_norm)
        return bool(after <= before - _DECREASE * move.length / self._step + slack)

    def _note_progress(self, candidate: Shrunk, move: Move) -> None:
        if self._weight > self._lam or candidate.crowded:
            return
        self.progress = max(move.length, 0.0) / self._step
        drift = abs(candidate.runner_up - self._current.runner_up) if candidate.basis is not None else 0.0
        floor = 100 * candidate.noise * math.sqrt(candidate.x.rank + 1)
        self.still = move.length <= floor**2 and drift <= max(floor, 1e-9 * candidate.runner_up)
