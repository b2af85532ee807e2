"""Every kind of A behind one interface that keeps shapes and number types, and counts its products."""

import copy as copying
import functools
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import (
    Array,
    Product,
    Shape,
    Sparse,
    copy,
    double,
    is_complex,
    is_single,
    namespace,
    random_like,
    single,
    zero_like,
)
from .._core.rounding import EPS
from .._core.vectors import product, real_view
from .._linalg.krylov import top_eigenvalue
from .._linalg.mixed import product_on_support
from .._linalg.sparse import index_arrays
from .._native.matrices import add_squares
from ..operators._base import Blur, Operator, entries_of

_PROBES = 6
_SMALL_BLUR = 400  # Taps.
_MOST_CONVERTED = 2**22  # Entries.


class LinearMap(ABC):
    """Maps arrays like `zero` to arrays like `zero_image`, which hold `columns` right-hand sides.

    The class attributes are the structure that a solver may use.
    """

    squared_norm: float | None = None  # A tight bound on ‖A‖², where one is known.
    eps = EPS  # The rounding unit of its products with an x in double precision.
    shifts: Array | None = None  # What was taken from each column, for an intercept to absorb.
    matrix: Any = None  # Its entries, in memory.
    is_dense = False
    is_identity = False
    is_distributed = False  # Its rows lie on a Dask cluster.
    mask: Array | None = None  # It keeps these entries of x, and zeroes the others.
    blur: Blur | None = None
    norm_bound: float | None = None  # On ‖A‖, if one is known, however loose.
    is_level = False  # Its gain does not fall with the frequency, and is near that bound.
    keeps_single = False  # Its products are ours, and are done in the precision of their argument.
    quick_normal: Product | None = None  # A*A, where that is quicker than the two products.
    embedding: Product | None = None  # The isometry that takes its images to those of the user's A.
    segments: tuple[slice, ...] = ()  # Where each of several unknowns lies in a flat x.
    operator: Operator | None = None  # The library's operator that it applies.
    places: tuple[Array, Array] | None = None  # It reads these entries of a matrix that is kept as factors.

    def __init__(self, zero: Array, like: Array, columns: int = 1) -> None:
        """Of `like` it keeps only the shape and the number type, which its images are to have."""
        self.zero, self.zero_image, self.columns = zero, _zero_like(like), columns
        self._count = [0]  # Shared with its narrowed twin.

    @property
    def products(self) -> int:
        return self._count[0]

    @products.setter
    def products(self, count: int) -> None:
        self._count[0] = count

    @abstractmethod
    def _apply(self, v: Array, adjoint: bool) -> Array:
        """The product in new memory, in any shape of the right size."""

    def forward(self, x: Array) -> Array:
        self.products += 1
        return _shaped_like(self._apply(x, False), self.zero_image)

    def adjoint(self, r: Array) -> Array:
        self.products += 1
        return _shaped_like(self._apply(r, True), self.zero)

    def normal(self, x: Array, weights: Array | None = None) -> Array:
        """A*·weights·Ax."""
        if self.quick_normal and weights is None:
            self.products += 2
            return _shaped_like(self.quick_normal(x), self.zero)
        image = self.forward(x)
        if weights is not None:
            image *= weights
        return self.adjoint(image)

    def entries(self) -> Any:
        """Its matrix, if that is at hand or cheap to write out."""
        return entries_of(self.operator) if self.operator else self.matrix

    def check(self) -> None:  # noqa: B027
        """Refuse bad entries."""

    def widened(self) -> "LinearMap":
        """The same map for arrays in double precision."""
        wide = copying.copy(self)
        wide.zero, wide.zero_image = (_converted(zero, double) for zero in (self.zero, self.zero_image))
        wide._count = [0]
        return wide

    def narrowed(self) -> "LinearMap":
        """The same map for arrays in single precision, if its products are ours and gain by that."""
        if not self.keeps_single or is_single(self.zero):
            return self
        narrow = copying.copy(self)
        narrow.zero, narrow.zero_image = (_converted(zero, single) for zero in (self.zero, self.zero_image))
        return narrow

    def as_intercept(self, offsets: Array, x: Array) -> Any:
        """One offset for each right-hand side, as users get it: a number unless y has an axis for them."""
        if self.shifts is not None:
            offsets = offsets - self.shifts @ double(x).reshape(-1, self.columns)
        several = self.zero_image.ndim > 1 and self.zero_image.shape[-1] == self.columns
        offsets = offsets.astype(self.zero_image.dtype)
        return offsets if several else offsets.item()

    @cached_property
    def column_squares(self) -> Array:
        """The squared norm of each column, in float64. Without the entries, a few probes estimate it."""
        probes = (
            np.abs(double(self.adjoint(random_like(self.zero_image, seed)))) ** 2 for seed in range(_PROBES)
        )
        return functools.reduce(np.add, probes).reshape(-1, self.columns).mean(axis=1) / _PROBES

    @property
    def product_cost(self) -> float:
        """Of a product with it and one with its adjoint. For an operator it is a guess."""
        if self.matrix is None:
            return 0.02 * (math.prod(self.zero.shape) + math.prod(self.zero_image.shape))
        return (0.0007 if self.is_dense else 0.002) * self.matrix.size * self.columns

    @property
    def has_small_blur(self) -> bool:
        """Its products then cost about as much as a few passes over x."""
        return bool(self.blur and self.blur.kernel.size <= _SMALL_BLUR)

    @cached_property
    def gain(self) -> float:
        """About ‖A‖², from a few products at most."""
        if known := self.squared_norm or (self.is_level and (self.norm_bound or 0.0) ** 2):
            return known
        estimate = top_eigenvalue(self.normal, random_like(self.zero), 5)
        return min(estimate, (self.norm_bound or math.inf) ** 2) or 1.0

    @cached_property
    def segment_gains(self) -> Array:
        """For each entry of x, about ‖A‖² on the unknown that it belongs to."""
        gains, noise = np.empty(self.zero.shape), random_like(self.zero)
        for columns in self.segments:

            def normal(v: Array, columns: slice = columns) -> Array:
                x = np.zeros_like(noise)
                x[columns] = v
                return self.normal(x)[columns]

            gains[columns] = top_eigenvalue(normal, noise[columns], 4)
        return np.where(gains > 0, gains, gains.max() or 1.0)

    def estimate_squared_norm(self) -> float:
        """A guess, not a bound."""
        return top_eigenvalue(self.normal, random_like(self.zero))


def _zero_like(like: Array) -> Array:
    if isinstance(like, np.ndarray):
        return zero_like(like.shape, like.dtype)
    return namespace(like).zeros_like(like)


def _converted(zero: Array, convert: Product) -> Array:
    """In another precision, and still without memory of its own."""
    if isinstance(zero, np.ndarray):
        return zero_like(zero.shape, convert(zero.flat[:1]).dtype)
    return convert(zero)


def _shaped_like(values: Array, like: Array) -> Array:
    if isinstance(like, np.ndarray):
        values = values if like.dtype.kind == "c" else values.real
        return np.ascontiguousarray(values, like.dtype).reshape(like.shape)
    xp = namespace(like)
    values = xp.real(values) if is_complex(values) and not is_complex(like) else values
    return xp.reshape(xp.astype(values, like.dtype, copy=False), like.shape)


class Identity(LinearMap):
    squared_norm, is_identity = 1.0, True

    def _apply(self, v: Array, adjoint: bool) -> Array:
        return copy(v)


class Matrix(LinearMap):
    """A contiguous NumPy matrix, or a CSR or CSC one without duplicate entries."""

    def __init__(self, matrix: Array | Sparse, zero: Array, like: Array, columns: int) -> None:
        super().__init__(zero, like, columns)
        self.matrix, self.is_dense = matrix, isinstance(matrix, np.ndarray)

    def check(self) -> None:
        """Refuse NaN, inf and extreme entries, which show in the squared norms of the columns."""
        largest = float(self.column_squares.max())
        low, high = (1e-30, 1e30) if is_single(self.zero_image) else (1e-280, 1e280)
        if low < largest < high or (
            largest == 0 and not (self.matrix if self.is_dense else self.matrix.data).any()
        ):
            return
        if self.is_dense:
            checks.finite("A", self.matrix)
        else:
            entries = self.matrix.tocoo()
            checks.finite("A", entries.data, lambda i: (entries.row[i], entries.col[i]))
        raise ValueError(
            f"A has entries whose squares are out of range for {self.zero_image.dtype}; rescale it"
        )

    def widened(self) -> LinearMap:
        """A large matrix is not copied: its products convert a piece at a time."""
        wide = super().widened()
        if self.matrix.size <= _MOST_CONVERTED:
            wide.matrix = self.matrix.astype(np.result_type(self.matrix.dtype, float))
            vars(wide).pop("_transposed", None)
        return wide

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    def _apply(self, v: Array, adjoint: bool) -> Array:
        matrix = self._transposed if adjoint else self.matrix
        v = v.reshape(-1) if self.columns == 1 else v.reshape(-1, self.columns)
        times = product if adjoint else product_on_support  # An x is often sparse, and a residual seldom.
        if matrix.dtype.kind == "c":
            return times(matrix, v.conj()).conj() if adjoint else times(matrix, v)
        if v.dtype.kind == "c":  # Two real columns, so that the matrix is not converted.
            return np.ascontiguousarray(times(matrix, v.view(v.real.dtype).reshape(len(v), -1))).view(v.dtype)
        return times(matrix, v)

    @cached_property
    def column_squares(self) -> Array:
        matrix = self.matrix
        with np.errstate(all="ignore"):
            if self.is_dense and matrix.dtype == np.float64 and matrix.flags.f_contiguous:
                return (matrix.T[:, None, :] @ matrix.T[:, :, None]).reshape(-1)  # By BLAS, unlike einsum.
            if self.is_dense:
                parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
                return np.sum([np.einsum("ij,ij->j", part, part, dtype=np.float64) for part in parts], axis=0)
        squares = np.zeros(matrix.shape[1])
        values = real_view(np.ascontiguousarray(matrix.data))
        # The columns of a CSC matrix are the rows of the CSR matrix that has the same arrays.
        add_squares(*index_arrays(matrix), values, is_complex(matrix.data), matrix.format == "csc", squares)
        return squares


class ForeignMatrix(LinearMap):
    """A matrix of an array-API library."""

    def __init__(self, matrix: Array, zero: Array, like: Array, columns: int) -> None:
        super().__init__(zero, like, columns)
        self._matrix = matrix

    def widened(self) -> LinearMap:
        return ForeignMatrix(double(self._matrix), double(self.zero), double(self.zero_image), self.columns)

    def _apply(self, v: Array, adjoint: bool) -> Array:
        xp, matrix = namespace(v), self._matrix
        v = xp.reshape(xp.astype(v, matrix.dtype, copy=False), (-1, self.columns))
        if adjoint and is_complex(matrix):
            return xp.conj(matrix.mT @ xp.conj(v))
        return (matrix.mT if adjoint else matrix) @ v


class MatrixFree(LinearMap):
    """A pair of functions, for one right-hand side at a time, that take arrays of the given shapes."""

    def __init__(
        self,
        functions: tuple[Product, Product],
        shapes: tuple[Shape, Shape],
        zero: Array,
        like: Array,
    ) -> None:
        super().__init__(zero, like, like.size // math.prod(shapes[1]))
        self._functions, self._shapes = functions, shapes

    def _apply(self, v: Array, adjoint: bool) -> Array:
        function, shape = self._functions[adjoint], self._shapes[adjoint]
        if self.columns == 1:
            return function(v.reshape(shape))
        sides = v.reshape(-1, self.columns).T
        return np.stack([function(np.ascontiguousarray(side).reshape(shape)) for side in sides], axis=-1)
