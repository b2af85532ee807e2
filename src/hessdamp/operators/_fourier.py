"""Subsampled Fourier measurements."""

import copy
import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Product, Shape, Sizes, along
from .._core.threads import Team, threads_for
from ._base import Operator, Structure
from ._support import checked_axes, checked_coils, checked_mask, summed

_ENTRIES_PER_THREAD = 50_000
_BATCH = 2**14  # Entries. Two such arrays fit in a core's second cache.
_MOST_STORED = 2**24  # Entries of the inverse blocks, which then take 270 MB.
_RIDGE = 1e-13  # Of ‖A‖². It keeps a singular block invertible, and lies just above the block's rounding.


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
        self._varying = tuple(axis for axis in self._axes if np.diff(mask, axis=axis).any())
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
        out, batches = np.empty((len(before), *self.input_shape), before.dtype), self._batches()

        def work(first: int, last: int) -> None:
            for coils in batches[first:last]:
                spectra = self._transform(scipy.fft.fftn, before[coils] * x, self._axes)
                np.multiply(spectra, after, out=out[coils])

        self._team().over(len(batches), work)
        return out.reshape(self.output_shape)

    def _adjoint(self, y: Array) -> Array:
        (before, after), batches = self._factors(y, conjugate=True), self._batches()
        spectra = y.reshape(-1, *self.input_shape)

        def image(batch: int) -> Array:
            coils = batches[batch]
            return _combined(
                self._transform(scipy.fft.ifftn, after * spectra[coils], self._axes), before[coils]
            )

        return summed(self._team(), len(batches), image)

    def _normal(self, x: Array) -> Array:
        """Along an axis on which the mask is constant, the transform and its inverse cancel."""
        before, conjugates = (self._factors(x, conjugate)[0] for conjugate in (False, True))
        kept, batches = self._sampled.astype(before.dtype), self._batches()

        def image(batch: int) -> Array:
            coils = batches[batch]
            values = self._transform(scipy.fft.fftn, before[coils] * x, self._varying)
            values *= kept
            return _combined(self._transform(scipy.fft.ifftn, values, self._varying), conjugates[coils])

        return summed(self._team(), len(batches), image)

    def _factored(self) -> tuple[Operator, Operator] | None:
        """If whole lines along the last axis are sampled."""
        if -1 not in self._axes or -1 in self._varying or not self._varying:
            return None
        return _AlongLines(self), _AcrossLines(self)

    def _normal_inverse(self) -> tuple[float, Callable[[], Product]] | None:
        """If whole lines are sampled, A*A has a dense block for each line across them."""
        if len(self._varying) != 1:
            return None
        count, length = math.prod(self.input_shape), self.input_shape[self._varying[0]]
        # An inverse takes about 8n³ real operations, at some 10 in a nanosecond.
        return (count * length**2 / 1000, self._block_inverse) if count * length <= _MOST_STORED else None

    def _block_inverse(self) -> Product:
        (axis,), shape = self._varying, self.input_shape

        def lines(values: Array) -> Array:
            values = np.broadcast_to(values, values.shape[: -len(shape)] + shape)
            return np.moveaxis(values, axis, -1).reshape(*values.shape[: -len(shape)], -1, shape[axis])

        maps, places = lines(self._weights[0]).transpose(1, 0, 2), np.arange(shape[axis])
        blocks = maps.conj().transpose(0, 2, 1) @ maps
        blocks *= scipy.fft.ifft(lines(self._sampled))[:, places[:, None] - places]
        blocks[:, places, places] += _RIDGE * (self.norm or 1.0) ** 2
        inverses, moved = np.linalg.inv(blocks), np.moveaxis(np.empty(shape, bool), axis, -1).shape

        def solve(v: Array) -> Array:
            return np.ascontiguousarray(
                np.moveaxis((inverses @ lines(v)[..., None]).reshape(moved), -1, axis)
            )

        return solve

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

    def _batches(self) -> list[slice]:
        """Small images go several coils at a time, since a call of the transform costs as much as they do."""
        size = max(1, _BATCH // math.prod(self.input_shape))
        return [slice(first, first + size) for first in range(0, len(self._weights[0]), size)]

    def _transform(self, transform: Callable[..., Array], values: Array, axes: Shape) -> Array:
        workers = threads_for(values.size, _ENTRIES_PER_THREAD) if len(self._weights[0]) == 1 else 1
        return (
            transform(values, axes=axes, norm="ortho", overwrite_x=True, workers=workers) if axes else values
        )


class _AcrossLines(Fourier):
    """All of a `Fourier` but the transform along its last axis. It gives the sampled lines alone."""

    def __init__(self, whole: Fourier) -> None:
        vars(self).update(vars(whole))
        self._whole, self._lines = whole, np.flatnonzero(whole._sampled[..., 0])
        self._axes = tuple(axis for axis in whole._axes if axis != -1)
        self.output_shape = len(whole._weights[0]), self._lines.size, whole.input_shape[-1]

    def _forward(self, x: Array) -> Array:
        before, batches = self._factors(x, conjugate=False)[0], self._batches()
        out = np.empty(self.output_shape, before.dtype)

        def work(first: int, last: int) -> None:
            for coils in batches[first:last]:
                spectra = self._transform(scipy.fft.fftn, before[coils] * x, self._axes)
                out[coils] = spectra.reshape(len(spectra), -1, x.shape[-1])[:, self._lines]

        self._team().over(len(batches), work)
        return out

    def _adjoint(self, y: Array) -> Array:
        before, batches = self._factors(y, conjugate=True)[0], self._batches()

        def image(batch: int) -> Array:
            coils = batches[batch]
            spectra = np.zeros((len(y[coils]), *self.input_shape), before.dtype)
            spectra.reshape(len(spectra), -1, y.shape[-1])[:, self._lines] = y[coils]
            return _combined(self._transform(scipy.fft.ifftn, spectra, self._axes), before[coils])

        return summed(self._team(), len(batches), image)

    def _factored(self) -> None:
        return None

    def _on_constants(self, axis: int) -> Operator | None:
        return self._whole._on_constants(axis)

    def _team(self) -> Team:
        return self._whole._team()


class _AlongLines(Operator):
    """The rest of it: transform each sampled line, give it its phases, and put it in its place."""

    def __init__(self, whole: Fourier) -> None:
        self._is_sampled = whole._sampled[..., 0]
        self._phases = whole._weights[1][self._is_sampled]
        self.input_shape, self.output_shape = (
            (len(whole._weights[0]), *self._phases.shape),
            whole.output_shape,
        )
        self._structure = Structure(is_complex=True)

    def _forward(self, x: Array) -> Array:
        out = np.zeros((len(x), *self._is_sampled.shape, x.shape[-1]), np.result_type(x, np.complex64))
        out[:, self._is_sampled] = scipy.fft.fft(x, norm="ortho") * self._phases
        return out.reshape(self.output_shape)

    def _adjoint(self, y: Array) -> Array:
        lines = y.reshape(-1, *self._is_sampled.shape, y.shape[-1])[:, self._is_sampled] * self._phases.conj()
        return np.ascontiguousarray(scipy.fft.ifft(lines, norm="ortho"), np.result_type(y, np.complex64))


def _combined(images: Array, factors: Array) -> Array:
    """Their sum, each times its factors. It overwrites them."""
    images *= factors
    return images[0] if len(images) == 1 else images.sum(axis=0)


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
