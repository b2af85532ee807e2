"""Start strong smoothing from coarser grids. A sweep carries the dual field only one pixel further."""

import math

import numpy as np

from ..._core.arrays import Array, Shape, along
from ..term import Variation
from .compiled import CompiledDenoiser
from .denoiser import Denoiser

_SHORTEST_AXIS = 32
_STRONG = 1.2  # A weight of so many mean jumps.
_SWEEPS, _MOST_SWEEPS = 60, 600  # On a coarse grid, times the root of that ratio.
_WARM_TAU = 0.3


def load(denoiser: Denoiser, v: Array, form: Variation, step: float) -> None:
    """Load v, with a field from the same problem at half the resolution if the smoothing is strong."""
    is_large = isinstance(denoiser, CompiledDenoiser) and min(v.shape[a] for a in form.axes) >= _SHORTEST_AXIS
    strength = form.lam * step / _mean_jump(v, form.axes[-1]) if is_large else 0.0
    if not _STRONG < strength < math.inf:
        return denoiser.load(v, step, tau=1.0)
    means, halved = _halved(v, form.axes), form._replace(lam=form.lam / 2)
    coarse = CompiledDenoiser(means, *halved)
    load(coarse, means, halved, step)
    coarse.advance(int(min(_SWEEPS * math.sqrt(strength), _MOST_SWEEPS)))
    parts = zip(coarse.dual_field(), form.axes, strict=True)
    denoiser.start_from(_refined(part, axis, v.shape, form.axes) for part, axis in parts)
    del coarse, means, parts
    return denoiser.load(v, step, _WARM_TAU)


def _mean_jump(v: Array, axis: int) -> float:
    """From a few lines."""
    lines = v[
        tuple(slice(None, None, 1 if other == axis else 1 + n // 16) for other, n in enumerate(v.shape))
    ]
    return float(np.abs(np.diff(lines, axis=axis)).mean()) or math.nan


def _halved(v: Array, axes: Shape) -> Array:
    for axis in axes:
        means = v[along(axis, slice(0, None, 2))].copy()
        pairs = means[along(axis, slice(v.shape[axis] // 2))]
        pairs += v[along(axis, slice(1, None, 2))]
        pairs *= 0.5
        v = means
    return v


def _refined(part: Array, own: int, shape: Shape, axes: Shape) -> Array:
    """A flow keeps its value on the faces of the coarse cells, and takes their mean on the faces within."""
    for axis in axes:
        part = part.repeat(2, axis)
        if axis == own:
            within = part[along(axis, slice(0, None, 2))]
            within[along(axis, slice(1, None))] += part[along(axis, slice(1, -1, 2))]
            within *= 0.5
    part = part[tuple(map(slice, shape))]
    part[along(own, slice(-1, None))] = 0
    return part
