"""Inpainting along one axis, which is exact: denoise the known values, and join them by straight lines."""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array
from ..._core.run import Assessment, Run


class LineInpaintRun(Run):
    """A monotone path across a hole adds no variation, so the objective and gap are those of denoising."""

    def __init__(self, y: Array, known: Array, axis: int, denoising: Callable[[Array], Run]) -> None:
        self._x = np.empty_like(y)
        objective = gap = 0.0
        negligible = True
        x, y, known = (np.moveaxis(array, axis, -1) for array in (self._x, y, known))
        for index in np.ndindex(x.shape[:-1]):
            places = np.flatnonzero(known[index])
            run = denoising(y[index][places])
            run.step()
            seen = run.assess()
            assert seen.objective is not None and seen.gap is not None
            objective, gap = objective + seen.objective, gap + seen.gap
            negligible &= seen.negligible
            x[index] = np.interp(np.arange(x.shape[-1]), places, run.answer())
        self._seen = Assessment(objective, gap, 0.0, negligible, exhausted=True)

    def step(self) -> None:
        pass

    def answer(self) -> Array:
        return self._x

    def assess(self) -> Assessment:
        return self._seen
