"""A real blur after the transform that makes it diagonal: Fourier's for periodic borders, else the cosine."""

import functools
import math

import numpy as np
import scipy
from numpy.typing import DTypeLike

from .._core.arrays import Array, Factors, Shape
from .._core.threads import threads_for
from ..operators._base import Blur


class DiagonalBlur:
    """For arrays of this shape and type. The blur is divided by its norm."""

    def __init__(self, blur: Blur, shape: Shape, axes: Shape, dtype: DTypeLike) -> None:
        self._kernel, self._wraps = blur.kernel / blur.norm, blur.boundary == "periodic"
        self._axes, self._sizes, self._dtype = axes, [shape[axis] for axis in axes], dtype
        self._workers = threads_for(math.prod(shape), 50_000)
        self._angles = {}
        for axis, length in zip(axes, self._sizes, strict=True):
            count = length // 2 + 1 if self._wraps and axis == axes[-1] else length
            self._angles[axis] = np.arange(count) * (np.pi / length * (1 + self._wraps))

    def transform(self, values: Array) -> Array:
        """It may overwrite them."""
        forward = scipy.fft.rfftn if self._wraps else scipy.fft.dctn
        return forward(values, axes=self._axes, overwrite_x=True, workers=self._workers)

    def restored(self, spectrum: Array) -> Array:
        """It may overwrite the spectrum."""
        backward = scipy.fft.irfftn if self._wraps else scipy.fft.idctn
        return backward(spectrum, s=self._sizes, axes=self._axes, overwrite_x=True, workers=self._workers)

    def adjoint_response(self) -> Array:
        """What A* multiplies a spectrum by."""
        response = self._kernel
        for axis, angles in self._angles.items():
            taps = self._kernel.shape[axis]
            phases = np.outer(angles, np.arange(taps) - taps // 2)
            waves = np.exp(1j * phases) if self._wraps else np.cos(phases)
            dtype = np.result_type(self._dtype, np.complex64) if self._wraps else self._dtype
            product = np.tensordot(response.astype(dtype, copy=False), waves.astype(dtype), (axis, 1))
            response = np.moveaxis(product, -1, axis)
        return np.ascontiguousarray(response)

    def laplacian(self, factors: Factors) -> Array:
        """D*D. For periodic borders it has differences across them too, so it is an upper bound."""
        parts = (
            ((2 * factors[axis] * np.sin(angles / 2)) ** 2)
            .astype(self._dtype)
            .reshape(-1, *[1] * (self._kernel.ndim - 1 - axis))
            for axis, angles in self._angles.items()
        )
        return functools.reduce(np.add, parts)
