"""Dual guesses for TV behind a diagonal blur.

A dual point needs A*u + lam·D*p + q = 0 with a short p. `Split` moves p and q until that holds. Here u moves
too, which costs the gap only the square of the move, and takes up the low frequencies that would make p long.
"""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.vectors import real_view
from ..._native import spectra
from ..._penalties.term import Near, Variation
from ..._penalties.variation.differences import steepest
from ..._penalties.variation.rounds import Rounds
from ..._problem.diagonal_blur import DiagonalBlur
from ..._problem.linear_map import LinearMap

_WEIGHT = 0.02  # On moves of p beside those of u, in units of the balance.
_WIDENING = 0.35  # The share of the margin by which p may be too long.
_FIRST_ROUNDS, _FEWEST_IN_ALL = 5, 20
_LONG_RUN = 48  # Iterations.
_PROMISING, _SETTLED = 10.0, 0.3  # A round's longest move, in margins.


class BlurSearch(Rounds):
    """Starts from u = `dual` and the field of `near`, which it overwrites, and works in the field's type.

    `balance` is lam over the mean jump, in units of the blur's squared norm.
    """

    def __init__(self, A: LinearMap, form: Variation, dual: Array, near: Near, balance: float) -> None:
        assert A.blur and near.field
        parts, radius = near.field(), 1 + _WIDENING * near.margin
        super().__init__(form, parts, near.x.astype(parts[0].dtype, copy=False), radius)
        self._near, self._weight = near._replace(field=lambda: parts, radius=radius), _WEIGHT * balance
        if self._step:
            self._start_share(np.multiply(A.adjoint(dual), -1 / form.lam, dtype=self._x.dtype))
            self._share = self._subgradient()
        self._blur = DiagonalBlur(A.blur, dual.shape, form.axes, self._x.dtype)
        self._unit = form.lam / A.blur.norm
        scaled = np.multiply(dual, 1 / self._unit, dtype=self._x.dtype)
        self._dual = np.ascontiguousarray(self._blur.transform(scaled))

    def guesses(self) -> Iterator[tuple[Array, Near]]:
        """Whenever one promises to meet the margin, and last of all."""
        near, done, is_last = self._near, 0, False
        while not is_last:
            move = self._longest_move(rounds := max(done, _FIRST_ROUNDS))
            done += rounds
            is_last = not move > _SETTLED * near.margin or done >= max(_FEWEST_IN_ALL, near.steps // 3)
            if is_last or move <= _PROMISING * near.margin:
                share = np.multiply(self._subgradient(), self._form.lam, dtype=near.x.dtype)
                # These rounds are slow across periodic borders, so a long run lets `Split` go on from them.
                is_handed_on = is_last and move > _SETTLED * near.margin and near.steps >= _LONG_RUN
                yield self._moved_dual(), near._replace(share=None if is_handed_on else share)

    def _moved_dual(self) -> Array:
        return np.multiply(self._blur.restored(self._dual.copy()), self._unit, dtype=self._near.x.dtype)

    def _longest_move(self, rounds: int) -> float:
        """In the last of so many rounds. Their tables are not kept, since the certificate needs the room."""
        adjoint = self._blur.adjoint_response()
        inverse = np.abs(adjoint) ** 2 / self._weight
        inverse = 1 / (inverse + self._blur.laplacian(self._form.factors) + self._screening)
        self._tables = [
            real_view(np.broadcast_to(table, self._dual.shape).flatten())
            for table in (adjoint, inverse.astype(self._x.dtype, copy=False))
        ]
        del adjoint, inverse
        potential = self._advance(rounds)
        del self._tables
        return steepest(potential, self._form.factors, self._form.isotropic)

    def _source(self) -> Array:
        return np.zeros_like(self._x)

    def _potential(self, left: Array, relaxation: float) -> Array:
        spectrum, (adjoint, inverse) = np.ascontiguousarray(self._blur.transform(left)), self._tables
        spectra.absorb(
            real_view(spectrum), real_view(self._dual), adjoint, inverse, relaxation, 1 / self._weight
        )
        return self._blur.restored(spectrum)
