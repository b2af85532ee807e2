"""Subsampled Fourier measurements."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Sizes
from ._base import Operator, Structure
from ._support import checked_axes, checked_mask


class Fourier(Operator):
    """The orthonormal Fourier transform, kept where `mask` is True and zero elsewhere.

    Args:
        mask: The sampled frequencies; x has this shape.
        coils: Sensitivity maps of shape (n_coils, *mask.shape). The output then has that shape too, and
            holds the transform of `coils[c] * x` for each coil c.
        centered: Whether the zero frequency and the image's origin sit at index n // 2, as is usual in
            MRI, instead of at index 0, as in numpy.fft.
        axes: The axes of x to transform; all by default.
    """

    def __init__(
        self,
        mask: ArrayLike,
        coils: ArrayLike | None = None,
        *,
        centered: bool = False,
        axes: Sizes | None = None,
    ) -> None:
        mask = checked_mask("mask", mask)
        self.input_shape = self.output_shape = mask.shape
        self._axes = tuple(axis - mask.ndim for axis in checked_axes(axes, mask.ndim))
        self.norm = float(mask.any())
        before = np.ones(())
        if coils is not None:
            before = checks.array("coils", coils).astype(np.complex128, order="C")
            if before.shape[1:] != mask.shape:
                raise ValueError(
                    f"coils must hold one map of the mask's shape {mask.shape} per coil, along its "
                    f"first axis, but has shape {before.shape}"
                )
            self.output_shape = before.shape
            self.norm = float(mask.any() * np.linalg.norm(before, axis=0).max())
        self._structure = Structure(is_complex=True, norm_is_tight=coils is None)
        after = mask
        if checks.flag("centered", centered):
            # A shift on one side of the transform is a phase on the other, which costs no extra pass.
            for axis in self._axes:
                n = mask.shape[axis]
                index = np.arange(n).reshape(n, *[1] * (-1 - axis))
                before = before * np.exp(2j * np.pi * (n // 2 * index % n) / n)
                after = after * np.exp(2j * np.pi * (n // 2 * (index - n // 2) % n) / n)
        self._weights = before, after
        self._typed: dict[tuple[np.dtype, bool], list[Array]] = {}

    def _factors(self, data: Array, conjugate: bool) -> list[Array]:
        """What multiplies the image and the spectrum, in the data's precision."""
        dtype = np.result_type(data.dtype, np.complex64)
        if (dtype, conjugate) not in self._typed:
            typed = [weights.astype(dtype, copy=False) for weights in self._weights]
            self._typed[dtype, conjugate] = [weights.conj() for weights in typed] if conjugate else typed
        return self._typed[dtype, conjugate]

    def _forward(self, x: Array) -> Array:
        before, after = self._factors(x, conjugate=False)
        spectrum = scipy.fft.fftn(before * x, axes=self._axes, norm="ortho", overwrite_x=True)
        spectrum *= after
        return spectrum

    def _adjoint(self, y: Array) -> Array:
        before, after = self._factors(y, conjugate=True)
        images = scipy.fft.ifftn(after * y, axes=self._axes, norm="ortho", overwrite_x=True)
        images *= before
        return images if images.shape == self.input_shape else images.sum(axis=0)
