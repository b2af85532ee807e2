"""Douglas–Rachford rounds between the equation v = lam·D*p + q and the limits on p and q.

p should be short, and q a subgradient of the rest near x. The rounds spread what is left of the equation to
where there is room.
"""

import math
from abc import ABC, abstractmethod

from ..._core.arrays import Array, Values, norm, spread
from ..._core.vectors import descend
from ..term import Variation
from .field import Field

_RELAXATION = 1.8
_SCREENING = 0.02  # How readily q takes a part of what is left over.


def anchor_step(x: Array, lam: float) -> float:
    """A step for which the prox at x + step·v keeps a subgradient near those at x."""
    return (0.03 * spread(x) + 1e-6 * norm(x) or 1.0) / (lam * math.sqrt(x.size))


class Rounds(ABC):
    """Works in units of lam, and overwrites the field. `_share` is q, if there is a rest."""

    def __init__(self, form: Variation, field: list[Array], x: Array, radius: float) -> None:
        self._form, self._x, self._radius = form, x, radius
        self._field = Field(field, form.factors, form.isotropic)
        self._step = 0.0 if form.rest.is_zero else anchor_step(x, form.lam)
        self._screening = _SCREENING if self._step else 0.0

    @abstractmethod
    def _source(self) -> Array:
        """What of v/lam `_potential` does not add itself, in new memory of the field's type."""

    @abstractmethod
    def _potential(self, left: Array, relaxation: float) -> Array:
        """The move of the field, as a potential, that would take up so much of what is left."""

    def _start_share(self, source: Array) -> None:
        """With all that the field leaves over."""
        self._share = source
        self._field.project(1.0, 1.0, 1.0, source)

    def _advance(self, rounds: int) -> Array:
        """Relaxed rounds overshoot the equation by turns, so the first and the last are plain."""
        for k in range(rounds - 1):
            self._round(_RELAXATION if k else 1.0)
        return self._round(1.0)

    def _round(self, relaxation: float) -> Array:
        """Gives the potential by whose gradient the field has moved."""
        w = self._potential(self._reflected(relaxation), relaxation)
        self._field.add_gradient(w, -1.0)
        if self._step:
            descend(self._share, self._share, self._screening, w.astype(self._share.dtype, copy=False))
        return w

    def _reflected(self, relaxation: float) -> Array:
        """Move p and q towards their limits. Gives what is left of the equation at their mirror images."""
        left = self._source()
        if self._step:
            move = self._subgradient()
            left -= move
            move -= self._share
            left -= move
            move *= relaxation
            self._share += move
        self._field.project(self._radius, relaxation, 2.0, left)
        return left

    def _subgradient(self) -> Values:
        """One of rest near x, and near the share. It follows from the prox by Moreau's identity."""
        if not self._step:
            return 0.0
        unit = self._step * self._form.lam
        point = unit * self._share
        point += self._x
        point -= self._form.rest.prox(point.copy(), self._step)
        point *= 1 / unit
        return point
