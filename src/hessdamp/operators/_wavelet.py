"""An orthogonal wavelet transform for arrays of any shape."""

import functools
import math
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Sizes, along
from ._base import Operator, Structure
from ._support import checked_axes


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
        taps = _filters(wavelet).dec_len
        band = list(self.input_shape)
        axes = checked_axes(axes, len(band))
        sizes = [band[axis] for axis in axes if band[axis] > 1] or [2]
        if level is None:
            level = max(1, pywt.dwt_max_level(min(sizes), taps))
        deepest = math.ceil(math.log2(max(sizes)))
        if checks.integer("level", level) > deepest:
            raise ValueError(f"level must be at most {deepest} for shape {self.input_shape}, not {level}")
        self._splits: list[tuple[tuple[slice, ...], int]] = []
        for _ in range(level):
            corner = tuple(map(slice, band))
            for axis in axes:
                if band[axis] > 1:
                    self._splits.append((corner, axis))
                    band[axis] = (band[axis] + 1) // 2
        self._coarse = np.zeros(self.input_shape, dtype=bool)
        self._coarse[tuple(map(slice, band))] = True

    def _forward(self, x: Array) -> Array:
        import pywt

        out = x.copy()
        for corner, axis in self._splits:
            block = out[corner]
            pairs, odd = divmod(block.shape[axis], 2)
            even = block[along(axis, slice(2 * pairs))]
            smooth, detail = pywt.dwt(even, _filters(self._name), "periodization", axis)
            if odd:
                smooth = _even_out(np.concatenate([smooth, -block[along(axis, slice(-1, None))]], axis), axis)
            np.concatenate([smooth, detail], axis, out=block)
        return out

    def _adjoint(self, y: Array) -> Array:
        import pywt

        out = y.copy()
        for corner, axis in reversed(self._splits):
            block = out[corner]
            pairs, odd = divmod(block.shape[axis], 2)
            smooth, detail = np.split(block, [pairs + odd], axis)
            if odd:
                smooth, last = np.split(_even_out(smooth, axis), [pairs], axis)
            even = pywt.idwt(smooth, detail, _filters(self._name), "periodization", axis)
            np.concatenate([even, -last] if odd else [even], axis, out=block)
        return out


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
def _filters(name: str) -> Any:
    """The named wavelet, orthogonal to rounding: some are tabulated to only eleven digits."""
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
    if np.abs(defect).max() > 1e-15:
        low -= np.linalg.lstsq(shifts, defect, rcond=1e-6)[0]  # One Newton step.
    high = low[::-1] * (-1) ** np.arange(n)
    return pywt.Wavelet(name, filter_bank=[low[::-1], high[::-1], low, high])
