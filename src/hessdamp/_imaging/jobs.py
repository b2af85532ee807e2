"""The three jobs, apart from their weight: each knows its starting point and the run that suits it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Shape
from .._penalties.box import Box
from .._penalties.tv import TV
from .._problems.choose import choose_run, pose
from .._problems.inputs import linear_map
from .._run import Run
from ..operators import Convolution, Mask
from .start import filled


@dataclass(frozen=True, eq=False)
class Job:
    """Denoising, unless a subclass puts an operator before x."""

    y: Array
    axes: Shape
    isotropic: bool
    box: Box

    def run(self, lam: float, tol: float, x0: Array | None = None) -> Run:
        return self._general_run(None, lam, tol, x0)

    def predict(self, x: Array) -> Array:
        return x

    def measured(self) -> Array:
        """Where y holds data: a mask, or True for everywhere."""
        return True

    def _penalty(self, lam: float) -> Any:
        return TV(lam, self.isotropic, self.axes) + self.box

    def _general_run(self, A: Any, lam: float, tol: float, x0: Array | None) -> Run:
        penalty = self._penalty(lam)
        problem = pose(linear_map(A, self.y), penalty, "squared", None, False)
        start = None if x0 is None else x0.astype(problem.A.zero.dtype, copy=False)
        return choose_run(problem, penalty, start, None, None, tol)


@dataclass(frozen=True, eq=False)
class Deblurring(Job):
    blur: Convolution

    def run(self, lam: float, tol: float, x0: Array | None = None) -> Run:
        return self._general_run(self.blur, lam, tol, self.y.copy() if x0 is None else x0)

    def predict(self, x: Array) -> Array:
        return self.blur._forward(x)


@dataclass(frozen=True, eq=False)
class Inpainting(Job):
    known: Array

    def run(self, lam: float, tol: float, x0: Array | None = None) -> Run:
        start = filled(self.y, self.known, self.axes) if x0 is None else x0
        return self._general_run(Mask(self.known), lam, tol, start)

    def predict(self, x: Array) -> Array:
        return np.multiply(x, self.known)

    def measured(self) -> Array:
        return self.known
