"""Check the input of `complete`, and translate between the user's matrix and the one that is solved."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._core import checks
from .._core.arrays import Array, Shape
from .._core.driver import usual_tol
from .._solvers.completion.low_rank import LowRank, checked_indices

_MAX_SIDE = 100_000_000
_MAGNITUDES = 1e-140, 1e140  # Sums of squares of such entries neither vanish nor overflow.


class Entries(NamedTuple):
    """Observations in float64, no place twice."""

    rows: Array
    cols: Array
    values: Array
    shape: Shape

    def take(self, chosen: Array) -> "Entries":
        return Entries(self.rows[chosen], self.cols[chosen], self.values[chosen], self.shape)


class Observed:
    """The user's data. Its `entries` have no empty row or column, no more rows than columns, and size near 1.

    Attributes:
        unit: The power of two by which the values were divided.
        factored: Whether the input was sparse, so that the answer stays factored.
    """

    def __init__(self, Y: Any, shape: Any) -> None:
        shape = None if shape is None else checks.shape("shape", shape)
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
        self.dtype = checks.floating_type(values.dtype)
        self.default_tol = usual_tol(np.zeros(0, self.dtype))
        values, self.unit = _normalised(values, rows, cols)
        self._used = [np.zeros(size, dtype=bool) for size in self.shape]
        self._used[0][rows] = self._used[1][cols] = True
        self.empty_rows, self.empty_columns = (np.flatnonzero(~used) for used in self._used)
        rows, cols = (
            index if used.all() else (np.cumsum(used) - 1)[index]
            for index, used in zip((rows, cols), self._used, strict=True)
        )
        m, n = (int(used.sum()) for used in self._used)
        self._transposed = m > n
        self.entries = Entries(cols, rows, values, (n, m)) if m > n else Entries(rows, cols, values, (m, n))

    def restore(self, x: LowRank) -> LowRank:
        """A solution for `entries`, in the user's shape and units."""
        x = x.T if self._transposed else x
        u, v = np.zeros((self.shape[0], x.rank)), np.zeros((self.shape[1], x.rank))
        u[self._used[0]], v[self._used[1]] = x.u, x.vt.T
        return LowRank(u, x.s * self.unit, v.T)

    def rounded(self, x: LowRank) -> LowRank:
        return LowRank(*(part.astype(self.dtype, copy=False) for part in (x.u, x.s, x.vt)))

    def present(self, x: LowRank) -> Any:
        """A restored solution as the kind of object that the user gave."""
        if self.factored:
            return self.rounded(x)
        dense = x.toarray().astype(self.dtype, copy=False)
        if self._labels is None:
            return dense
        return sys.modules["pandas"].DataFrame(dense, *self._labels, copy=False)

    def start(self, x0: Any) -> LowRank:
        """The user's starting point, as a point for `entries`."""
        x0 = x0 if isinstance(x0, LowRank) else _real("x0", checks.array("x0", x0))
        if x0.shape != self.shape:
            raise ValueError(f"x0 must have the shape of Y, {self.shape}, not {x0.shape}")
        rows, cols = self._used
        if isinstance(x0, LowRank):
            left, a = np.linalg.qr(x0.u[rows].astype(float))
            right, b = np.linalg.qr(x0.vt.T[cols].astype(float))
            u, s, vt = np.linalg.svd((a * x0.s) @ b.T, full_matrices=False)
            u, vt = left @ u, vt @ right.T
        else:
            u, s, vt = np.linalg.svd(x0[np.ix_(rows, cols)].astype(float), full_matrices=False)
        rank = np.count_nonzero(s > 16 * np.finfo(x0.dtype).eps * s.max(initial=0))
        x = LowRank(u[:, :rank], s[:rank] / self.unit, vt[:rank])
        return x.T if self._transposed else x


def _is_frame(Y: Any) -> bool:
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


def _from_dense(Y: Any) -> Entries:
    if _is_frame(Y):
        for label, dtype in Y.dtypes.items():
            if dtype.kind not in "biuf" and Y[label].notna().to_numpy().any():
                raise TypeError(f"Y must hold real numbers, but its column {label!r} has type {dtype}")
        single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in Y.dtypes)
        Y = Y.to_numpy(np.float32 if single else np.float64, na_value=np.nan)
    if isinstance(Y, np.ma.MaskedArray):
        Y = np.where(np.ma.getmaskarray(Y), np.nan, checks.array("Y", Y.data, require_finite=False))
    Y = checks.array("Y", Y, require_finite=False)
    _check_shape(Y.shape)
    known = ~np.isnan(Y)
    places = np.flatnonzero(known)
    rows = np.repeat(np.arange(len(Y)), known.sum(axis=1))
    return Entries(rows, places - rows * Y.shape[1], Y.ravel()[places], Y.shape)


def _from_sparse(Y: Any) -> Entries:
    _check_shape(Y.shape)
    if Y.format == "dia":  # Converting this format drops stored zeros, so convert their positions.
        positions = np.arange(1, Y.data.size + 1).reshape(Y.data.shape)
        stored = scipy.sparse.dia_array((positions, Y.offsets), shape=Y.shape).tocoo()
        return _from_triplets((stored.row, stored.col, Y.data.ravel()[stored.data - 1]), Y.shape)
    stored = Y.tocoo()
    return _from_triplets((stored.row, stored.col, stored.data), Y.shape)


def _from_triplets(triplets: tuple[Any, ...], shape: Shape | None) -> Entries:
    rows, cols, values = map(np.asarray, triplets)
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
    places = np.sort(rows * shape[1] + cols)
    repeated = places[1:][places[1:] == places[:-1]]
    if repeated.size:
        raise ValueError(
            f"Y gives the entry {divmod(int(repeated[0]), shape[1])} more than once; "
            "average or drop the duplicates"
        )
    return Entries(rows, cols, checks.numeric("values", values), shape)


def _normalised(values: Array, rows: Array, cols: Array) -> tuple[Array, float]:
    if not values.size:
        raise ValueError("Y has no observed entry")
    values = _real("Y", values).astype(np.float64)
    checks.finite("Y", values, lambda first: (rows[first], cols[first]))
    largest = max(values.max(), -values.min()) or 1.0
    if not _MAGNITUDES[0] < largest < _MAGNITUDES[1]:
        raise ValueError(f"Y's largest entry, {largest:g}, is too extreme to square; rescale Y")
    unit = 2.0 ** math.frexp(largest)[1]
    values /= unit
    return values, unit
