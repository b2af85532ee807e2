"""Check the input of `complete`, and give the answer the same form."""

import sys
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Shape, Sizes
from .._solvers.completion.entries import Entries
from .._solvers.completion.low_rank import LowRank, checked_indices

_MAX_SIDE = 100_000_000
_MAGNITUDES = 1e-140, 1e140  # Sums of squares of such entries neither vanish nor overflow.


Table = Any  # An array, a DataFrame, a sparse matrix or triplets.


class Observed:
    """The user's data, as `entries`.

    Attributes:
        factored: Whether the input was sparse, so that the answer stays factored.
    """

    def __init__(self, Y: Table, sizes: Sizes | None) -> None:
        shape = None if sizes is None else checks.shape("shape", sizes)
        if shape is not None and len(shape) != 2:
            raise ValueError(f"shape must be (rows, columns), not {shape}")
        self._labels = (Y.index, Y.columns) if _is_frame(Y) else None
        triplets = isinstance(Y, tuple) and len(Y) == 3
        self.factored = triplets or scipy.sparse.issparse(Y)
        if triplets:
            rows, cols, values, self.shape = _from_triplets(Y, shape)
        else:
            rows, cols, values, self.shape = _from_sparse(Y) if self.factored else _from_dense(Y)
        if shape not in (None, self.shape):
            raise ValueError(f"shape is {shape}, but Y has shape {self.shape}")
        self.entries = Entries(rows, cols, _real_values(values, rows, cols), self.shape)
        self.dtype = self.entries.values.dtype

    def rounded(self, x: LowRank) -> LowRank:
        return LowRank(*(part.astype(self.dtype, copy=False) for part in (x.u, x.s, x.vt)))

    def present(self, x: LowRank) -> Any:
        """A solution as the kind of object that the user gave."""
        if self.factored:
            return self.rounded(x)
        dense = x.toarray().astype(self.dtype, copy=False)
        if self._labels is None:
            return dense
        return sys.modules["pandas"].DataFrame(dense, *self._labels, copy=False)

    def start(self, x0: ArrayLike | LowRank) -> Array | LowRank:
        start = x0 if isinstance(x0, LowRank) else _real("x0", checks.array("x0", x0))
        if start.shape != self.shape:
            raise ValueError(f"x0 must have the shape of Y, {self.shape}, not {start.shape}")
        return start


def _is_frame(Y: Table) -> bool:
    return "pandas" in sys.modules and isinstance(Y, sys.modules["pandas"].DataFrame)


def _real(name: str, values: Array) -> Array:
    if values.dtype.kind == "c":
        raise TypeError(f"{name} must be real; for complex data use solve with Mask and Nuclear")
    return values


def _check_shape(shape: Shape) -> None:
    if len(shape) != 2:
        raise ValueError(f"Y must be a matrix, but has shape {shape}")
    if max(shape) > _MAX_SIDE:
        raise ValueError(
            f"Y has shape {shape}, but a side can be at most {_MAX_SIDE:,}; renumber the indices"
        )


def _from_dense(Y: Table) -> Entries:
    if _is_frame(Y):
        for label, dtype in Y.dtypes.items():
            if dtype.kind not in "biuf" and Y[label].notna().to_numpy().any():
                raise TypeError(f"Y must hold real numbers, but its column {label!r} has type {dtype}")
        single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in Y.dtypes)
        Y = Y.to_numpy(np.float32 if single else np.float64, na_value=np.nan)
    Y, unmasked = checks.without_mask(Y)
    Y = checks.array("Y", Y, require_finite=False)
    Y = Y if unmasked is None else np.where(unmasked, Y, np.nan)
    _check_shape(Y.shape)
    known = ~np.isnan(Y)
    places = np.flatnonzero(known)
    rows = np.repeat(np.arange(len(Y)), known.sum(axis=1))
    return Entries(rows, places - rows * Y.shape[1], Y.ravel()[places], Y.shape)


def _from_sparse(Y: Table) -> Entries:
    _check_shape(Y.shape)
    checks.sparse("Y", Y)
    if Y.format == "dia":  # Converting this format drops stored zeros, so convert their positions.
        positions = np.arange(1, Y.data.size + 1).reshape(Y.data.shape)
        stored = scipy.sparse.dia_array((positions, Y.offsets), shape=Y.shape).tocoo()
        return _from_triplets((stored.row, stored.col, Y.data.ravel()[stored.data - 1]), Y.shape)
    stored = Y.tocoo()
    return _from_triplets((stored.row, stored.col, stored.data), Y.shape)


def _from_triplets(triplets: tuple[Any, ...], shape: Shape | None) -> Entries:
    given, masks = zip(*map(checks.without_mask, triplets), strict=True)
    rows, cols, values = map(np.asarray, given)
    if rows.ndim != 1 or not rows.shape == cols.shape == values.shape:
        raise ValueError(
            "the triplets (rows, cols, values) must be three lists of one length, not of shapes "
            f"{rows.shape}, {cols.shape} and {values.shape}"
        )
    if not values.size:
        raise ValueError("Y has no observed entry")
    limits = shape or (sys.maxsize, sys.maxsize)
    rows = checked_indices("rows, in the triplets (rows, cols, values),", rows, limits[0])
    cols = checked_indices("cols, in the triplets (rows, cols, values),", cols, limits[1])
    shape = shape or (int(rows.max()) + 1, int(cols.max()) + 1)
    _check_shape(shape)
    if unmasked := [mask for mask in masks if mask is not None]:  # A masked entry was not observed.
        rows, cols, values = (part[np.all(unmasked, axis=0)] for part in (rows, cols, values))
    places = np.sort(rows * shape[1] + cols)
    repeated = places[1:][places[1:] == places[:-1]]
    if repeated.size:
        raise ValueError(
            f"Y gives the entry {divmod(int(repeated[0]), shape[1])} more than once; "
            "average or drop the duplicates"
        )
    return Entries(rows, cols, checks.numeric("values", values), shape)


def _real_values(values: Array, rows: Array, cols: Array) -> Array:
    if not values.size:
        raise ValueError("Y has no observed entry")
    values = _real("Y", values).astype(checks.floating_type(values.dtype), copy=False)
    checks.finite("Y", values, lambda first: (rows[first], cols[first]))
    largest = float(max(values.max(), -values.min())) or 1.0
    if not _MAGNITUDES[0] < largest < _MAGNITUDES[1]:
        raise ValueError(f"Y's largest entry, {largest:g}, is too extreme to square; rescale Y")
    return values
