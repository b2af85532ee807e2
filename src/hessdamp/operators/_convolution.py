"""Convolution: its checks, its norm, and the choice of route."""

import copy
import functools
import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Shape, Sizes
from ._base import Blur, Operator, Structure
from ._borders import BOUNDARIES
from ._direct import Pass, row_pass, separable_passes
from ._spectral import Spectral, transform_sizes, wrapped
from ._support import checked_axes, nonnegative_norm

# The cost model. The unit is one vectorised multiply-add on one entry.
_COST_OF_TERM = 3.0  # Per entry: filling the row buffer.
_COST_OF_ROW = 300.0  # Per row and term: starting the loops.
_COST_OF_FFT = 7.0  # Per entry and factor of two in the size: there and back, with the copies.
_COST_OF_COMPLEX = 3.0  # How much more a complex kernel slows the loops than the transform.


class Convolution(Operator):
    """Convolution with a kernel, as `scipy.ndimage.convolve` does it; the output has the shape of x.

    Args:
        kernel: Real or complex, of any size; its centre is at index size // 2. It is not normalised.
        shape: The shape of x.
        boundary: What lies beyond the edge: "reflect" (c b a | a b c), "periodic" or "zero".
        axes: The axis of x for each axis of the kernel, if the kernel has fewer: (0, 1) blurs each channel
            of an image of shape (rows, columns, 3).
    """

    _route: str | None = None  # Tests set "direct", "separable" or "fft" before the first product.

    def __init__(
        self, kernel: ArrayLike, shape: Sizes, boundary: str = "reflect", axes: Sizes | None = None
    ) -> None:
        self.input_shape = self.output_shape = checks.shape("shape", shape)
        self._boundary = checks.choice("boundary", boundary, BOUNDARIES)
        kernel = checks.array("kernel", kernel)
        ndim = len(self.input_shape)
        axes = checked_axes(axes, ndim)
        if kernel.ndim != len(axes):
            raise ValueError(
                f"kernel has shape {kernel.shape}, but is to act on {len(axes)} axes of shape "
                f"{self.input_shape}; give axes one entry for each axis of the kernel"
            )
        self._is_complex = kernel.dtype.kind == "c"
        kernel = np.moveaxis(
            kernel.reshape(kernel.shape + (1,) * (ndim - kernel.ndim)), range(len(axes)), axes
        )
        self._kernel = kernel.astype(np.complex128 if self._is_complex else np.float64, order="C")
        self._lopsided = sum(not _is_symmetric(self._kernel, axis) for axis in axes) * (boundary == "reflect")
        self._nonnegative = not self._is_complex and bool((kernel >= 0).all())
        blur = Blur(self._kernel, boundary, is_diagonal=boundary != "zero" and not self._lopsided)
        self._structure = Structure(self._is_complex, self._nonnegative or not self._lopsided, blur=blur)
        self._plans: dict[np.dtype, list[Pass] | list[Spectral]] = {}

    def _forward(self, x: Array) -> Array:
        return self._apply(x, adjoint=False)

    def _adjoint(self, y: Array) -> Array:
        return self._apply(y, adjoint=True)

    def _apply(self, x: Array, adjoint: bool) -> Array:
        dtype = np.result_type(x.dtype, np.complex64) if self._is_complex else x.dtype
        x = np.ascontiguousarray(x, dtype)
        if dtype.kind == "c" and not self._is_complex:
            x = x[..., None].view(x.real.dtype)  # The two parts are convolved like two channels.
        if dtype not in self._plans:
            weights = self._kernel.reshape(self._kernel.shape + (1,) * (x.ndim - self._kernel.ndim))
            self._plans[dtype] = _plan(weights, x.shape, x.dtype, self._boundary, self._route)
        for stage in self._plans[dtype]:  # Stages act on different axes, so their order is free.
            x = stage.apply(x, adjoint)
        return x.view(dtype).reshape(self.input_shape)

    def _on_constants(self, axis: int) -> Operator | None:
        if self._kernel.shape[axis] > 1:
            return None
        one = copy.copy(self)
        one.input_shape = one.output_shape = (*self.input_shape[:axis], 1, *self.input_shape[axis + 1 :])
        one._plans = {}
        return one

    def _bound_norm(self) -> float:
        # Each kind of border is a part of a periodic convolution on a larger grid. Along an axis where the
        # kernel is not symmetric, the mirror image can double the energy that reaches the output.
        sizes: list[tuple[int, int]] = list(zip(self.input_shape, self._kernel.shape, strict=True))
        if self._nonnegative:
            peak = float(self._kernel.sum())
        else:
            grid = tuple(
                1 if k == 1 else {"periodic": n, "reflect": 2 * n, "zero": n + k}[self._boundary]
                for n, k in sizes
            )
            transform = scipy.fft.fftn if self._is_complex else scipy.fft.rfftn
            peak = float(np.abs(transform(wrapped(self._kernel, grid))).max())
        bound = peak * math.sqrt(2**self._lopsided)
        if self._lopsided or (self._boundary == "zero" and any(2 * k > n + 1 for n, k in sizes if k > 1)):
            tied = [_with_flat_middle(n, k) for n, k in sizes]
            shape = tuple(map(len, tied))
            moduli = Convolution(np.abs(self._kernel), shape, self._boundary)
            bound = min(
                bound, nonnegative_norm(lambda v: moduli._adjoint(moduli._forward(v)), shape, np.ix_(*tied))
            )
        return bound * (1 + 1e-13)


def _with_flat_middle(n: int, taps: int) -> Array:
    """The indices of a short axis that stands for a long one in the bound on the norm.

    A*A reaches less than `taps` each way, so a vector that is constant over twice that can be stretched there
    to any length without giving a new ratio.
    """
    index = np.arange(1 if taps == 1 else min(n, 6 * taps))
    if n > 6 * taps:
        index[2 * taps : 4 * taps] = 3 * taps
    return index


def _is_symmetric(kernel: Array, axis: int) -> bool:
    """Whether the kernel mirrors about its centre along this axis, to within the allowance in the norm."""
    if kernel.shape[axis] % 2 == 0:
        kernel = np.pad(kernel, [(0, int(other == axis)) for other in range(kernel.ndim)])
    return bool(np.abs(kernel - np.flip(kernel, axis)).sum() <= 1e-14 * np.abs(kernel).sum())


def _factors(weights: Array, dtype: np.dtype) -> dict[int, Array] | None:
    """One filter per axis, if the kernel is their outer product to within the rounding of the data."""
    axes = [axis for axis, taps in enumerate(weights.shape) if taps > 1]
    peak: Any = np.unravel_index(np.abs(weights).argmax(), weights.shape)
    if len(axes) < 2 or weights[peak] == 0:
        return None
    lines = [weights[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in axes]
    lines[1:] = [line / weights[peak] for line in lines[1:]]
    error = functools.reduce(np.multiply.outer, lines) - weights.squeeze()
    if np.abs(error).sum() > 8 * np.finfo(dtype).eps * np.abs(weights).sum():
        return None
    return {axis: line.astype(dtype) for axis, line in zip(axes, lines, strict=True)}


def _costs(weights: Array, factors: dict[int, Array] | None, shape: Shape, boundary: str) -> dict[str, float]:
    """The work of one product by each route that is open."""
    axes = [axis for axis, taps in enumerate(weights.shape) if taps > 1] or [weights.ndim - 1]
    grid = transform_sizes(weights.shape, shape, boundary)
    size = math.prod(shape) * (_COST_OF_COMPLEX if weights.dtype.kind == "c" else 1)
    per_term = _COST_OF_TERM * size + _COST_OF_ROW * math.prod(shape[: axes[-1]])
    costs = {
        "direct": size * np.count_nonzero(weights) + per_term * np.count_nonzero(weights.any(axis=axes[-1])),
        "fft": _COST_OF_FFT * math.prod(grid) * math.log2(2 * math.prod(grid[axis] for axis in axes)),
    }
    if factors is not None:
        costs["separable"] = size * sum(map(np.count_nonzero, factors.values())) + per_term * (len(axes) - 1)
    return costs


def _plan(
    weights: Array, shape: Shape, dtype: np.dtype, boundary: str, route: str | None
) -> list[Pass] | list[Spectral]:
    factors = _factors(weights, dtype)
    if route is None:
        costs = _costs(weights, factors, shape, boundary)
        route = min(costs, key=costs.__getitem__)
    if route == "fft":
        return [Spectral(weights.astype(dtype), shape, boundary)]
    if route == "direct":
        return [row_pass(weights.astype(dtype), shape, boundary)]
    assert factors is not None
    return separable_passes(factors, shape, boundary)
