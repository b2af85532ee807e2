"""Choose lam: make two independent copies of the data, fit one roughly, and score the fit on the other."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, double, norm, random_like
from ..._losses.choose import family_of
from ..._losses.counts import Counts
from ..weight_search import MOST_DOUBLINGS, NUDGE, RoughFits, lowest
from .job import Job
from .sample import estimate_noise, lively, tiled

_LEAST_NOISE = 1e-3  # Of the range of y. With no weight at all, deblurring and inpainting are ill-posed.
_FITTED_SHARE = 0.8  # Of the photons, or of the pixels.
_SCORED_ENTRIES, _MOST_TRIALS = 2**12, 4  # A small image is split several times.
_MOST_HALVINGS_BEHIND_BLUR = 3  # Below that, the score rewards fitting the errors of the PSF.
_UNEVEN = 1.5  # Channels whose noise differs by more get their own weights,
_FEWEST_IN_A_CHANNEL = 400  # if they have so many entries to tell by.


class Trial(NamedTuple):
    """A job to fit, and the score of its prediction."""

    job: Job
    score: Callable[[Array], float]


def choose_lams(job: Job, noise: float | Sequence[float] | None) -> list[float]:
    """One weight, or one for each channel."""
    if job.channel_axis is None or job.penalty == "coupled" or not job.is_squared or isinstance(noise, float):
        return [_choose(job, noise if noise is None else float(np.sqrt(np.mean(np.square(noise)))))]
    channels = job.channels()
    if noise is None and job.y.size >= _FEWEST_IN_A_CHANNEL * len(channels):
        levels = [estimate_noise(part.y, part.axes, lively(part)) for part in map(tiled, channels)]
    else:
        levels = list(noise or [0.0])
    if max(levels) <= _UNEVEN * min(filter(None, levels), default=math.inf):
        return [_choose(job, None if noise is None else max(levels))]
    return [
        _choose(part, None if noise is None else level) for part, level in zip(channels, levels, strict=True)
    ]


def _choose(whole: Job, noise: float | None) -> float:
    kind = family_of(whole.loss).kind
    if not (kind.by_rows and kind.is_regression) or kind.is_set:
        raise ValueError(f"lam must be given for the {kind.name} loss")
    has_own_shape = isinstance(whole.loss, Counts) and np.ndim(whole.loss.background)
    job = whole if has_own_shape else tiled(whole)
    usable = lively(job)
    if kind.name in ("counts", "poisson"):  # Wide areas without a photon are data too.
        usable = usable | ((job.y == 0) if job.known is None else (job.y == 0) & job.known)
        if noise is not None:
            raise ValueError("noise must be left out for counts, whose noise follows from their level")
        first, factor, split = _for_counts(job, usable)
    else:
        sigma = estimate_noise(job.y, job.axes, usable) if noise is None else noise
        if (job.psf is not None or job.known is not None) and not (noise and sigma):
            sigma = max(sigma, _LEAST_NOISE * _usual_range(job))
        if sigma == 0 and job.is_squared:
            return 0.0
        first, factor, split = (_for_squares if job.is_squared else _for_others)(job, usable, sigma)
    first *= float(np.min(job.spacing)) * (1.0 if job.psf is None else float(np.abs(job.psf).sum()) / 5)
    if not usable.any():
        return first
    trials = [split(seed) for seed in range(min(max(_SCORED_ENTRIES // int(usable.sum()), 1), _MOST_TRIALS))]
    return factor * _lowest(trials, first, MOST_DOUBLINGS if job.psf is None else _MOST_HALVINGS_BEHIND_BLUR)


def _usual_range(job: Job) -> float:
    """Without hot pixels."""
    values = job.y if job.known is None else job.y[job.known]
    low, high = np.quantile(np.abs(values) if values.dtype.kind == "c" else values, [0.005, 0.995])
    return float(high - low or np.abs(values).max() or 1.0)


# A first weight, a factor on the best, and splits by seed.
Plan = tuple[float, float, Callable[[int], Trial]]


def _for_squares(job: Job, usable: Array, sigma: float) -> Plan:
    """For Gaussian noise e like y's own, y + a·e and y − e/a are independent."""
    unit = sigma / math.sqrt(2 if job.y.dtype.kind == "c" else 1)

    def split(seed: int) -> Trial:
        # Opposite signs in turn cancel most of the score's own noise. The seed is unlike any user's.
        nudge = (-1) ** seed * unit * usable * random_like(job.y, 0x5EED + seed // 2)
        other = double(job.y) - nudge / NUDGE
        fitted = job._replace(y=(job.y + NUDGE * nudge).astype(job.y.dtype))
        return Trial(fitted, lambda prediction: norm((prediction - other)[usable] / sigma) ** 2)

    return 0.6 * sigma, 1 / (1 + NUDGE**2), split  # The fitted copy is noisier, and wants more weight.


def _for_counts(job: Job, usable: Array) -> Plan:
    """Photons dealt into two heaps give independent counts. Bright data shows its units by its noise."""
    job.data()  # It refuses what is no count.
    level = float(job.y[usable].mean()) if usable.any() else 0.0
    is_plain = level < 20 and bool((job.y == np.round(job.y)).all())
    unit = 1.0 if is_plain else estimate_noise(2 * np.sqrt(job.y), job.axes, usable) ** 2
    unit = max(unit, 1e-9 * level) or 1.0
    photons, kind = np.round(job.y / unit).clip(0, 2**62).astype(np.int64), family_of(job.loss).kind
    background = job.loss.background if isinstance(job.loss, Counts) else 0.0

    def split(seed: int) -> Trial:
        heap = np.random.default_rng(0x5EED + seed).binomial(photons, _FITTED_SHARE)
        other = unit * (photons - heap) / (1 - _FITTED_SHARE) - background
        fitted = job._replace(y=np.where(usable, unit * heap / _FITTED_SHARE, job.y).astype(job.y.dtype))
        variance = unit * (level or 1.0)
        return Trial(fitted, lambda prediction: norm((kind.mean(prediction) - other)[usable]) ** 2 / variance)

    slope = math.sqrt(unit * (level or 1.0) ** (-1 if kind.name == "counts" else 1))
    return slope, math.sqrt(_FITTED_SHARE), split


def _for_others(job: Job, usable: Array, sigma: float) -> Plan:
    """Pixels that are held out are scored by the loss itself."""
    known = True if job.known is None else job.known
    sigma = sigma or _LEAST_NOISE * _usual_range(job)
    loss, y = job.data().loss, double(job.y)
    rise = (loss.value(y + sigma) + loss.value(y - sigma) - 2 * loss.value(y)) / (2 * job.y.size)

    def split(seed: int) -> Trial:
        held = usable & (np.random.default_rng(0x5EED + seed).random(y.shape) > _FITTED_SHARE)
        if not held.any() or (held == known).all():
            return Trial(job, lambda prediction: 0.0)
        scored = job._replace(known=held, psf=None).data().loss
        return Trial(job._replace(known=known & ~held), lambda prediction: scored.value(prediction) / rise)

    return 0.6 * rise / sigma, 1.0, split


def _lowest(trials: list[Trial], first: float, halvings: int) -> float:
    fits = [RoughFits(trial.job.data(), trial.job.problem) for trial in trials]

    def score(lam: float) -> float:
        predictions = [fit.prediction(lam) for fit in fits]
        return float(np.mean([trial.score(z) / z.size for trial, z in zip(trials, predictions, strict=True)]))

    return lowest(score, first, halvings)
