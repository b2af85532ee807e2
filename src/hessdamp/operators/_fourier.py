"""Subsampled Fourier measurements."""

import copy
import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Shape, Sizes, along
from .._core.threads import Team, threads_for
from ._base import Operator, Structure
from ._support import checked_axes, checked_coils, checked_mask, summed

_ENTRIES_PER_THREAD = 50_000


class Fourier(Operator):
    """The orthonormal Fourier transform, kept where `mask` is True and zero elsewhere.

    Args:
        mask: The sampled frequencies; x has this shape.
        coils: Sensitivity maps of shape (n_coils, *mask.shape). The output then has that shape too, and
            holds the transform of `coils[c] * x` for each coil c. Frames may share the maps: each map only
            has to broadcast to the mask's shape along the axes that are not transformed.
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
        before = np.ones([1] * (1 + mask.ndim))
        if coils is not None:
            before = _shared(coils, mask.shape, self._axes)
            self.output_shape = (len(before), *mask.shape)
            self.norm = float(mask.any() * np.linalg.norm(before, axis=0).max())
        self._structure = Structure(
            is_complex=True, norm_is_tight=coils is None, is_level=True, has_normal=True
        )
        after = mask
        if checks.flag("centered", centered):
            # A shift on one side of the transform is a phase on the other, which costs no extra pass.
            phases = np.ones(())
            for axis in self._axes:
                n = mask.shape[axis]
                index = np.arange(n).reshape(n, *[1] * (-1 - axis))
                phases = phases * np.exp(2j * np.pi * (n // 2 * index % n) / n)
                after = after * np.exp(2j * np.pi * (n // 2 * (index - n // 2) % n) / n)
            before = before * phases
        self._weights = before, after
        self._sampled = mask  # How often each frequency is, on average, for an operator on constants.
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
        out = np.empty((len(before), *self.input_shape), before.dtype)

        def work(first: int, last: int) -> None:
            for coil in range(first, last):
                np.multiply(self._transform(scipy.fft.fftn, before[coil] * x), after, out=out[coil])

        self._team().over(len(before), work)
        return out.reshape(self.output_shape)

    def _adjoint(self, y: Array) -> Array:
        before, after = self._factors(y, conjugate=True)
        spectra = y.reshape(-1, *self.input_shape)

        def image(coil: int) -> Array:
            values = self._transform(scipy.fft.ifftn, after * spectra[coil])
            values *= before[coil]
            return values

        return summed(self._team(), len(before), image)

    def _normal(self, x: Array) -> Array:
        before, conjugates = (self._factors(x, conjugate)[0] for conjugate in (False, True))
        kept = self._sampled.astype(before.real.dtype)

        def image(coil: int) -> Array:
            values = self._transform(scipy.fft.fftn, before[coil] * x)
            values *= kept
            values = self._transform(scipy.fft.ifftn, values)
            values *= conjugates[coil]
            return values

        return summed(self._team(), len(before), image)

    def _on_constants(self, axis: int) -> Operator | None:
        before, shape = self._weights[0], self.input_shape
        if axis - len(shape) in self._axes or before.shape[1 + axis] > 1:
            return None
        one = copy.copy(self)
        one._sampled, one._typed = self._sampled.mean(axis, keepdims=True), {}
        one._weights, one.input_shape = (before, np.sqrt(one._sampled)), one._sampled.shape
        one.output_shape = self.output_shape[: -len(shape)] + one.input_shape
        return one

    def _team(self) -> Team:
        """Coils go side by side, each within a core's cache."""
        return Team(threads_for(math.prod(self.output_shape), _ENTRIES_PER_THREAD))

    def _transform(self, transform: Callable[..., Array], values: Array) -> Array:
        workers = threads_for(values.size, _ENTRIES_PER_THREAD) if len(self._weights[0]) == 1 else 1
        return transform(values, axes=self._axes, norm="ortho", overwrite_x=True, workers=workers)


def _shared(coils: ArrayLike, shape: Shape, transformed: Shape) -> Array:
    """A complex copy, with a length of one along each axis whose frames have the same maps."""
    maps = checks.array("coils", coils)
    if 1 < maps.ndim <= len(shape):
        maps = np.expand_dims(maps, tuple(range(1, len(shape) + 2 - maps.ndim)))
    frames = [axis for axis in range(len(shape)) if axis - len(shape) not in transformed]
    lengths = (
        1 if axis in frames and maps.shape[1 + axis :][:1] == (1,) else n for axis, n in enumerate(shape)
    )
    if maps.shape[1:] != tuple(lengths):
        return checked_coils(coils, shape, "the mask's shape")  # It names the mismatch.
    for axis in frames:
        first = maps[along(1 + axis, slice(1))]
        maps = first if (maps == first).all() else maps
    return maps.astype(np.complex128, order="C")
