"""The small operators that expressions are made of."""

import math
from typing import Any

import numpy as np
import scipy

from .._core.arrays import Array, Shape, Sparse, is_complex, is_single, single
from .._core.conic import picking
from ._base import Operator, Structure, entries_of, joint_structure, products_of
from ._support import on_axis


class Same(Operator):
    """The identity, with its result in another shape."""

    _structure = Structure(norm_is_tight=True)

    def __init__(self, input_shape: Shape, output_shape: Shape) -> None:
        self.input_shape, self.output_shape, self.norm = input_shape, output_shape, 1.0

    def _forward(self, x: Array) -> Array:
        return x.reshape(self.output_shape).copy()

    def _adjoint(self, y: Array) -> Array:
        return y.reshape(self.input_shape).copy()

    def _entries(self) -> Sparse:
        size = math.prod(self.input_shape)
        return picking(np.arange(size), size)


class Diagonal(Operator):
    """Multiply each entry by its factor."""

    def __init__(self, factors: Array, shape: Shape) -> None:
        self._factors, self.input_shape, self.output_shape = factors, shape, shape
        self._structure = Structure(is_complex(factors), norm_is_tight=True)

    def _forward(self, x: Array) -> Array:
        return x * (single(self._factors) if is_single(x) else self._factors)

    def _adjoint(self, y: Array) -> Array:
        return y * (single(self._factors) if is_single(y) else self._factors).conj()

    def _bound_norm(self) -> float:
        return float(np.abs(self._factors).max())

    def _entries(self) -> Sparse:
        factors = np.broadcast_to(self._factors, self.input_shape).reshape(-1)
        return picking(np.arange(factors.size), factors.size, factors)


class Selection(Operator):
    """x[key], for any index that NumPy takes. One that is made of slices needs no table of places."""

    def __init__(self, input_shape: Shape, key: tuple[Any, ...], output_shape: Shape) -> None:
        self.input_shape, self.output_shape, self._key = input_shape, output_shape, key
        is_basic = not any(isinstance(part, np.ndarray) for part in key)
        self._places = None if is_basic else self._picked()
        self._structure = Structure(norm_is_tight=True)

    def _picked(self) -> Array:
        return np.arange(math.prod(self.input_shape)).reshape(self.input_shape)[self._key].reshape(-1)

    def _forward(self, x: Array) -> Array:
        return np.array(x[self._key], order="C").reshape(self.output_shape)

    def _adjoint(self, y: Array) -> Array:
        x = np.zeros(self.input_shape, y.dtype)
        if self._places is None:
            x[self._key] = y.reshape(np.shape(x[self._key]))
        else:
            np.add.at(x.reshape(-1), self._places, y.reshape(-1))
        return x

    def _bound_norm(self) -> float:
        return 1.0 if self._places is None else math.sqrt(np.bincount(self._places).max())

    def _entries(self) -> Sparse:
        return picking(self._picked(), math.prod(self.input_shape))


class Broadcast(Operator):
    """Repeat x to a larger shape, by NumPy's rules."""

    _structure = Structure(norm_is_tight=True)

    def __init__(self, input_shape: Shape, output_shape: Shape) -> None:
        self.input_shape, self.output_shape = input_shape, output_shape
        self.norm = math.sqrt(math.prod(output_shape) / math.prod(input_shape))
        padded = (1,) * (len(output_shape) - len(input_shape)) + input_shape
        self._axes = tuple(axis for axis, length in enumerate(padded) if length == 1)

    def _forward(self, x: Array) -> Array:
        return np.array(np.broadcast_to(x, self.output_shape), order="C")

    def _adjoint(self, y: Array) -> Array:
        return y.sum(self._axes, keepdims=True).reshape(self.input_shape)

    def _entries(self) -> Sparse:
        size = math.prod(self.input_shape)
        return picking(self._forward(np.arange(size).reshape(self.input_shape)).reshape(-1), size)


class OnRows(Operator):
    """x @ matrix, which acts along the last axis of x."""

    def __init__(self, matrix: Sparse, input_shape: Shape) -> None:
        self._matrix = matrix
        self.input_shape, self.output_shape = input_shape, (*input_shape[:-1], matrix.shape[1])
        self._structure = Structure(matrix.dtype.kind == "c")

    def _times(self, v: Array, matrix: Sparse) -> Array:
        image = np.ascontiguousarray(v.reshape(-1, v.shape[-1]) @ matrix).reshape(*v.shape[:-1], -1)
        return single(image) if is_single(v) else image

    def _forward(self, x: Array) -> Array:
        return self._times(x, self._matrix)

    def _adjoint(self, y: Array) -> Array:
        return self._times(y.conj(), self._matrix.T).conj()

    def _entries(self) -> Sparse:
        return on_axis(self._matrix.T, self.input_shape, len(self.input_shape) - 1)


class OnSegment(Operator):
    """K on one of several unknowns that lie end to end in a flat real x, with complex entries as pairs.

    Without a K, it gives that unknown itself.
    """

    def __init__(self, size: int, start: int, like: Array, K: Operator | None = None) -> None:
        self._K, self._shape, self._is_complex = K, like.shape, is_complex(like)
        self._columns = slice(start, start + like.size * (1 + self._is_complex))
        self.input_shape, self.output_shape = (size,), K.output_shape if K else like.shape
        known = joint_structure([K] if K else [])
        self._structure = known._replace(is_complex=known.is_complex or self._is_complex)

    def _forward(self, x: Array) -> Array:
        part = np.ascontiguousarray(x.real[self._columns])
        part = (part.view(np.result_type(part, np.complex64)) if self._is_complex else part).reshape(
            self._shape
        )
        return products_of(self._K)[0](part) if self._K else part.copy()

    def _adjoint(self, y: Array) -> Array:
        part = (products_of(self._K)[1](y) if self._K else y).reshape(-1)
        x = np.zeros(self.input_shape, part.real.dtype)
        if self._is_complex:
            x[self._columns].view(np.result_type(x, np.complex64))[:] = part
        else:
            x[self._columns] = part.real
        return x

    def _bound_norm(self) -> float | None:
        return self._K.norm if self._K else 1.0

    def _entries(self) -> Sparse | None:
        start, stop, (size,) = self._columns.start, self._columns.stop, self.input_shape
        if self._structure.is_complex:
            return None
        if self._K is None:
            return picking(np.arange(start, stop), size)
        if (matrix := entries_of(self._K)) is None:
            return None
        matrix = scipy.sparse.csr_array(matrix)
        columns = matrix.indices.astype(np.intp) + start
        return scipy.sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], size))
