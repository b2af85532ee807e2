"""Joseph's method for parallel rays, eight samples at a time.

Along a row of the image, or of the sinogram, the places that are read advance by nearly one entry a sample.
So eight samples need only a few shifted loads, each weighted by a hat, where a gather would need sixteen.
"""

import math

import numpy as np

from .._core.arrays import Array, Shape
from .._core.threads import Team, threads_for
from .._native.projection import back_project, project

_LANES = 8  # As in _native/hats.h.
_SAMPLES_PER_THREAD = 1_000_000
_VIEW = np.dtype([("corner", float), ("down", float), ("across", float), ("weight", float)])


class ParallelBeam:
    """Pixel (i, j) lands on the detector corner + i down + j across.

    A steep ray is sampled once in every row, and the others in every column: in rows of the transposed image.
    """

    def __init__(self, shape: Shape, radians: Array, detectors: int, center: float, spacing: float) -> None:
        self._shape, self._output_shape = shape, (radians.size, detectors)
        across, down = np.cos(radians) / spacing, -np.sin(radians) / spacing
        corner = center - across * (shape[1] - 1) / 2 - down * (shape[0] - 1) / 2
        self._is_steep = np.abs(across) >= np.abs(down)
        down, across = np.where(self._is_steep, (down, across), (across, down))
        self._is_reversed, signs = across < 0, np.sign(across)  # So that `across` is positive.
        corner = np.where(self._is_reversed, detectors - 1 - corner, corner)
        self._views = np.empty(radians.size, _VIEW)
        self._views["corner"] = corner
        self._views["down"] = signs * down
        self._views["across"] = signs * across
        self._views["weight"] = signs / (across * spacing)
        self._margin = math.ceil(2 * _LANES * max(spacing * math.sqrt(2), 1 / spacing)) + _LANES

    def _team(self) -> Team:
        return Team(threads_for(math.prod(self._shape) * self._output_shape[0], _SAMPLES_PER_THREAD))

    def _framed(self, lines: Array) -> Array:
        framed = np.zeros((len(lines), lines.shape[1] + 2 * self._margin), lines.dtype)
        framed[:, self._margin : -self._margin] = lines
        return framed

    def forward(self, x: Array) -> Array:
        angles, detectors = self._output_shape
        out = np.zeros((angles, detectors + _LANES), x.dtype)
        arrays = self._framed(x), self._framed(x.T), self._margin, self._views, self._is_steep, out
        self._team().over(angles, lambda *cut: project(*arrays, *cut))
        return np.where(self._is_reversed[:, None], out[:, detectors - 1 :: -1], out[:, :detectors])

    def adjoint(self, y: Array) -> Array:
        sinogram, team = self._framed(np.where(self._is_reversed[:, None], y[:, ::-1], y)), self._team()
        rows, columns = self._shape
        by_rows, by_columns = (np.zeros((a, b + _LANES), y.dtype) for a, b in (self._shape, (columns, rows)))

        def work(share: int) -> None:
            for out, chosen in ((by_rows, self._is_steep), (by_columns, ~self._is_steep)):
                cut = len(out) * share // team.size, len(out) * (share + 1) // team.size
                back_project(sinogram, self._margin, self._views, chosen, out, *cut)

        team.map(work, range(team.size))
        return np.add(by_rows[:, :columns], by_columns[:, :rows].T, order="C")
