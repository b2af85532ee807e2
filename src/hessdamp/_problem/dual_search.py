"""Good dual guesses for total variation behind an operator.

A dual point needs A*u + lam·D*p + q = 0 with |p| ≤ 1. With u the loss's gradient, the best p is too long by
about the root of x's error, and so is the gap. But moving u costs only the square of the move. So accelerated
projected steps on all three shrink what is left of the equation, in a metric that the cosine transform makes
diagonal. A fading push along x keeps p and q near subgradients. The certificate then makes the guess exact.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._core.arrays import Array, inner, size
from .._core.vectors import descend, extrapolate
from .._penalties.term import Near, Term
from .._penalties.variation.differences import cosine_transform, laplacian_parts, potential, steepest
from .._penalties.variation.field import Field
from .._penalties.variation.iterative import IterativeTV
from .data_term import DataTerm

FEWEST_ENTRIES = 1024  # Below them, Newton's method finishes what is slow.
_WEIGHT, _WEIGHT_OF_REST = 2.0, 1.0  # Of p, in units of lam over the mean jump; and of q beside that.
_FIRST_PUSH, _LAST_PUSH = 3e-3, 1e-7
_LOOK_EVERY, _FEWEST_ROUNDS, _MOST_ROUNDS = 4, 48, 400
_WIDEST_RANGE = 100.0  # Of the highest curvature over a weight. Beyond it, bounds and flat regions lag.
_HOPELESS = 100.0  # A move of so many margins, halfway through.


def jump_curvature(variation: float, lam: float, entries: int, highest: float) -> float:
    """lam over the mean jump, given lam·TV(x): the curvature at which the penalty and the loss balance."""
    return min(max(lam**2 * entries / (variation or 1e-300), highest / _WIDEST_RANGE), 1e3 * highest)


class DualSearch:
    def __init__(self, data: DataTerm, term: IterativeTV, image: Array | None) -> None:
        self._data, self._term = data, term
        # Huber's dual has limits that a linear move would pass. Its gradient at a shifted x never does.
        self._image = image if data.family.kind.grows_linearly else None
        self._metric = data.metric(term.axes, image if self._image is None else None)
        self._least = math.inf  # The least square of what was left of the equation.

    @classmethod
    def of(cls, data: DataTerm, term: Term, image: Array | None = None) -> "DualSearch | None":
        """If the problem is of this kind."""
        if not (isinstance(term, IterativeTV) and len(term.axes) > 1 and size(data.A.zero) >= FEWEST_ENTRIES):
            return None
        is_unsuited = data.A.is_identity or data.A.is_distributed or data.intercept or data.loss.couples
        return None if is_unsuited or not data.loss.is_own else cls(data, term, image)

    def guesses(self, dual: Callable[[], Array], near: Near, penalty: float) -> Iterator[tuple[Array, Near]]:
        """Whenever one promises to meet the margin, and last of all. It overwrites the field of `near`.

        u is kept as dual() − W·A·shift, so that a round needs only a product with A*WA. For Huber's loss it
        is the gradient at x − shift.
        """
        term, data = self._term, self._data
        self._work = data.narrow if near.margin >= 1e-4 else data
        A = self._work.A
        variation = penalty - term.rest.value(near.x, inside=True)
        self._rho = _WEIGHT * jump_curvature(variation, term.lam, size(near.x), self._metric.highest)
        self._slope = data.A.adjoint(dual())
        parts = near.field() if near.field else term.field_for(-self._slope, near.x)
        self._x, self._slope, *parts = (
            v.astype(A.zero.dtype, copy=False) for v in (near.x, self._slope, *parts)
        )
        self._field = Field(parts, term.factors, term.isotropic)
        self._q = None
        self._shift = np.zeros_like(self._x)
        if not term.rest.is_zero:
            self._q = self._nearest_subgradient(-term.lam * self._left_over(), self._rho)
        ahead = [self._shift, *parts, *([] if self._q is None else [self._q])]
        last = [part.copy() for part in ahead]
        # The certificate changes the field, which slows later rounds. A blur needs few, and little memory.
        kept = np.asarray if data.A.has_small_blur else np.copy
        most = min(max(_FEWEST_ROUNDS, 3 * near.steps // 4), _MOST_ROUNDS)
        wanted = 1.3 * near.margin
        due = 0
        for k in range(1, most + 1):
            move = self._round(_FIRST_PUSH * (_LAST_PUSH / _FIRST_PUSH) ** (k / most), k % _LOOK_EVERY == 0)
            for newest, before in zip(ahead, last, strict=True):
                extrapolate(newest, before, k / (k + 3))
            is_hopeless = 2 * k >= most and math.inf > move > _HOPELESS * near.margin
            if k == most or (move <= wanted and k >= due) or is_hopeless:
                share = 0.0 if self._q is None else last[-1].astype(near.x.dtype, copy=False)
                found = near._replace(field=lambda: list(map(kept, last[1 : 1 + len(parts)])), share=share)
                yield self._shifted(dual, last[0]), found
                if move < 0.2 * near.margin or is_hopeless:  # What is left of the gap is x's own.
                    return
                wanted, due = 0.6 * move, k + k // 5

    def _shifted(self, dual: Callable[[], Array], shift: Array) -> Array:
        A, weights = self._data.A, self._metric.weights
        change = A.forward(shift.astype(A.zero.dtype, copy=False))
        if self._image is not None:
            return self._data.loss.gradient(self._image - change)
        change *= -1 if weights is None else -weights
        change += dual()
        return change

    def _left_over(self) -> Array:
        """Of the equation, over lam."""
        A = self._work.A
        if self._image is None:
            left = A.normal(self._shift, self._metric.weights)
            left -= self._slope
        else:
            left = -A.adjoint(
                self._work.loss.gradient(self._image.astype(A.zero_image.dtype) - A.forward(self._shift))
            )
        if self._q is not None:
            left -= self._q
        left *= 1 / self._term.lam
        self._field.add_divergence(left)
        left *= -1
        return left

    def _nearest_subgradient(self, v: Array, weight: float) -> Array:
        """The prox of the conjugate of rest, at v + weight·x."""
        point = v * (1 / weight)
        point += self._x
        point -= self._term.rest.prox(point.copy(), 1 / weight)
        point *= weight
        return point

    def _solved(self, left: Array, shift: float) -> tuple[Array, float]:
        """By the metric + ρ D*D + shift; with the answer's square in that sum."""
        term, system = self._term, self._metric.spectrum(shift)
        first, *others = laplacian_parts(left.shape, term.factors, system.dtype)
        system += self._rho * first
        system += self._rho * sum(others)
        spectrum = cosine_transform(left, term.axes)
        d = np.divide(spectrum, system, out=system if system.dtype == left.dtype else None)
        square = inner(d, spectrum)
        return cosine_transform(d, term.axes, inverse=True), square

    def _round(self, push: float, measures: bool) -> float:
        """If it `measures`, it gives the longest move of p that would make the equation exact."""
        term, rho, lam = self._term, self._rho, self._term.lam
        on_rest = 0.0 if self._q is None else _WEIGHT_OF_REST * rho
        left, move = self._left_over(), math.inf
        if measures:
            move = steepest(potential(left.copy(), term.factors), term.factors, term.isotropic)
        d, square = self._solved(left, on_rest)
        del left
        if square > 8 * self._least:  # It grows: the metric may be too low.
            needed = inner(d, self._work.A.normal(d, self._metric.weights))
            if needed > square:
                self._metric.raise_by(1.3 * needed / square)
                d *= square / needed
            self._least = square
        self._least = min(self._least, square)
        descend(self._shift, self._shift, -lam, d)
        if self._q is not None:
            self._q[...] = self._nearest_subgradient(
                descend(self._q, self._q, on_rest * lam, d), on_rest * push
            )
        self._field.add_gradient(descend(d, d, push / lam, self._x), -rho)
        self._field.project(1.0, 1.0, 0.0, d[:0])
        return move
