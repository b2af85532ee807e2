"""Joseph's method for rays that each have a direction of their own."""

import math

import numpy as np

from .._core.arrays import Array, Shape
from .._core.threads import Team, threads_for
from .._jit import kernel

_SAMPLES_PER_THREAD = 200_000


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
        # A ray crosses line i of the image, or of its transpose, at first + i slope.
        self._lines = np.stack([column - row * slope, slope, np.hypot(1, slope)], axis=-1).reshape(-1, 3)
        self._is_steep = is_steep.reshape(-1)

    def _team(self) -> Team:
        return Team(threads_for(len(self._lines) * self._shape[0], _SAMPLES_PER_THREAD))

    def forward(self, x: Array) -> Array:
        out = np.empty(len(self._lines), x.dtype)
        arrays = _framed(x), _framed(x.T), self._is_steep, self._lines, out
        self._team().over(out.size, lambda *cut: _trace(*arrays, False, *cut))
        return out.reshape(self._output_shape)

    def adjoint(self, y: Array) -> Array:
        values, zero = y.flatten(), np.zeros(self._shape, y.dtype)

        def work(first: int, last: int) -> Array:
            image, turned = _framed(zero), _framed(zero.T)
            _trace(image, turned, self._is_steep, self._lines, values, True, first, last)
            return image[:, 1:-2] + turned[:, 1:-2].T

        return sum(self._team().over(values.size, work), zero)


def _framed(lines: Array) -> Array:
    """One zero before each line and two after, so that a place on the border needs no test."""
    framed = np.zeros((lines.shape[0], lines.shape[1] + 3), lines.dtype)
    framed[:, 1:-2] = lines
    return framed


@kernel
def _trace(
    image: Array,
    turned: Array,
    is_steep: Array,
    lines: Array,
    values: Array,
    adjoint: bool,
    first: int,
    last: int,
) -> None:
    for ray in range(first, last):
        rows = image if is_steep[ray] else turned
        start, slope, length = lines[ray, 0] + 1, lines[ray, 1], lines[ray, 2]
        count, end = float(len(rows)), rows.shape[1] - 2.0
        divisor = math.copysign(max(abs(slope), 1e-30), slope)
        enters, leaves = -start / divisor, (end - start) / divisor
        low = np.uint64(min(max(min(enters, leaves), 0.0), count))
        high = np.uint64(min(max(max(enters, leaves) + 1, 0.0), count))
        total = 0.0
        value = length * values[ray] if adjoint else 0.0
        for i in range(low, high):
            place = min(max(start + np.int64(i) * slope, 0.0), end)
            j = np.uint32(place)
            share, after = place - j, j + np.uint32(1)
            if adjoint:
                rows[i, j] += value - share * value
                rows[i, after] += share * value
            else:
                total += rows[i, j] + share * (rows[i, after] - rows[i, j])
        if not adjoint:
            values[ray] = length * total
