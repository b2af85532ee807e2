"""The three jobs, apart from their weight: each knows its starting point and the run that suits it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array, Shape
from .._core.run import Run
from .._penalties.box import Box
from .._penalties.combine import term_for
from .._penalties.separable import Separable
from .._penalties.term import Term
from .._penalties.tv import TV
from .._penalties.variation.inpainter import Inpainter
from .._penalties.variation.iterative import IterativeTV
from .._penalties.variation.line import LineTV
from .._solvers.choose import choose_run, pose
from .._solvers.start import filled, rescaled
from .._solvers.tv.deblur import DeblurRun
from .._solvers.tv.denoise import DenoiseRun
from .._solvers.tv.line import LineInpaintRun
from .._solvers.tv.spectral import SpectralRun, is_diagonal
from ..operators import Convolution, Mask
from .inputs import linear_map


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

    def _term(self, lam: float) -> Term:
        return term_for(self._penalty(lam), linear_map(None, self.y).y)

    def _general_run(self, A: Any, lam: float, tol: float, x0: Array | None) -> Run:
        penalty = self._penalty(lam)
        problem = pose(linear_map(A, self.y), penalty, "squared", None, False)
        start = None if x0 is None else x0.astype(problem.A.zero.dtype, copy=False)
        return choose_run(problem, penalty, start, None, None, tol)


@dataclass(frozen=True, eq=False)
class Deblurring(Job):
    blur: Convolution

    def run(self, lam: float, tol: float, x0: Array | None = None) -> Run:
        term = self._term(lam)
        start = rescaled(self.y, self.predict(self.y)) if x0 is None else x0
        if isinstance(term, IterativeTV) and is_diagonal(self.blur, self.y, term):
            return SpectralRun(self.blur, self.y, term, start, tol)
        if isinstance(term, IterativeTV) and self.y.dtype.kind == "f" and not self.blur._is_complex:
            return DeblurRun(self.blur, self.y, term, start)
        return self._general_run(self.blur, lam, tol, start)

    def predict(self, x: Array) -> Array:
        return self.blur._forward(x)


@dataclass(frozen=True, eq=False)
class Inpainting(Job):
    known: Array

    def run(self, lam: float, tol: float, x0: Array | None = None) -> Run:
        y, known, term = self.y, self.known, self._term(lam)
        if isinstance(term, LineTV):
            line = Job(y, (0,), self.isotropic, self.box)
            return LineInpaintRun(y, known, term.axis, lambda values: replace(line, y=values).run(lam, tol))
        guess = filled(y, known, self.axes)
        if not (isinstance(term, IterativeTV) and term.is_compiled(y)):
            return self._general_run(Mask(known), lam, tol, guess if x0 is None else x0)
        # Clipping x to the range of the data lowers both terms, so that range holds a minimiser.
        lower, upper = np.clip(
            [float(guess.min()), float(guess.max())], self.box.lower, self.box.upper
        ).tolist()
        inpainter = Inpainter(
            guess, known, x0, lam, term.isotropic, term.axes, Separable(y, 0.0, lower, upper)
        )
        return DenoiseRun(y, term, 0.0, tol, inpainter)

    def predict(self, x: Array) -> Array:
        return np.multiply(x, self.known)

    def measured(self) -> Array:
        return self.known
