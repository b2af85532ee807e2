"""Convolution by compiled loops.

The array is read as a list of rows. A pass is a sum of terms; each term mixes some rows into a buffer and
then filters along it, so that a separable 2-D kernel takes one trip through memory and no temporary image.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Shape
from .._core.vectors import real_view
from .._native.filters import convolve
from ._borders import margin, margins, sources


class _Sums(NamedTuple):
    """Weighted sums of shifted copies of an array: sum s has the entries from starts[s] to starts[s + 1]."""

    starts: Array
    offsets: Array
    weights: Array  # Complex ones as pairs.


def _sums(count: int, owners: Array, offsets: Array, weights: Array) -> _Sums:
    order = np.argsort(owners, kind="stable")
    starts = np.searchsorted(owners[order], np.arange(count + 1))
    return _Sums(starts, offsets[order].astype(np.intp), real_view(weights[order]))


class Pass:
    """Convolve with the sum over t of the outer product of mixes[t] and filters[t].

    The mixes span the leading axes of `shape`, the filters run along the next axis, and any further axes
    are carried along.
    """

    def __init__(self, mixes: Array, filters: Array, shape: Shape, boundary: str) -> None:
        self._is_complex = filters.dtype.kind == "c"
        shape = (*shape, 2) if self._is_complex else shape  # The loops count real numbers.
        lead = mixes.ndim - 1
        terms, taps = filters.shape
        self._rows, n, inner = math.prod(shape[:lead]), shape[lead], math.prod(shape[lead + 1 :])
        self._before, self._reach = margin(taps) * inner, (taps - 1) * inner
        self._margins = [
            (places[:, None] * inner + np.arange(inner)).ravel() for places in margins(n, taps, boundary)
        ]
        term, *tap = np.nonzero(mixes)
        source = np.zeros((term.size, 1), dtype=np.int64)
        for axis, size in enumerate(shape[:lead]):
            read = sources(np.arange(size) + mixes.shape[axis + 1] // 2 - tap[axis][:, None], size, boundary)
            source = np.where(read[:, None] < 0, -1, source[:, :, None] * size + read[:, None])
            source = source.reshape(term.size, math.prod(shape[: axis + 1]))
        entry, target = np.nonzero(source >= 0)
        source, term, weights = source[entry, target], term[entry], mixes[mixes != 0][entry]
        owner, shift = np.nonzero(filters)
        self._forward = (
            _sums(self._rows * terms, target * terms + term, source * n * inner, weights),
            _sums(terms, owner, (taps - 1 - shift) * inner, filters[owner, shift]),
        )
        self._adjoint = (
            _sums(self._rows * terms, source * terms + term, target * n * inner, weights.conj()),
            _sums(terms, owner, shift * inner, filters[owner, shift].conj()),
        )

    def apply(self, x: Array, adjoint: bool) -> Array:
        out = np.empty_like(x)
        rows, out_rows = (real_view(array).reshape(self._rows, -1) for array in (x, out))
        line = np.zeros(rows.shape[1] + 2 * self._reach, rows.dtype)
        total = np.empty(rows.shape[1] + self._reach, rows.dtype)
        mixes, filters = self._adjoint if adjoint else self._forward
        outside, inside = self._margins
        convolve(
            rows,
            out_rows,
            line,
            total,
            mixes,
            filters,
            outside,
            inside,
            self._before,
            self._is_complex,
            adjoint,
        )
        return out


def row_pass(weights: Array, shape: Shape, boundary: str) -> Pass:
    """The pass for any kernel: one term for each of its rows that is not zero."""
    last = max((axis for axis, taps in enumerate(weights.shape) if taps > 1), default=weights.ndim - 1)
    filters = weights.reshape(-1, weights.shape[last])
    used = np.flatnonzero(filters.any(axis=1)) if filters.any() else np.zeros(1, dtype=int)
    mixes = (used[:, None] == np.arange(len(filters))).astype(weights.dtype)
    return Pass(mixes.reshape(-1, *weights.shape[:last]), filters[used], shape, boundary)


def separable_passes(factors: dict[int, Array], shape: Shape, boundary: str) -> list[Pass]:
    """The passes for an outer product of two or more filters, given by axis. The last two share a pass."""
    *early, second, last = sorted(factors)

    def mix(axis: int, lead: int) -> Array:
        return factors[axis].reshape(1, *(-1 if other == axis else 1 for other in range(lead)))

    unit = np.ones((1, 1), factors[last].dtype)
    passes = [Pass(mix(axis, axis + 1), unit, shape, boundary) for axis in early]
    return [*passes, Pass(mix(second, last), factors[last][None], shape, boundary)]
