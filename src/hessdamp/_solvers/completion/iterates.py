"""The iterates of a completion, held as dense arrays or as factors.

z is the accepted answer, x the point extrapolated from the answers, and z⁺ the thresholded gradient step
from x.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Sparse, inner
from ..._core.vectors import blend
from ..._methods.damped import Damped
from ..._native import completion as native
from .low_rank import LowRank, zeros
from .pattern import DensePattern, Pattern

_METHOD = Damped(stride=2.7, damping=0.6)


class Move(NamedTuple):
    """What a candidate z⁺ shows, with g = x − z⁺."""

    loss: float  # Half the squared residual of z⁺.
    length: float  # ‖g‖²
    observed_length: float  # The same over the observed places.
    turn: float  # ⟨g, z⁺ − z⟩, positive when momentum leads uphill.
    travel: float  # ‖z⁺ − z‖²


class Iterates(ABC):
    """Starts at zero. Each step is `forward`, `measure`, and then `accept` or a restart."""

    @abstractmethod
    def forward(self, momentum: float, step: float) -> Any:
        """Extrapolate to x and return its gradient step, as something with `@` and `.T`."""

    @abstractmethod
    def measure(self, candidate: LowRank) -> Move: ...

    @abstractmethod
    def accept(self) -> None:
        """Make the candidate last measured the answer."""

    @abstractmethod
    def residual(self) -> Array:
        """The values of Y − z, in new memory."""


class Dense(Iterates):
    """Hessian-damped steps on full arrays."""

    def __init__(self, pattern: DensePattern) -> None:
        self._y, self._known, self._matrix = pattern.y, pattern.known, pattern.matrix
        self._x, self._old_x, self._z, self._other_z, self._moved = np.zeros((5, pattern.y.size))

    def forward(self, momentum: float, step: float) -> Array:
        points = self._old_x, self._z, self._other_z
        self._x, self._old_x = blend(self._x, points, _METHOD.weights(momentum)), self._x
        native.gradient_step(self._x, self._y, self._known, step, self._moved)
        return self._matrix(self._moved)

    def measure(self, candidate: LowRank) -> Move:
        np.matmul(candidate.u * candidate.s, candidate.vt, out=self._matrix(self._other_z))
        return Move(*native.measure(self._x, self._z, self._other_z, self._y, self._known))

    def accept(self) -> None:
        self._z, self._other_z = self._other_z, self._z

    def residual(self) -> Array:
        values = self._y - self._z
        values *= self._known
        return values


class SparsePlusLowRank(NamedTuple):
    """sparse + left @ right.T"""

    sparse: Sparse
    left: Array
    right: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.sparse.shape

    @property
    def T(self) -> "SparsePlusLowRank":
        return SparsePlusLowRank(self.sparse.T, self.right, self.left)

    def __matmul__(self, block: Array) -> Array:
        return self.sparse @ block + self.left @ (self.right.T @ block)


class Factored(Iterates):
    """FISTA's member of the scheme, the only one whose x needs just two answers and so keeps a low rank."""

    def __init__(self, pattern: Pattern) -> None:
        self._y, self._sample, self._matrix = pattern.y, pattern.sample, pattern.matrix
        self._z = self._other_z = zeros(pattern.shape)
        self._error = self._other_error = self._x_error = self._y
        self._weights = np.array([1.0, 0.0])

    def forward(self, momentum: float, step: float) -> SparsePlusLowRank:
        self._weights = np.array([1 + momentum, -momentum])
        self._x_error = (1 + momentum) * self._error - momentum * self._other_error
        terms = [(w, z) for w, z in zip(self._weights, (self._z, self._other_z), strict=True) if w]
        left, right = np.hstack([z.u * (w * z.s) for w, z in terms]), np.hstack([z.vt.T for _, z in terms])
        return SparsePlusLowRank(self._matrix(step * self._x_error), left, right)

    def measure(self, candidate: LowRank) -> Move:
        products = _difference_products([self._z, self._other_z], candidate)
        self._other_z = candidate
        self._other_error = error = self._y - self._sample(candidate.u * candidate.s, candidate.vt.T)
        g, w = error - self._x_error, self._weights
        return Move(inner(error, error) / 2, w @ products @ w, inner(g, g), -w @ products[0], products[0, 0])

    def accept(self) -> None:
        self._z, self._other_z = self._other_z, self._z
        self._error, self._other_error = self._other_error, self._error

    def residual(self) -> Array:
        return self._error.copy()


def _difference_products(points: list[LowRank], origin: LowRank) -> Array:
    """The inner products of the differences point − origin.

    Expanding the squares would cancel away half the digits. Each difference is instead formed in two small
    parts: one inside the origin's column space and one orthogonal to it.
    """
    parts = []
    for point in points:
        left = point.u * point.s
        overlap = origin.u.T @ left
        parts.append(
            (overlap @ point.vt - origin.s[:, None] * origin.vt, left - origin.u @ overlap, point.vt)
        )
    products = np.empty((len(parts), len(parts)))
    for i, (inside, left, vt) in enumerate(parts):
        for j, other in enumerate(parts[: i + 1]):
            outside = inner(left.T @ other[1], vt @ other[2].T)
            products[i, j] = products[j, i] = inner(inside, other[0]) + outside
    return products
