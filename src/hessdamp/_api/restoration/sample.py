"""The part of an image on which the noise is measured and the weight is chosen."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.arrays import Array, Shape, along
from ..._penalties.box import Box
from .job import Job

_SIDES = {1: 2048, 2: 40, 3: 20}  # Of a tile, by its number of axes.
_SHARE, _FEWEST_ENTRIES, _MOST_ENTRIES = 0.2, 2**13, 2**18
_MEDIAN_OF_MODULUS = 0.6745  # Of a standard normal variable.
_FLAT = 4  # A constant block of this side holds no noise.


def tiled(job: Job) -> Job:
    """Tiles from all over the image, along a new first axis; or the job itself, if they would save little."""
    y, count = job.y, len(job.axes)
    taps = (1,) * count if job.psf is None else job.psf.shape
    sides = [min(y.shape[a], max(_SIDES.get(count, 8), 4 * k)) for a, k in zip(job.axes, taps, strict=True)]
    others = [axis for axis in range(y.ndim) if axis not in job.axes]
    kept = others if job.penalty == "coupled" else []  # Other channels are drawn from like tiles.
    size = math.prod(sides) * math.prod(y.shape[axis] for axis in kept)
    wanted = max(4, int(min(max(_SHARE * y.size, _FEWEST_ENTRIES), _MOST_ENTRIES)) // size)
    if wanted * size > 0.6 * y.size:
        return job
    window = [y.shape[axis] if axis in kept else 1 for axis in range(y.ndim)]
    for axis, side in zip(job.axes, sides, strict=True):
        window[axis] = side
    tiles, known = (None if v is None else sliding_window_view(v, window) for v in (y, job.known))
    assert tiles is not None
    # Steps by irrational shares spread the tiles evenly, in whatever number. Blank ones are passed over.
    shares = np.outer(np.arange(1, 40 * wanted), np.sqrt([2, 3, 5, 7, 11, 13] * y.ndim)[: y.ndim]) % 1
    places = []
    for place in map(tuple, (shares * tiles.shape[: y.ndim]).astype(int)):
        values = tiles[place] if known is None else tiles[place][known[place]]
        if np.count_nonzero(values != values.flat[:1]) > values.size // 2 > 0:
            places.append(place)
        if len(places) == wanted:
            break
    if len(places) < min(wanted, 4):
        return job
    index, box = tuple(np.transpose(places)), job.box
    return job._replace(
        y=np.ascontiguousarray(tiles[index]),
        known=None if known is None else known[index],
        axes=tuple(axis + 1 for axis in job.axes),
        channel_axis=job.channel_axis if job.channel_axis is None else job.channel_axis + 1,
        box=Box(np.min(box.lower), np.max(box.upper)),
        boundary="reflect",
    )


def lively(job: Job) -> Array:
    """Where there is data that can hold noise: not in a constant border, an empty channel or saturation."""
    y, flat = job.y, np.ones(job.y.shape, bool)
    reaches = {axis: min(_FLAT if len(job.axes) > 1 else _FLAT**2, y.shape[axis]) for axis in job.axes}
    for axis, reach in reaches.items():  # First at the corner of each constant block,
        same = flat.copy()
        for shift in range(1, reach):
            here, there = along(axis, slice(-shift)), along(axis, slice(shift, None))
            same[here] &= flat[there] & (y[here] == y[there])
        same[along(axis, slice(y.shape[axis] - reach + 1, None))] = False
        flat = same
    for axis, reach in reaches.items():  # and then all over it.
        for _ in range(1, reach):
            flat[along(axis, slice(1, None))] |= flat[along(axis, slice(-1))].copy()
    return ~flat if job.known is None else ~flat & job.known


def estimate_noise(y: Array, axes: Shape, usable: Array) -> float:
    """The standard deviation of white noise, from the median size of high-order differences.

    Where too few whole stencils are usable, it takes differences of successive values, which run high.
    """
    if y.dtype.kind == "c":
        return math.hypot(estimate_noise(y.real, axes, usable), estimate_noise(y.imag, axes, usable))
    long, fewest = [axis for axis in axes if y.shape[axis] > 2], min(100, int(usable.sum()) // 4 + 1)
    if not usable.any():
        return 0.0
    unclipped = usable & (y > y[usable].min()) & (y < y[usable].max())
    for chosen in (unclipped, usable) if long else ():
        detail = np.where(chosen, y, np.nan)
        for axis in long:
            detail = np.diff(detail, 2, axis)
        if (detail := detail[~np.isnan(detail)]).size >= max(fewest, usable.sum() // 20):
            return float(np.median(np.abs(detail))) / (_MEDIAN_OF_MODULUS * math.sqrt(6) ** len(long))
    last = range(-len(axes), 0)
    detail = np.diff(np.moveaxis(y, axes, last)[np.moveaxis(usable, axes, last)])
    return float(np.median(np.abs(detail))) / (_MEDIAN_OF_MODULUS * math.sqrt(2)) if detail.size else 0.0
