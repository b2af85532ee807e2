"""Differences and blurs as they look after the cosine transform, or Fourier's if any of them wraps around."""

import functools
import itertools
import math

import numpy as np
import scipy

from ..._core.arrays import Array, Product, double, is_complex
from ..._core.threads import thread_budget
from .links import Link

_SINGLE_RANGE = 1e4  # Of a system that is solved in single precision. A step only corrects a residual.


class Spectrum:
    """A complex x counts as real, with a last axis for its two parts.

    Attributes:
        symbols: For each link, K*K by frequency, or about an upper bound on that.
    """

    def __init__(self, links: list[Link], needs_fourier: bool) -> None:
        like, self.width = links[0].like, links[0].width
        self._shape = like.shape + (2,) * is_complex(like)
        axes: set[int] = set()
        for link in links:
            steps, blur = link.structure.differences, link.structure.blur
            axes.update(
                steps.factors if steps else np.flatnonzero(np.array(blur and blur.kernel.shape) > 1).tolist()
            )
        self._axes, self._wraps = sorted(axes) or [0], needs_fourier or any(map(_wraps, links))
        self._workers = thread_budget() if self.width > 50_000 else 1
        self._angles = {}
        for axis in self._axes:
            length = self._shape[axis]
            count = length // 2 + 1 if self._wraps and axis == self._axes[-1] else length
            place = [-1 if other == axis else 1 for other in range(len(self._shape))]
            self._angles[axis] = (np.arange(count) * (np.pi / length) * (1 + self._wraps)).reshape(place)
        self.symbols = {link: self._symbol(link) for link in links}

    def is_exact(self, link: Link) -> bool:
        blur = link.structure.blur
        if blur and (not blur.is_diagonal or blur.kernel.dtype.kind == "c"):
            return False
        return link in self.symbols and _wraps(link) == self._wraps

    def shortfall(self, link: Link) -> float:
        """The size of a symbol that may be too low at the borders."""
        return 0.0 if link.structure.differences or self.is_exact(link) else float(self.symbols[link].max())

    def _symbol(self, link: Link) -> Array:
        if steps := link.structure.differences:
            terms = (
                (factor * 4 * np.sin(self._angles[axis] / 2) ** 2) ** steps.order
                for axis, factor in steps.factors.items()
            )
            return functools.reduce(np.add, terms)
        assert link.structure.blur
        kernel = link.structure.blur.kernel
        kernel, highest = kernel.reshape(kernel.shape + (1,) * (len(self._shape) - kernel.ndim)), np.zeros(())
        # A cosine holds the waves of both signs along each axis.
        signs: list[tuple[int, ...]] = (
            [(1,)] * len(self._axes) if self._wraps else [(1, -1)] * len(self._axes)
        )
        signs[0] = (1, -1) if kernel.dtype.kind == "c" else (1,)
        for choice in itertools.product(*signs):
            response = kernel
            for sign, axis in zip(choice, self._axes, strict=True):
                waves = np.exp(1j * sign * np.outer(self._angles[axis], np.arange(kernel.shape[axis])))
                response = np.moveaxis(np.tensordot(waves, response, (1, axis)), 0, axis)
            highest = np.maximum(highest, np.abs(response) ** 2)
        return highest

    def _transform(self, values: Array, dtype: type, axes: list[int]) -> Array:
        forward = scipy.fft.rfftn if self._wraps else scipy.fft.dctn
        return forward(values.astype(dtype), axes=axes, overwrite_x=True, workers=self._workers)

    def _restored(self, spectrum: Array, axes: list[int]) -> Array:
        backward = scipy.fft.irfftn if self._wraps else scipy.fft.idctn
        sizes = [self._shape[axis] for axis in self._axes]
        return backward(spectrum, s=sizes, axes=axes, overwrite_x=True, workers=self._workers).reshape(-1)

    def solver(self, symbol: Array) -> Product:
        inverse, dtype = _inverted(symbol)

        def solve(r: Array) -> Array:
            spectrum = self._transform(r.reshape(self._shape), dtype, self._axes)
            spectrum *= inverse
            return double(self._restored(spectrum, self._axes))

        return solve

    def with_field(self, symbol: Array, link: Link, first: float, second: float) -> Product:
        """For x and a field f, with first·‖∇x + f‖² + second·‖∇f‖² added. Each frequency eliminates f."""
        assert link.structure.differences
        laplacian, axes = self.symbols[link], [axis + 1 for axis in self._axes]
        on_field = first + second * laplacian
        inverse, dtype = _inverted(symbol + first * second * laplacian**2 / on_field)
        couplings = [
            (first / on_field * math.sqrt(factor) * np.expm1(1j * self._angles[axis])).astype(
                np.result_type(dtype, 1j)
            )
            for axis, factor in link.structure.differences.factors.items()
        ]
        conjugates = [coupling.conj() for coupling in couplings]
        softness: Array = (1 / on_field).astype(dtype)

        def solve(r: Array) -> Array:
            x, *field = spectra = self._transform(r.reshape(-1, *self._shape), dtype, axes)
            for conjugate, component in zip(conjugates, field, strict=True):
                x -= conjugate * component
            x *= inverse
            for coupling, component in zip(couplings, field, strict=True):
                component *= softness
                component -= coupling * x
            return double(self._restored(spectra, axes))

        return solve


def _wraps(link: Link) -> bool:
    steps, blur = link.structure.differences, link.structure.blur
    return steps.periodic if steps else bool(blur and blur.boundary == "periodic")


def _inverted(symbol: Array) -> tuple[Array, type]:
    """Frequencies that nothing sees are left alone."""
    top = float(symbol.max())
    seen = symbol > 1e-24 * top
    is_mild = 1e-12 < top < 1e12 and np.min(symbol, where=seen, initial=top) * _SINGLE_RANGE > top
    dtype = np.float32 if is_mild else np.float64
    return (1 / np.where(seen, symbol, np.inf)).astype(dtype), dtype
