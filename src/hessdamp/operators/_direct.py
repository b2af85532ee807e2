"""Convolution by compiled loops.

The array is read as a list of rows. A pass is a sum of terms; each term mixes some rows into a buffer and
then filters along it, so that a separable 2-D kernel takes one trip through memory and no temporary image.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Shape
from .._jit import kernel, subroutine
from ._borders import margin, margins, sources

_BLOCK = 1024  # Entries summed at a time, so that a long row stays in the first-level cache.


class _Sums(NamedTuple):
    """Weighted sums of shifted copies of an array: sum s has the entries from starts[s] to starts[s + 1]."""

    starts: Array
    offsets: Array
    weights: Array


def _sums(count: int, owners: Array, offsets: Array, weights: Array) -> _Sums:
    order = np.argsort(owners, kind="stable")
    starts = np.searchsorted(owners[order], np.arange(count + 1))
    return _Sums(starts, offsets[order].astype(np.uint64), weights[order])


class Pass:
    """Convolve with the sum over t of the outer product of mixes[t] and filters[t].

    The mixes span the leading axes of `shape`, the filters run along the next axis, and any further axes
    are carried along.
    """

    def __init__(self, mixes: Array, filters: Array, shape: Shape, boundary: str) -> None:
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
            *_sums(self._rows * terms, target * terms + term, source * n * inner, weights),
            *_sums(terms, owner, (taps - 1 - shift) * inner, filters[owner, shift]),
        )
        self._adjoint = (
            *_sums(self._rows * terms, source * terms + term, target * n * inner, weights.conj()),
            *_sums(terms, owner, shift * inner, filters[owner, shift].conj()),
        )

    def apply(self, x: Array, adjoint: bool) -> Array:
        out = np.empty_like(x)
        length = x.size // self._rows
        line, total = np.zeros(length + 2 * self._reach, x.dtype), np.empty(length + self._reach, x.dtype)
        flat = x.reshape(-1)
        flat.flags.writeable = False  # One compiled version then serves read-only input too.
        sums = self._adjoint if adjoint else self._forward
        _convolve(flat, out.reshape(-1), line, total, self._before, adjoint, *self._margins, *sums)
        return out


@subroutine
def _accumulate(
    out: Array, at: int, size: int, x: Array, offsets: Array, weights: Array, first: int, stop: int, add: bool
) -> None:
    """Set out[at : at + size] to, or add to it, the sum of weights[k] x[offsets[k] :] over first ≤ k < stop.

    Five terms a sweep save loads and stores. Unsigned indices spare the test for negative ones, which would
    keep the loops from being vectorised.
    """
    zero = out.dtype.type(0)
    if first == stop and not add:
        for i in range(np.uint64(at), np.uint64(at + size)):
            out[i] = zero
    for block in range(0, size, _BLOCK):
        base, begin, end = np.uint64(at), np.uint64(block), np.uint64(min(block + _BLOCK, size))
        for k in range(first, stop, 5):
            keep = add or k > first
            a, wa = offsets[k], weights[k]
            if k + 1 == stop:
                for i in range(begin, end):
                    out[base + i] = wa * x[a + i] + (out[base + i] if keep else zero)
                break
            b, wb = offsets[k + 1], weights[k + 1]
            c, wc = (offsets[k + 2], weights[k + 2]) if k + 2 < stop else (a, zero)
            d, wd = (offsets[k + 3], weights[k + 3]) if k + 3 < stop else (a, zero)
            e, we = (offsets[k + 4], weights[k + 4]) if k + 4 < stop else (a, zero)
            for i in range(begin, end):
                value = wa * x[a + i] + wb * x[b + i] + wc * x[c + i] + wd * x[d + i] + we * x[e + i]
                out[base + i] = value + (out[base + i] if keep else zero)


@kernel
def _convolve(
    x: Array,
    out: Array,
    line: Array,
    total: Array,
    before: int,
    adjoint: bool,
    outside: Array,
    inside: Array,
    mix_starts: Array,
    mix_offsets: Array,
    mix_weights: Array,
    starts: Array,
    offsets: Array,
    weights: Array,
) -> None:
    """Forward, extend each mixed row and filter it; for the adjoint, filter it and fold the overhang back."""
    overhang = line.size - total.size
    length, terms = total.size - overhang, starts.size - 1
    for row in range(out.size // length):
        for term in range(terms):
            first, stop = mix_starts[row * terms + term], mix_starts[row * terms + term + 1]
            at = overhang if adjoint else before
            # `term < 0` is False with the type of a variable; a constant would compile a second version.
            _accumulate(line, at, length, x, mix_offsets, mix_weights, first, stop, term < 0)
            if not adjoint:
                for k in range(outside.size):
                    line[outside[k]] = line[inside[k]]
            target, at, size = (total, 0, total.size) if adjoint else (out, row * length, length)
            _accumulate(target, at, size, line, offsets, weights, starts[term], starts[term + 1], term > 0)
        if adjoint:
            for k in range(outside.size):
                total[inside[k]] += total[outside[k]]
            for i in range(np.uint64(length)):
                out[np.uint64(row * length) + i] = total[np.uint64(before) + i]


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
