"""The axes along which a penalty takes differences, and their spacing."""

import numbers
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Shape, Sizes, Values


def given_axes(axes: Sizes | None) -> Shape | None:
    if axes is None:
        return None
    listed = tuple(axes) if np.iterable(axes) else (axes,)
    if not listed or not all(isinstance(axis, numbers.Integral) for axis in listed):
        raise TypeError(f"axes must be one or more integers, not {axes!r}")
    return tuple(map(int, listed))


def given_spacing(spacing: Values) -> float | tuple[float, ...]:
    if np.iterable(spacing) and not isinstance(spacing, str):
        return tuple(checks.number("each of spacing", step, strict=True) for step in spacing)
    return checks.number("spacing", spacing, strict=True)


def axis_factors(shape: Shape, axes: Any, spacing: Values, coupled: int | None = None) -> dict[int, float]:
    """One over the spacing, for each axis along which x has differences."""
    ndim = len(shape)
    if any(not -ndim <= axis < ndim for axis in axes or ()):
        raise ValueError(f"axes {axes} do not fit x of shape {shape}")
    chosen = [axis % ndim for axis in axes] if axes else [axis for axis in range(ndim) if axis != coupled]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"axes {axes} names an axis twice")
    if coupled in chosen:
        raise ValueError(f"coupled is axis {coupled}, so axes {axes} must leave it out")
    steps = spacing if isinstance(spacing, tuple) else (spacing,) * ndim
    if len(steps) not in (len(chosen), ndim):
        raise ValueError(
            f"spacing has {len(steps)} numbers, but there are differences along {len(chosen)} axes"
        )
    by_axis = dict(zip(chosen if len(steps) == len(chosen) else range(ndim), steps, strict=True))
    return {axis: 1 / by_axis[axis] for axis in sorted(chosen) if shape[axis] > 1}
