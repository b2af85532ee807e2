"""Projection along parallel rays or a fan."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Product, Shape, Sizes
from ._base import Operator, Structure
from ._parallel_beam import ParallelBeam
from ._rays import Rays
from ._support import nonnegative_norm


class Radon(Operator):
    """Line integrals of an image, by linear interpolation along each ray (Joseph's method).

    The output has one row per angle and one column per detector. All lengths are in pixels. With u to the
    right and v upward from the image's middle, a point lands on detector
    `center + (u cos(angle) + v sin(angle)) / spacing` if the rays are parallel.

    A sinogram from scikit-image is the transpose of ours. At an even size n its axis passes through pixel
    (n // 2, n // 2), half a pixel from the middle: use `Radon((n + 1, n + 1), angles, n, center=n // 2)`, and
    drop the last row and column of x.

    Args:
        shape: (rows, columns), or (slices, rows, columns) for slices that are projected alike.
        angles: In degrees.
        detectors: Their number; by default the image's longer side, which misses the corners at some angles.
        center: Where the rotation axis lands on the detector; by default (detectors − 1) / 2.
        source: For a fan beam on a flat detector, the source's distance from the axis. It lies at
            (u, v) = source · (sin(angle), −cos(angle)), outside the image.
        spacing: The distance between detectors, as seen at the axis: their pitch over the magnification.
    """

    _structure = Structure(norm_is_tight=True)

    def __init__(
        self,
        shape: Sizes,
        angles: ArrayLike,
        detectors: int | None = None,
        *,
        center: float | None = None,
        source: float | None = None,
        spacing: float = 1.0,
    ) -> None:
        self.input_shape = checks.shape("shape", shape)
        if len(self.input_shape) not in (2, 3):
            raise ValueError(f"shape must be (rows, columns) or (slices, rows, columns), not {shape}")
        angles = checks.array("angles", angles)
        if angles.ndim != 1 or angles.dtype.kind == "c":
            raise ValueError(
                f"angles must be a list of real numbers, not {angles.dtype} of shape {angles.shape}"
            )
        plane, radians = self.input_shape[-2:], np.deg2rad(angles.astype(np.float64))
        detectors = max(plane) if detectors is None else checks.integer("detectors", detectors)
        center = (detectors - 1) / 2 if center is None else checks.number("center", center, minimum=-math.inf)
        spacing = checks.number("spacing", spacing, strict=True)
        distance = math.inf if source is None else checks.number("source", source, strict=True)
        if distance <= (corner := math.hypot(*plane) / 2):
            raise ValueError(
                f"source must lie outside the image, beyond {corner:.1f} pixels, not at {source}"
            )
        self.output_shape = (*self.input_shape[:-2], angles.size, detectors)
        self._beam = (
            ParallelBeam(plane, radians, detectors, center, spacing)
            if source is None and 0.25 <= spacing <= 4
            else Rays(plane, radians, (np.arange(detectors) - center) * spacing, distance)
        )

    def _forward(self, x: Array) -> Array:
        return _by_slice(self._beam.forward, x, self.output_shape[-2:])

    def _adjoint(self, y: Array) -> Array:
        return _by_slice(self._beam.adjoint, y, self.input_shape[-2:])

    def _one_slice(self) -> Operator | None:
        one = copy.copy(self)
        one.input_shape, one.output_shape = (1, *self.input_shape[1:]), (1, *self.output_shape[1:])
        return one if len(self.input_shape) == 3 else None

    def _bound_norm(self) -> float:
        return nonnegative_norm(self._normal, self.input_shape[-2:])


def _by_slice(product: Product, values: Array, plane: Shape) -> Array:
    if values.dtype.kind == "c":
        return _by_slice(product, values.real, plane) + 1j * _by_slice(product, values.imag, plane)
    if values.ndim == 2:
        return product(values)
    out = np.empty((len(values), *plane), values.dtype)
    for target, given in zip(out, values, strict=True):
        target[...] = product(given)
    return out
