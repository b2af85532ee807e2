"""Convolution by the fast Fourier transform."""

import numpy as np
import scipy.fft

from .._core.arrays import Array, Shape, along
from .._core.threads import threads_for
from ._borders import margin, margins

_ENTRIES_PER_THREAD = 100_000


def wrapped(weights: Array, grid: Shape) -> Array:
    """The kernel on a periodic grid, with its centre at the origin."""
    out = np.zeros(grid, weights.dtype)
    places = [(np.arange(taps) - taps // 2) % n for taps, n in zip(weights.shape, grid, strict=True)]
    np.add.at(out, np.ix_(*places), weights)
    return out


def transform_sizes(taps: Shape, shape: Shape, boundary: str) -> Shape:
    """The lengths of the transforms: fast ones, with room for the borders unless these wrap by themselves."""

    def size(n: int, k: int) -> int:
        if k == 1 or (boundary == "periodic" and scipy.fft.next_fast_len(n) == n):
            return n
        # Zero borders can share their margins.
        return scipy.fft.next_fast_len(n + (k // 2 if boundary == "zero" else k - 1), real=True)

    return tuple(size(n, k) for n, k in zip(shape, taps, strict=True))


def _runs(outside: Array, inside: Array) -> list[tuple[slice, slice]]:
    """The same pairs of places as a few pairs of slices, in none of which a sample comes twice."""
    if not outside.size:
        return []
    cuts = np.flatnonzero((np.diff(outside) != 1) | (np.abs(np.diff(inside)) != 1)) + 1
    runs = []
    for out, source in zip(np.split(outside, cuts), np.split(inside, cuts), strict=True):
        step = 1 if source[-1] >= source[0] else -1
        end = source[-1] + step
        runs.append((slice(out[0], out[-1] + 1), slice(source[0], end if end >= 0 else None, step)))
    return runs


class Spectral:
    """Extend the array, multiply by the kernel's cached spectrum, and crop."""

    def __init__(self, weights: Array, shape: Shape, boundary: str) -> None:
        self._grid = transform_sizes(weights.shape, shape, boundary)
        self._axes = [axis for axis, taps in enumerate(weights.shape) if taps > 1] or [len(shape) - 1]
        self._sizes = [self._grid[axis] for axis in self._axes]
        real = weights.dtype.kind != "c"
        self._fft, self._ifft = (
            (scipy.fft.rfftn, scipy.fft.irfftn) if real else (scipy.fft.fftn, scipy.fft.ifftn)
        )
        kernel_grid = tuple(n if axis in self._axes else 1 for axis, n in enumerate(self._grid))
        self._spectrum = self._fft(wrapped(weights, kernel_grid), axes=self._axes)
        window = []
        self._copies: list[tuple[tuple[slice, ...], tuple[slice, ...]]] = []
        for axis, (n, taps) in enumerate(zip(shape, weights.shape, strict=True)):
            extended = boundary != "zero" and self._grid[axis] > n
            before = margin(taps) if extended else 0
            window.append(slice(before, before + n))
            if extended:
                runs = _runs(*margins(n, taps, boundary))
                self._copies += [(along(axis, outside), along(axis, inside)) for outside, inside in runs]
        self._window = tuple(window)

    def apply(self, x: Array, adjoint: bool) -> Array:
        if x.shape != self._grid:
            given, x = x, np.zeros(self._grid, x.dtype)
            x[self._window] = given
        if not adjoint:
            for outside, inside in self._copies:
                x[outside] = x[inside]
        workers = threads_for(x.size, _ENTRIES_PER_THREAD)
        x = self._fft(x, axes=self._axes, workers=workers)
        if adjoint:  # Conjugating twice in place saves keeping a second spectrum.
            np.conjugate(x, out=x)
        x *= self._spectrum
        if adjoint:
            np.conjugate(x, out=x)
        out = self._ifft(x, self._sizes, axes=self._axes, overwrite_x=True, workers=workers)
        del x
        if adjoint:
            for outside, inside in reversed(self._copies):
                out[inside] += out[outside]
        return np.ascontiguousarray(out[self._window])
