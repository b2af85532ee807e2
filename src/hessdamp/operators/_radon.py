"""Parallel-beam projection."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Sizes
from .._core.jit import kernel
from ._base import Operator, Structure
from ._support import nonnegative_norm


class Radon(Operator):
    """Line integrals of an image, by linear interpolation along each ray (Joseph's method).

    The output has one row per angle and one column per detector; pixels and detectors are one unit wide.
    With u to the right and v upward from the image's middle, a point lands on detector
    `center + u cos(angle) + v sin(angle)`.

    Args:
        shape: (rows, columns), or (slices, rows, columns) for slices that are projected alike.
        angles: In degrees.
        detectors: Their number; by default the image's longer side, which misses the corners at some angles.
        center: Where the rotation axis lands on the detector; by default (detectors − 1) / 2.
    """

    _structure = Structure(norm_is_tight=True)

    def __init__(
        self, shape: Sizes, angles: ArrayLike, detectors: int | None = None, *, center: float | None = None
    ) -> None:
        self.input_shape = checks.shape("shape", shape)
        if len(self.input_shape) not in (2, 3):
            raise ValueError(f"shape must be (rows, columns) or (slices, rows, columns), not {shape}")
        angles = checks.array("angles", angles)
        if angles.ndim != 1 or angles.dtype.kind == "c":
            raise ValueError(
                f"angles must be a list of real numbers, not {angles.dtype} of shape {angles.shape}"
            )
        rows, columns = self.input_shape[-2:]
        detectors = max(rows, columns) if detectors is None else checks.integer("detectors", detectors)
        if center is None:
            center = (detectors - 1) / 2
        center = checks.number("center", center, minimum=-math.inf)
        self.output_shape = (*self.input_shape[:-2], angles.size, detectors)
        radians = np.deg2rad(angles.astype(np.float64))
        across, down = np.cos(radians), -np.sin(radians)
        corner = center - across * (columns - 1) / 2 - down * (rows - 1) / 2
        # Pixel (i, j) lands on corner + i down + j across.
        self._geometry = np.column_stack([corner, down, across])
        self._steep = np.abs(across) >= np.abs(down)

    def _forward(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            return self._forward(x.real) + 1j * self._forward(x.imag)
        out = np.empty((*x.shape[:-2], *self.output_shape[-2:]), x.dtype)
        for index in np.ndindex(x.shape[:-2]):
            # A ray is sampled once in every row if it is steep, and otherwise in every column.
            for chosen, image, order in (
                (self._steep, x[index], (0, 1, 2)),
                (~self._steep, x[index].T, (0, 2, 1)),
            ):
                part = np.zeros((chosen.sum(), out.shape[-1]), x.dtype)
                _project(_framed(image), self._geometry[chosen].take(order, axis=1), part)
                out[index][chosen] = part
        return out

    def _adjoint(self, y: Array) -> Array:
        if y.dtype.kind == "c":
            return self._adjoint(y.real) + 1j * self._adjoint(y.imag)
        out = np.zeros((*y.shape[:-2], *self.input_shape[-2:]), y.dtype)
        for index in np.ndindex(y.shape[:-2]):
            _back_project(_framed(y[index]), self._geometry, out[index])
        return out

    def _bound_norm(self) -> float:
        return nonnegative_norm(lambda v: self._adjoint(self._forward(v)), self.input_shape[-2:])


def _framed(lines: Array) -> Array:
    """One zero before each line and two after, so that a clamped position needs no test."""
    framed = np.zeros((lines.shape[0], lines.shape[1] + 3), lines.dtype)
    framed[:, 1:-2] = lines
    return framed


# Both loops give a pixel at distance d from a ray the weight max(0, 1 − d/w) / w, with w the larger of |cos|
# and |sin|. Each is written to read at scattered places and write in order.


@kernel
def _project(image: Array, geometry: Array, out: Array) -> None:
    last = image.shape[1] - 2.0
    for angle in range(out.shape[0]):
        corner, down, across = geometry[angle, 0], geometry[angle, 1], geometry[angle, 2]
        slope = 1 / across
        for i in range(image.shape[0]):
            start = 1 - (corner + i * down) * slope
            for detector in range(out.shape[1]):
                position = min(max(start + detector * slope, 0.0), last)
                j = np.uint32(position)
                left, right = image[i, j], image[i, j + np.uint32(1)]
                out[angle, detector] += abs(slope) * (left + (position - j) * (right - left))


@kernel
def _back_project(sinogram: Array, geometry: Array, out: Array) -> None:
    last = sinogram.shape[1] - 2.0
    for i in range(out.shape[0]):
        for angle in range(sinogram.shape[0]):
            corner, down, across = geometry[angle, 0], geometry[angle, 1], geometry[angle, 2]
            slope = 1 / max(abs(down), abs(across))
            start = 1 + corner + i * down
            for j in range(out.shape[1]):
                position = min(max(start + j * across, 0.0), last)
                detector = np.uint32(position)
                distance = position - detector
                out[i, j] += slope * (
                    max(0.0, 1 - distance * slope) * sinogram[angle, detector]
                    + max(0.0, 1 - (1 - distance) * slope) * sinogram[angle, detector + np.uint32(1)]
                )
