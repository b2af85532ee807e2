"""Denoising, deblurring and inpainting by total variation."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Shape, Values
from .._core.driver import Callback, Stopping, drive
from .._core.result import Result
from .._penalties.box import Box
from .._solvers.choose import run_for
from ..operators import Convolution
from ..operators._mask import Mask
from ..operators._support import checked_mask
from .imaging_weight import Job, choose_lam
from .inputs import starting_point


def denoise(
    y: ArrayLike,
    lam: float | None = None,
    *,
    channel_axis: int | None = None,
    bounds: Iterable[Values] | None = None,
    noise: float | None = None,
    isotropic: bool = True,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    history: bool = False,
    progress: bool | None = None,
) -> Result:
    """Minimise ½‖x − y‖² + lam·TV(x).

    Args:
        y: A signal, an image or a volume. Integers become float64, and are not rescaled.
        lam: The weight, in the units of y. Left out, it is chosen for the noise level, at the cost of about
            ten rough solves.
        channel_axis: The axis of the colours, if any. TV takes no differences along it.
        bounds: (lower, upper) for x; None leaves a side open.
        noise: The standard deviation of the noise, for choosing `lam`; estimated from y by default.
        isotropic: As in `TV`.
        tol, max_iter, max_time, callback, history, progress: As in `solve`.

    Returns:
        The result of `solve`, with the weight in `lam`.
    """
    y = _data(y)
    job = Job(y, _spatial_axes(y, channel_axis), isotropic, _box(bounds))
    return _restore(job, lam, noise, None, tol, max_iter, max_time, callback, history, progress)


def deblur(
    y: ArrayLike,
    psf: ArrayLike,
    lam: float | None = None,
    boundary: str = "reflect",
    *,
    channel_axis: int | None = None,
    bounds: Iterable[Values] | None = None,
    noise: float | None = None,
    isotropic: bool = True,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    history: bool = False,
    progress: bool | None = None,
) -> Result:
    """Minimise ½‖psf ∗ x − y‖² + lam·TV(x).

    Args:
        psf: The blur, with one axis for each of y's but `channel_axis`. Its centre is at index size // 2.
            It is not normalised.
        boundary: What lies beyond the edge: "reflect", "periodic" or "zero".
        x0: Where to start.

    The other arguments and the result are those of `denoise`.
    """
    y, psf = _data(y), checks.array("psf", psf)
    axes = _spatial_axes(y, channel_axis)
    if psf.ndim != len(axes):
        hint = "; for colour, give channel_axis" if channel_axis is None and psf.ndim == y.ndim - 1 else ""
        raise ValueError(f"psf has shape {psf.shape}, but y of shape {y.shape} needs {len(axes)} axes{hint}")
    if not psf.any():
        raise ValueError("psf is zero everywhere")
    job = Job(y, axes, isotropic, _box(bounds), Convolution(psf, y.shape, boundary, axes))
    return _restore(job, lam, noise, x0, tol, max_iter, max_time, callback, history, progress)


def inpaint(
    y: ArrayLike,
    known: ArrayLike,
    lam: float | None = None,
    *,
    channel_axis: int | None = None,
    bounds: Iterable[Values] | None = None,
    noise: float | None = None,
    isotropic: bool = True,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    history: bool = False,
    progress: bool | None = None,
) -> Result:
    """Minimise ½ Σ (x − y)² over the known entries + lam·TV(x).

    Args:
        y: The data. Where it is not known it is ignored, and may be NaN.
        known: True where y was measured; of y's shape, or of that without `channel_axis`.
        x0: Where to start.

    The other arguments and the result are those of `denoise`.
    """
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(checks.floating_type(y.dtype)), np.nan)
    y = _data(y, finite=False)
    axes, known = _spatial_axes(y, channel_axis), checked_mask("known", known)
    if channel_axis is not None and known.shape == tuple(y.shape[axis] for axis in axes):
        known = np.broadcast_to(np.expand_dims(known, channel_axis), y.shape)
    if known.shape != y.shape:
        raise ValueError(f"known has shape {known.shape}, but y has shape {y.shape}")
    if not known.any(axis=axes).all():
        raise ValueError(f"known is False everywhere{'' if channel_axis is None else ' in a channel'}")
    y = np.where(known, y, 0)
    checks.finite("y", y)
    job = Job(y, axes, isotropic, _box(bounds), Mask(known))
    return _restore(job, lam, noise, x0, tol, max_iter, max_time, callback, history, progress)


def _restore(
    job: Job, lam: float | None, noise: float | None, x0: ArrayLike | None, tol: float | None, *limits: Any
) -> Result:
    if lam is not None and noise is not None:
        raise ValueError("give lam or noise, not both: noise only serves to choose lam")
    problem = job.problem(1.0 if lam is None else lam)
    stopping = Stopping(problem.default_tol if tol is None else tol, *limits)
    if lam is None:
        lam = choose_lam(job, None if noise is None else checks.number("noise", noise))
        problem = job.problem(lam)
    run = run_for(problem, stopping.tol, starting_point(x0, problem.A.zero))
    return replace(drive(run, stopping), lam=checks.number("lam", lam))


def _data(y: ArrayLike, finite: bool = True) -> Array:
    y = checks.array("y", y, require_finite=finite)
    if y.ndim == 0:
        raise ValueError("y must have at least one dimension")
    return np.ascontiguousarray(y)


def _spatial_axes(y: Array, channel_axis: int | None) -> Shape:
    if channel_axis is None:
        return tuple(range(y.ndim))
    if checks.integer("channel_axis", channel_axis, minimum=-y.ndim) >= y.ndim or y.ndim == 1:
        raise ValueError(f"channel_axis {channel_axis} does not fit y of shape {y.shape}")
    return tuple(axis for axis in range(y.ndim) if axis != channel_axis % y.ndim)


def _box(bounds: Iterable[Values] | None) -> Box:
    if bounds is None:
        return Box()
    if not np.iterable(bounds) or isinstance(bounds, str) or len(bounds := list(bounds)) != 2:
        raise TypeError(f"bounds must be a pair (lower, upper), not {bounds!r}")
    try:
        return Box(*bounds)
    except (TypeError, ValueError) as error:
        raise type(error)(f"bounds: {error}") from None
