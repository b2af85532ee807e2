"""Bound the conjugate of lam·TV + rest, by splitting v into lam·D*p + q with a short p and a q for rest.

The solver's own field p leaves part of v over. Whatever the rounds achieve with that, a last Poisson solve
makes the equation exact, and the longest p then says how far the dual point must shrink.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, Values, epsilon
from ..term import Near, Variation
from .differences import channel_sums, potential
from .rounds import Rounds

_WIDENING = 0.7, 0.5  # The share of the margin by which p may be too long: alone, and beside a rest.
_HOPE = 1.5
_FIRST_ROUNDS, _MOST_ROUNDS = 6, 96
_FINAL_WORK = 2**23  # Rounds times entries, once the solver can come no nearer.


class Split(Rounds):
    def __init__(self, form: Variation, v: Array, field: list[Array], near: Near) -> None:
        self._v, self._near = np.ascontiguousarray(v), near
        if near.margin < 1e-5:  # Single precision would use that up.
            field = [part.astype(v.dtype, copy=False) for part in field]
        super().__init__(form, field, near.x, 1 + _WIDENING[not form.rest.is_zero] * near.margin)

    def conjugates(self) -> Iterator[tuple[float, float]]:
        """Ever better pairs, for as long as they promise to reach the margin."""
        form, near = self._form, self._near
        if near.share is not None:
            yield from self._exact(near.share / form.lam, near.radius)
            return
        if self._step:
            self._start_share(self._v / form.lam)
            if near.correlation is not None:  # The field is known to leave a q that suits the rest.
                yield from self._exact(self._share, 1.0)
            self._share = self._subgradient()
        yield from self._exact(self._subgradient(), 1.0)
        if len(form.axes) == 1 and not self._step:  # There is one p only.
            return
        radius, done, before = self._radius, 0, math.inf
        most = max(_MOST_ROUNDS, near.steps // 8, min(_FINAL_WORK // self._v.size, 512) * near.is_final)
        while done < most:
            excess = self._longest - radius
            # Twice the rounds gain about as much again, and the margin leaves room for some excess.
            is_hopeful = excess - 0.3 * near.margin < _HOPE * (before - excess)
            is_near = excess < 2 * near.margin and done < 48  # The longest entry alone is a noisy guide.
            goes_on = is_near or (excess < 0.9 * before and (is_hopeful or near.is_final))
            if not (excess > 0.03 * near.margin and goes_on):
                return
            self._advance(rounds := max(done, _FIRST_ROUNDS))
            yield from self._exact(self._subgradient(), radius)
            done, before = done + rounds, excess

    def _source(self) -> Array:
        return np.multiply(self._v, 1 / self._form.lam, dtype=self._field.dtype)

    def _potential(self, left: Array, relaxation: float) -> Array:
        left *= relaxation
        return potential(left, self._form.factors, self._screening)

    def _exact(self, share: Values, radius: float) -> Iterator[tuple[float, float]]:
        """Project the field, and make it meet the equation with this share."""
        form, field, self._longest = self._form, self._field, math.inf
        if self._step and (share := self._balanced(share)) is None:
            return
        left = self._v / form.lam
        if self._step:
            left -= share
        # The projection comes first by itself, so that the equation holds for the field as it is stored.
        field.project(radius, 1.0, 1.0, left[:0])
        field.project(1.0, 0.0, 0.0, left)
        w = potential(left, form.factors)
        if not np.isfinite(w.sum()):
            return
        field.add_gradient(w, -1.0)
        self._longest = field.project(1.0, 0.0, 0.0, w[:0]) * (1 + 8 * float(np.finfo(field.dtype).eps))
        del w, left
        most = 1 / max(self._longest, 1.0)
        if not self._step:
            yield most, 0.0
            return
        # The conjugate of rest is convex and not positive at zero.
        for scale, conjugate in form.rest.conjugates(form.lam * share, self._near):
            yield min(most, scale), conjugate * min(most / scale, 1.0) if scale else 0.0

    def _balanced(self, share: Array) -> Array | None:
        """A share that rest admits, with the sum of v in each channel, since a divergence has none."""
        axes, directions, lam = self._form.axes, self._form.rest.directions, self._form.lam
        wanted = channel_sums(self._v, axes) / lam
        noise = (
            16
            * epsilon(share)
            * (channel_sums(np.abs(self._v), axes) / lam + channel_sums(np.abs(share), axes))
        )

        def admitted(v: Array) -> Array:
            return directions.admitted(v) if directions and not directions.are_bounded else v

        share = admitted(share)
        present = channel_sums(share, axes)
        missing = np.where(np.abs(wanted - present) > noise, wanted - present, 0)
        if missing.any():
            push = admitted(np.broadcast_to(missing, share.shape).astype(share.dtype))
            gain = np.abs(channel_sums(push, axes))
            # Where no entry may move that way, all have the other sign, and shrinking them does it.
            stuck = (missing != 0) & (gain <= 1e-6 * np.abs(missing))
            with np.errstate(divide="ignore", invalid="ignore"):
                kept = np.where(stuck, np.nan_to_num((wanted / present).real).clip(0, 1), 1.0)
                pushed = np.where(stuck | (missing == 0), 0.0, np.abs(missing) / gain)
            share = (kept * share + pushed * push).astype(share.dtype, copy=False)
        return share if (np.abs(wanted - channel_sums(share, axes)) <= 2 * noise).all() else None
