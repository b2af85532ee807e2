"""Choose lam: estimate the noise, then minimise Stein's unbiased estimate of the error in Ax."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, Shape, Values, inner, norm
from .._core.driver import Stopping, drive
from .._penalties.box import Box
from .._penalties.tv import TV
from .._problem.problem import Problem
from .._solvers.choose import run_for
from ..operators._base import Operator
from .inputs import data_term

_MEDIAN_OF_MODULUS = 0.6745  # Of a standard normal variable.
_LEAST_NOISE = 1e-3  # Of the range of y. With no weight at all, deblurring and inpainting are ill-posed.
_NUDGE = 0.3  # The size of the probe, in units of the noise.
_MOST_DOUBLINGS = 12


class Job(NamedTuple):
    """A restoration, apart from its weight."""

    y: Array
    axes: Shape
    isotropic: bool
    box: Box
    A: Operator | None = None

    def problem(self, lam: float) -> Problem:
        return Problem(data_term(self.A, self.y), TV(lam, self.isotropic, self.axes) + self.box)


def estimate_noise(y: Array, axes: Shape, known: Values = True) -> float:
    """The standard deviation of white noise, from the median size of high-order differences.

    Where too few whole stencils are known, it takes differences of successive known values, which run high.
    """
    long = [axis for axis in axes if y.shape[axis] > 2]
    detail = y if known is True else np.where(known, y, np.nan)
    for axis in long:
        detail = np.diff(detail, 2, axis)
    detail, gain = detail[~np.isnan(detail)], math.sqrt(6) ** len(long)
    if not long or detail.size < min(100, y.size // 4 + 1):
        last = range(-len(axes), 0)
        values = np.moveaxis(y, axes, last)[np.moveaxis(np.broadcast_to(known, y.shape), axes, last)]
        detail, gain = np.diff(values), math.sqrt(2)
    return float(np.median(np.abs(detail))) / (_MEDIAN_OF_MODULUS * gain) if detail.size else 0.0


def choose_lam(job: Job, noise: float | None) -> float:
    """Walk by factors of two to the lowest estimated risk, and refine by a parabola."""
    A = job.problem(1.0).A
    y, known = A.y, True if A.mask is None else A.mask
    if y.dtype.kind == "c":
        raise ValueError("lam must be given for complex data")
    sigma = estimate_noise(y, job.axes, known) if noise is None else noise
    if not A.is_identity:
        span = float(y.max(where=known, initial=-np.inf) - y.min(where=known, initial=np.inf))
        sigma = max(sigma, _LEAST_NOISE * (span or float(np.abs(y).max()) or 1.0))
    if sigma == 0:
        return 0.0
    first = sigma * (A.blur.norm / 8 if A.blur else 0.6)

    @functools.cache
    def risk(doublings: int) -> float:
        return _risk(job, known, first * 2.0**doublings, sigma)

    direction = 1 if risk(1) < risk(0) else -1
    at = max(direction, 0)
    # A fall too small to matter ends the walk, as when x has become constant.
    while abs(at) < _MOST_DOUBLINGS and risk(at + direction) < risk(at) - 1e-4:
        at += direction
    below, here, above = risk(at - 1), risk(at), risk(at + 1)
    curvature = below - 2 * here + above
    return first * 2.0 ** (
        at + (min(max((below - above) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0)
    )


def _risk(job: Job, known: Values, lam: float, sigma: float) -> float:
    """(‖Ax − y‖²/σ² + 2·degrees of freedom) per entry; the latter by a random nudge to y."""
    stopping = Stopping(1e-3, max_iter=300, progress=False)
    signs = (2 * np.random.default_rng(0).integers(2, size=job.y.shape, dtype=np.int8) - 1) * known

    def fit(posed: Job) -> tuple[float, float]:
        problem = posed.problem(lam)
        residual = problem.A.forward(drive(run_for(problem, stopping.tol), stopping, warn=False).x) - job.y
        return norm(residual) ** 2, inner(residual, signs.astype(residual.dtype))

    misfit, before = fit(job)
    _, after = fit(job._replace(y=job.y + job.y.dtype.type(_NUDGE * sigma) * signs))
    return (misfit / sigma**2 + 2 * (after - before) / (_NUDGE * sigma)) / np.count_nonzero(signs)
