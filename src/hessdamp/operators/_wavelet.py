"""An orthogonal wavelet transform for arrays of any shape."""

import functools
import math

import numpy as np

from .._core import checks
from .._core.arrays import Array, Sizes, along
from .._core.threads import Team, threads_for
from ._base import Operator, Structure
from ._filter_bank import filter_in_place
from ._support import checked_axes

_ENTRIES_PER_THREAD = 200_000


class Wavelet(Operator):
    """The periodic orthogonal wavelet transform: `W.adjoint` inverts it, for odd sizes too.

    The coefficients have the shape of x, with the approximation band in the first corner.

    Args:
        shape: The shape of x.
        wavelet: The PyWavelets name of an orthogonal wavelet: "haar", "db4", "sym8", "coif2", ...
        level: How often to halve; by default until the shortest axis is about as long as the filter.
        axes: The axes to transform; all by default.
    """

    _structure = Structure(norm_is_tight=True)

    def __init__(
        self, shape: Sizes, wavelet: str = "db4", level: int | None = None, axes: Sizes | None = None
    ) -> None:
        import pywt

        self.input_shape = self.output_shape = checks.shape("shape", shape)
        self.norm = 1.0
        if not isinstance(wavelet, str):
            raise TypeError(f"wavelet must be a name such as 'db4', not {type(wavelet).__name__}")
        self._name = wavelet
        taps = _low_pass(wavelet).size
        band = list(self.input_shape)
        axes = checked_axes(axes, len(band))
        sizes = [band[axis] for axis in axes if band[axis] > 1] or [2]
        if level is None:
            level = max(1, pywt.dwt_max_level(min(sizes), taps))
        deepest = math.ceil(math.log2(max(sizes)))
        if checks.integer("level", level) > deepest:
            raise ValueError(f"level must be at most {deepest} for shape {self.input_shape}, not {level}")
        self._levels: list[tuple[tuple[slice, ...], list[int]]] = []  # Each with the axes that it halves.
        for _ in range(level):
            self._levels.append((tuple(map(slice, band)), [axis for axis in axes if band[axis] > 1]))
            band = [(n + 1) // 2 if axis in axes else n for axis, n in enumerate(band)]
        self._coarse = np.zeros(self.input_shape, dtype=bool)
        self._coarse[tuple(map(slice, band))] = True

    def _forward(self, x: Array) -> Array:
        return self._by_level(x, inverse=False)

    def _adjoint(self, y: Array) -> Array:
        return self._by_level(y, inverse=True)

    def _by_level(self, values: Array, inverse: bool) -> Array:
        out = values.copy()
        order = -1 if inverse else 1
        for corner, axes in self._levels[::order]:
            band = np.ascontiguousarray(out[corner])
            team = Team(threads_for(band.size, _ENTRIES_PER_THREAD))
            for axis in axes[::order]:
                _halve(band, axis, _low_pass(self._name), inverse, team)
            out[corner] = band
        return out


def _halve(band: Array, axis: int, low: Array, inverse: bool, team: Team) -> None:
    pairs, odd = divmod(band.shape[axis], 2)
    if not odd:
        return filter_in_place(band, axis, low, inverse, team)
    smooth = band[along(axis, slice(pairs + 1))]
    ends = band[along(axis, slice(-1, None))], band[along(axis, slice(pairs, pairs + 1))]
    if inverse:
        smooth[...] = _even_out(smooth, axis)
    unpaired = -ends[inverse]
    filter_in_place(band, axis, low, inverse, team)
    ends[not inverse][...] = unpaired
    if not inverse:
        smooth[...] = _even_out(smooth, axis)


def coarse_band(transform: Wavelet) -> Array:
    """True at the coefficients of the approximation."""
    return transform._coarse


def _even_out(band: Array, axis: int) -> Array:
    """The reflection that maps (√2, ..., √2, −1) to a constant vector; it is its own inverse.

    The unpaired sample of an odd axis joins the smooth band without the filter's gain of √2. Left so, a
    constant image would have detail at the next level. It comes negated so that the reflection is close to
    a change of that one sign, and hardly touches the rest.
    """
    n = band.shape[axis]
    normal = np.append(np.full(n - 1, math.sqrt(2)), -1) - math.sqrt((2 * n - 1) / n)
    normal = (normal / np.linalg.norm(normal)).astype(band.real.dtype)
    normal = normal.reshape(n, *[1] * (band.ndim - 1 - axis))
    return band - normal * (2 * (normal * band).sum(axis, keepdims=True))


@functools.cache
def _low_pass(name: str) -> Array:
    """The named wavelet's filter, orthogonal and with a high-pass of zero mean, both to rounding.

    Some symlets are tabulated to only eleven digits. Orthogonality alone holds the high-pass's mean only to
    the square root of the rounding error, and any mean gives a constant signal details to be penalised.
    """
    import pywt

    if name not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"wavelet must be a name such as 'haar', 'db4', 'sym8' or 'coif2', not {name!r}")
    low = np.array(pywt.Wavelet(name).rec_lo)
    n = low.size
    # Row k of `shifts` is the filter moved by 2k places, to the left plus to the right.
    shifts = np.array([(np.eye(n, k=k) + np.eye(n, k=-k)) @ low for k in range(0, n, 2)])
    defect = shifts @ low / 2 - np.eye(n // 2)[0]
    if not pywt.Wavelet(name).orthogonal or np.abs(defect).max() > 1e-8:
        raise ValueError(f"wavelet {name!r} is not orthogonal; use 'haar' or a 'db', 'sym' or 'coif' wavelet")
    signs = (-1.0) ** np.arange(n)
    defect = np.append(defect, math.fsum(signs * low))
    if np.abs(defect).max() > 2 * np.finfo(float).eps:  # Less is the rounding of the taps themselves.
        low -= np.linalg.lstsq(np.vstack([shifts, signs]), defect, rcond=1e-6)[0]  # One Newton step.
    return low
