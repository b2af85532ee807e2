"""Joseph's method for rays that each have a direction of their own."""

import numpy as np

from .._core.arrays import Array, Shape
from .._core.threads import Team, threads_for
from .._native.projection import trace

_SAMPLES_PER_THREAD = 200_000
_RAY = np.dtype([("start", float), ("slope", float), ("length", float)])


class Rays:
    """Each ray passes through a point on the detector, as seen at the axis, and comes from `source` away."""

    def __init__(self, shape: Shape, radians: Array, places: Array, source: float) -> None:
        self._shape, self._output_shape = shape, (radians.size, places.size)
        cos, sin, lean = np.cos(radians)[:, None], np.sin(radians)[:, None], places / source
        row, column = (shape[0] - 1) / 2 - places * sin, (shape[1] - 1) / 2 + places * cos
        down, across = -(lean * sin + cos), lean * cos - sin
        is_steep = np.abs(down) >= np.abs(across)
        row, column, down, across = np.where(
            is_steep, (row, column, down, across), (column, row, across, down)
        )
        slope = across / down
        # A ray crosses line i of the framed image, or of its transpose, at start + i slope.
        self._rays = np.empty(slope.size, _RAY)
        self._rays["start"] = (column - row * slope + 1).reshape(-1)
        self._rays["slope"] = slope.reshape(-1)
        self._rays["length"] = np.hypot(1, slope).reshape(-1)
        self._is_steep = is_steep.reshape(-1)

    def _team(self) -> Team:
        return Team(threads_for(len(self._rays) * self._shape[0], _SAMPLES_PER_THREAD))

    def forward(self, x: Array) -> Array:
        out = np.empty(len(self._rays), x.dtype)
        arrays = _framed(x), _framed(x.T), self._rays, self._is_steep, out
        self._team().over(out.size, lambda *cut: trace(*arrays, False, *cut))
        return out.reshape(self._output_shape)

    def adjoint(self, y: Array) -> Array:
        values, zero = y.flatten(), np.zeros(self._shape, y.dtype)

        def work(first: int, last: int) -> Array:
            image, turned = _framed(zero), _framed(zero.T)
            trace(image, turned, self._rays, self._is_steep, values, True, first, last)
            return image[:, 1:-2] + turned[:, 1:-2].T

        return sum(self._team().over(values.size, work), zero)


def _framed(lines: Array) -> Array:
    """One zero before each line and two after, so that a place on the border needs no test."""
    framed = np.zeros((lines.shape[0], lines.shape[1] + 3), lines.dtype)
    framed[:, 1:-2] = lines
    return framed
