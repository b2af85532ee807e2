"""Anderson's acceleration: it keeps several differences of the residual where Hessian damping keeps one."""

import numpy as np
import scipy

from ..._core.arrays import Array, inner

_MEMORY = 8


class Anderson:
    """Works on `state` in place. Residuals are its first entries, times `scales`."""

    def __init__(self, state: Array, scales: Array) -> None:
        self._state, self._scales, self._count = state, scales, 0
        self._moves, self._changes = np.empty((_MEMORY, state.size)), np.empty((_MEMORY, scales.size))
        self._gram, self._given = np.zeros((_MEMORY, _MEMORY)), state[: scales.size].copy()
        # The plain step's result, its residual and the size of that.
        self._last: tuple[Array, Array, float] | None = None

    def __call__(self) -> None:
        """After each plain step."""
        state = self._state
        residual = (state[: self._scales.size] - self._given) * self._scales
        size = inner(residual, residual)
        if self._last and self._count and not size <= self._last[2]:  # The mixture failed.
            state[:], self._count, self._last = self._last[0], 0, None
        else:
            before, self._last = self._last, (state.copy(), residual, size)
            if before:
                self._mix(before[0], before[1], residual)
        self._given[:] = state[: self._scales.size]

    def _mix(self, old_state: Array, old_residual: Array, residual: Array) -> None:
        slot, self._count = self._count % _MEMORY, self._count + 1
        used = min(self._count, _MEMORY)
        np.subtract(self._state, old_state, out=self._moves[slot])
        change = np.subtract(residual, old_residual, out=self._changes[slot])
        self._gram[slot, :used] = self._gram[:used, slot] = self._changes[:used] @ change
        # Without this ridge, a residual that barely changes would call for a boundless leap.
        self._gram[slot, slot] += 1e-9 * self._gram[slot, slot] + 1e-7 * inner(residual, residual)
        _, shares, failed = scipy.linalg.lapack.dposv(
            self._gram[:used, :used], self._changes[:used] @ residual
        )
        if not failed:
            self._state -= shares @ self._moves[:used]
