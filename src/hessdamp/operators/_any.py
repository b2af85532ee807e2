"""Whatever stands behind a penalty, as an Operator that fits x."""

import math
from typing import Any

import numpy as np
import scipy

from .._core import checks
from .._core.arrays import Array, Product, Shape, Sparse, is_complex, on_host, zero_like
from ._base import Operator, Structure, entries_of, products_of, structure_of
from ._support import on_axis
from ._users import check_adjoint, check_stored, guarded, shapes_of


def as_operator(K: Any, name: str = "K") -> Operator:
    """An array of any library, a sparse matrix, a SciPy or PyLops LinearOperator, or an Operator."""
    if isinstance(K, Operator):
        return K
    if hasattr(K, "matvec") and hasattr(K, "shape"):
        check_stored(name, K)
        return _Borrowed(K, name)
    if callable(K):
        raise TypeError(
            f"{name} must be a matrix or an operator, not a function; wrap it in a LinearOperator"
        )
    checks.sparse(name, K)
    is_sparse = scipy.sparse.issparse(K)
    matrix: Any = K if is_sparse else checks.array(name, on_host(K))
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must have two dimensions and not be empty, but has shape {matrix.shape}")
    dtype = np.result_type(checks.floating_type(matrix.dtype), float)
    if is_sparse:
        matrix = scipy.sparse.csr_array(matrix.astype(dtype))
        matrix.sum_duplicates()
        checks.finite(name, matrix.data, lambda i: (matrix.tocoo().row[i], matrix.indices[i]))
    else:
        matrix = matrix.astype(dtype, copy=False)
    if (entries := matrix.data if is_sparse else matrix).size:
        checks.squarable(name, entries, dtype)
    return Tabulated(matrix)


def fitted_to(K: Operator, like: Array) -> Operator:
    """K for arrays of this shape: of its own, flat, or with a last axis for several right-hand sides."""
    shape, inputs = tuple(like.shape), K.input_shape
    if not structure_of(K).is_own:
        probe = zero_like(inputs, np.result_type(float, np.complex64 if is_complex(like) else float))
        image = K(probe)
        forward, adjoint = products_of(K)
        products = forward, lambda r: adjoint(r) if is_complex(probe) else adjoint(r).real
        check_adjoint(
            products, (probe, image), "K", "rmatvec" if isinstance(K, _Borrowed) else "_adjoint", probe.dtype
        )
    if shape == inputs:
        return K
    if len(shape) > 1 and shape[:-1] in (inputs, (math.prod(inputs),)):
        return _Resized(K, shape, shape[-1:])
    if math.prod(shape) == math.prod(inputs) and 1 in (len(shape), len(inputs)):
        return _Resized(K, shape, ())
    own = (
        f"has shape {(*K.output_shape, *inputs)}"
        if len(K.output_shape + inputs) == 2
        else f"takes shape {inputs}"
    )
    raise ValueError(f"in penalty @ K, K {own}, but x has shape {shape}")


class Tabulated(Operator):
    def __init__(self, matrix: Sparse, input_shape: Shape | None = None) -> None:
        self._matrix = matrix
        self._transposed = matrix.conj().T if matrix.dtype.kind == "c" else matrix.T
        self.output_shape, self.input_shape = matrix.shape[:1], input_shape or matrix.shape[1:]
        self._structure = Structure(matrix.dtype.kind == "c")

    def _forward(self, x: Array) -> Array:
        return self._matrix @ x.reshape(-1)

    def _adjoint(self, y: Array) -> Array:
        return (self._transposed @ y).reshape(self.input_shape)

    def _entries(self) -> Sparse:
        return self._matrix


class _Borrowed(Operator):
    def __init__(self, K: Any, name: str) -> None:
        self.input_shape, self.output_shape = shapes_of(K)
        self._source, self._name = K, name
        self._structure = Structure(np.dtype(getattr(K, "dtype", None) or float).kind == "c", is_own=False)

    def _apply(self, name: str, v: Array) -> Array:
        function = guarded(
            getattr(self._source, name, None), self._name, name, not self._structure.is_complex, False
        )
        result = function(v.reshape(-1))
        return np.ascontiguousarray(result, np.result_type(result, v))

    def _forward(self, x: Array) -> Array:
        return self._apply("matvec", x).reshape(self.output_shape)

    def _adjoint(self, y: Array) -> Array:
        return self._apply("rmatvec", y).reshape(self.input_shape)


class _Resized(Operator):
    """K on a reshaped x, or on each index of its last axis, whose length is in `sides`."""

    def __init__(self, K: Operator, shape: Shape, sides: Shape) -> None:
        self._K, self._sides = K, sides
        self.input_shape, self.output_shape = shape, K.output_shape + sides
        known = structure_of(K)
        differences = known.differences if shape[:-1] == K.input_shape else None
        self._structure = Structure(known.is_complex, is_own=known.is_own, differences=differences)

    def _each(self, product: Product, v: Array, shape: Shape) -> Array:
        if not self._sides:
            return product(v.reshape(shape))
        sides = v.reshape(-1, *self._sides).T
        return np.stack([product(np.ascontiguousarray(side).reshape(shape)) for side in sides], axis=-1)

    def _forward(self, x: Array) -> Array:
        return self._each(products_of(self._K)[0], x, self._K.input_shape)

    def _adjoint(self, y: Array) -> Array:
        return self._each(products_of(self._K)[1], y, self._K.output_shape).reshape(self.input_shape)

    def _entries(self) -> Sparse | None:
        matrix = entries_of(self._K)
        return None if matrix is None else on_axis(matrix, (0, *self._sides), 0)
