"""The derivatives behind TV and TGV. Each component has the shape of x, with zeros where it has no value."""

import itertools
import math

import numpy as np
import scipy

from .._core.arrays import Array, Shape, Sparse, along
from .._core.vectors import real_view
from .._native.filters import add_adjoint_differences, differences
from ._base import Differences, Operator, Structure
from ._support import on_axis


class Gradient(Operator):
    """Forward differences, each times its axis's factor, stacked along a new first axis."""

    def __init__(self, shape: Shape, factors: dict[int, float], periodic: bool = False) -> None:
        self.input_shape, self.output_shape = shape, (len(factors), *shape)
        self._factors, self._periodic = factors, periodic
        squares = {axis: factor**2 for axis, factor in factors.items()}
        self._structure = Structure(differences=Differences(squares, 1, periodic))

    def _forward(self, x: Array) -> Array:
        out = np.empty(self.output_shape, x.dtype)
        for part, (axis, factor) in zip(out, self._factors.items(), strict=True):
            differences(*_lines(part, x, axis), factor, self._periodic, False)
        return out

    def _adjoint(self, y: Array) -> Array:
        out = np.zeros(self.input_shape, y.dtype)
        for part, (axis, factor) in zip(y, self._factors.items(), strict=True):
            add_adjoint_differences(*_lines(out, part, axis), factor, self._periodic)
        return out

    def _entries(self) -> Sparse:
        shape, parts = self.input_shape, self._factors.items()
        return scipy.sparse.vstack(
            [factor * _matrix(shape, axis, shape[axis] - (not self._periodic)) for axis, factor in parts],
            "csr",
        )


class SymmetricGradient(Operator):
    """Of a field like a `Gradient`'s, whose entries at the last index of their own axis do not count.

    It is zero for the gradient of an affine x. The diagonal comes first, then each pair of axes times √2.
    """

    def __init__(self, shape: Shape, factors: dict[int, float]) -> None:
        self._axes, self._factors, count = list(factors), list(factors.values()), len(factors)
        self._pairs = [(i, i) for i in range(count)] + list(itertools.combinations(range(count), 2))
        self.input_shape, self.output_shape = (count, *shape), (len(self._pairs), *shape)
        self._structure = Structure(column_square=(count + 1) * max(self._factors) ** 2)

    def _terms(self, i: int, j: int) -> list[tuple[int, int, float]]:
        """The field's components in one of the result's, each with its difference's axis and factor."""
        share = 1.0 if i == j else math.sqrt(0.5)
        return [(of, self._axes[by], share * self._factors[by]) for of, by in sorted({(i, j), (j, i)})]

    def _blank(self, part: Array, i: int, j: int) -> Array:
        for axis in (self._axes[i], self._axes[j]):
            part[along(axis, slice(-1 - (i == j), None))] = 0
        return part

    def _forward(self, x: Array) -> Array:
        out = np.empty(self.output_shape, x.dtype)
        for part, pair in zip(out, self._pairs, strict=True):
            for later, (of, axis, factor) in enumerate(self._terms(*pair)):
                differences(*_lines(part, x[of], axis), factor, False, bool(later))
            self._blank(part, *pair)
        return out

    def _adjoint(self, y: Array) -> Array:
        out = np.zeros(self.input_shape, y.dtype)
        for part, pair in zip(y, self._pairs, strict=True):
            counted = self._blank(part.copy(), *pair)
            for of, axis, factor in self._terms(*pair):
                add_adjoint_differences(*_lines(out[of], counted, axis), factor, False)
        return out

    def _entries(self) -> Sparse:
        shape, rows = self.input_shape[1:], []
        for pair in self._pairs:
            counted = scipy.sparse.diags_array(self._blank(np.ones(shape), *pair).reshape(-1))
            row = [None] * len(self._axes)
            for of, axis, factor in self._terms(*pair):
                row[of] = factor * counted @ _matrix(shape, axis, shape[axis] - 1)
            rows.append(row)
        return scipy.sparse.block_array(rows, format="csr")


def _matrix(shape: Shape, axis: int, count: int) -> Sparse:
    rows, length = np.arange(count), shape[axis]
    places = np.tile(rows, 2), np.append(rows, (rows + 1) % length)
    return on_axis(
        scipy.sparse.csr_array((np.repeat([-1.0, 1.0], count), places), (length, length)), shape, axis
    )


def _lines(out: Array, given: Array, axis: int) -> tuple[Array, Array, int]:
    """Both as real rows in which the axis is the slowest, and its stride."""
    count = math.prod(out.shape[:axis])
    lines = real_view(out).reshape(count, -1)
    return lines, real_view(np.ascontiguousarray(given)).reshape(count, -1), lines.shape[1] // out.shape[axis]
