"""Dual points for TGV of images, in units of its weight.

They need A*u = H*q, where H takes second differences, with |q| ≤ ratio and |div q| ≤ 1. A solver's q breaks
the last limit at a few pixels long after its objective has settled, and shrinking all of q for them would be
the whole gap. A few local steps remove the excess instead.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, Shape, double, inner
from ..._core.vectors import extrapolate, real_view
from ..._linalg.rank import significant_svd
from ..._native import second_order as native
from ..._penalties.variation.differences import cosine_transform, laplacian_parts
from ...operators._base import products_of
from ...operators._gradient import Gradient, SymmetricGradient
from ..data_term import DataTerm

_MOST_ROUNDS = 40  # Twenty took an excess of 0.05 to 1e-4 on photographs.
_FEWEST_COUPLED_ROUNDS, _MOST_COUPLED_ROUNDS = 8, 150
_WEIGHT = 2.0  # Of q beside u, in units of lam over the mean jump. Ten times as much takes twice the rounds.


class SecondOrder:
    """For fields of shape (3, rows, width), whose rows are those of images of this height."""

    def __init__(self, like: Array, height: int, ratio: float) -> None:
        self._height, self._ratio, self._excess = height, ratio, np.empty_like(like[:2])

    def excess(self, q: Array) -> float:
        """By how much div q is too long."""
        return native.excess(self._excess, q) - 1

    def step(self, q: Array) -> float:
        """One projected gradient step, in place. It gives the excess before it."""
        excess = self.excess(q)
        native.descend(q, self._excess, self._height, self._ratio)
        return excess

    def shortened(self, q: Array, enough: float) -> Array:
        """By accelerated steps, until the excess is so small."""
        ahead, last = q.copy(), q.copy()
        for k in range(_MOST_ROUNDS):
            excess = self.step(ahead)
            if excess <= enough:
                return ahead
            extrapolate(ahead, last, k / (k + 3))
        return last


class SecondOrderSearch:
    """Behind an operator, where u cannot take up all that q leaves. x is one image, or a stack of them.

    A round moves u and q towards their equation, in a metric that the cosine transform makes diagonal, and
    then takes one local step on q. A direct solve at the end makes the equation exact.
    """

    def __init__(self, data: DataTerm, axes: Shape, ratio: float) -> None:
        self._data, self._axes, self._metric, shape = data, axes, data.metric(axes), data.A.zero.shape
        self._order = [axis for axis in range(len(shape)) if axis not in axes] + list(axes)
        self._stack = tuple(shape[axis] for axis in self._order)
        factors = {len(shape) - 2: 1.0, len(shape) - 1: 1.0}
        self._H = SymmetricGradient(self._stack, factors) @ Gradient(self._stack, factors)
        self._products, self._ratio = products_of(self._H), ratio

    def _differences(self, x: Array) -> Array:
        stack = np.ascontiguousarray(x.transpose(self._order))
        return self._products[0](stack).reshape(3, -1, self._stack[-1])

    def _sums(self, q: Array) -> Array:
        """H*q, in the shape of x."""
        return self._products[1](q.reshape(self._H.output_shape)).transpose(np.argsort(self._order))

    def guesses(self, u: Array, q: Array, balance: float, enough: float) -> Iterator[tuple[Array, Array]]:
        """Whenever the excess is small enough, and last of all. `balance` is lam over the mean jump."""
        A, weights, rho = self._data.narrow.A, self._metric.weights, _WEIGHT * balance
        laplacian = sum(laplacian_parts(A.zero.shape, dict.fromkeys(self._axes, 1.0), A.zero.dtype))
        inverse = 1 / (self._metric.spectrum() + rho * laplacian**2)
        ahead = [u.astype(A.zero_image.dtype), q.astype(A.zero.dtype)]
        last, field = [part.copy() for part in ahead], SecondOrder(ahead[1], self._stack[-2], self._ratio)

        def balanced(u: Array, q: Array) -> None:
            left = cosine_transform(A.adjoint(u) - self._sums(q), self._axes)
            move = cosine_transform(left * inverse, self._axes, inverse=True)
            u -= A.forward(move) if weights is None else weights * A.forward(move)
            q += rho * self._differences(move)

        due = _FEWEST_COUPLED_ROUNDS
        for k in range(1, _MOST_COUPLED_ROUNDS + 1):
            balanced(*ahead)
            if not (excess := field.step(ahead[1])) < math.inf:
                return
            is_last = k == _MOST_COUPLED_ROUNDS or (k >= due and clock.seconds_left() < 0)
            if (excess <= enough and k >= due) or is_last:
                found = [part.copy() for part in ahead]
                for _ in range(2):
                    balanced(*found)
                yield self._exact(*map(double, found))
                if is_last:
                    return
                due, enough = k + k // 2, min(enough, excess) / 3
            for newest, before in zip(ahead, last, strict=True):
                extrapolate(newest, before, k / (k + 3))

    def _exact(self, u: Array, q: Array) -> tuple[Array, Array]:
        """u loses its slope along the planes, which H ignores. q takes up the rest, in two passes."""
        roots, basis = self._planes
        flat = real_view(u)
        flat -= roots * (basis @ (basis.T @ (flat / np.where(roots > 0, roots, np.inf))))
        slope = self._data.A.adjoint(u)
        for _ in range(2):
            q += self._field_for((slope - self._sums(q)).transpose(self._order))
        return u, q

    @cached_property
    def _planes(self) -> tuple[Array, Array]:
        """The roots of the sample weights, and an orthonormal basis of the planes' images times those."""
        A, weights, images = self._data.A, self._data.loss.weights, []
        roots = np.ones(A.zero_image.size) if weights is None else np.sqrt(weights).reshape(-1)
        roots = roots.repeat(real_view(np.empty(1, A.zero_image.dtype)).size)
        ramps = np.meshgrid(*(np.linspace(-1, 1, length) for length in self._stack[-2:]), indexing="ij")
        for image in np.ndindex(self._stack[:-2]):
            for plane in (1.0, *ramps):
                stack = np.zeros(self._stack)
                stack[image] = plane
                images.append(
                    roots
                    * real_view(A.forward(np.ascontiguousarray(stack.transpose(np.argsort(self._order)))))
                )
        return roots, significant_svd(np.column_stack(images), 64 * self._data.eps)[0]

    @cached_property
    def _modes(self) -> tuple[Array, Array, Array]:
        """The eigenvectors of D*D for second differences D along each axis, and the inverse of their sum."""
        (down, rows), (across, columns) = (_second_difference_modes(length) for length in self._stack[-2:])
        total = down[:, None] + across
        return rows, columns, 1 / np.where(total > 0, total, np.inf)

    def _field_for(self, left: Array) -> Array:
        """A small q with H*q = left, for images without planes.

        The two pure differences give all but the saddle row·column, which takes a constant mixed one.
        """
        rows, columns, inverse = self._modes
        saddle = np.outer(*(np.arange(length) - (length - 1) / 2 for length in self._stack[-2:]))
        mixed = self._products[0](np.array(np.broadcast_to(saddle, self._stack)))
        first = mixed.reshape(len(mixed), -1, *self._stack[-2:])[:, 0]
        q = mixed * ((left * saddle).sum(axis=(-2, -1), keepdims=True) / inner(first, first))
        left = left - self._products[1](q)
        q[:2] += self._products[0](rows @ (rows.T @ left @ columns * inverse) @ columns.T)[:2]
        return q.reshape(3, -1, self._stack[-1])


def _second_difference_modes(length: int) -> tuple[Array, Array]:
    """By an SVD, since the small eigenvalues of D*D fall like length⁻⁴, and would drown in its rounding."""
    _, values, vectors = np.linalg.svd(np.diff(np.eye(length), 2, axis=0))
    return np.append(values**2, [0.0, 0.0]), vectors.T
