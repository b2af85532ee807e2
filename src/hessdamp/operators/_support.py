"""What several operators share."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, Shape, Sizes, Sparse
from .._core.threads import Team

_MAX_POWER_STEPS = 30


def checked_axes(axes: Sizes | None, ndim: int) -> tuple[int, ...]:
    """Distinct non-negative axes, in the order given; None means all."""
    if axes is None:
        return tuple(range(ndim))
    given = [
        checks.integer("each of axes", axis, minimum=-ndim)
        for axis in (axes if np.iterable(axes) else [axes])
    ]
    if not given or max(given) >= ndim or len({axis % ndim for axis in given}) < len(given):
        raise ValueError(f"axes must name distinct axes of an array of {ndim} dimensions, not {axes}")
    return tuple(axis % ndim for axis in given)


def checked_mask(name: str, value: ArrayLike) -> Array:
    """A boolean copy of an array of booleans, or of zeros and ones."""
    given = checks.numeric(name, value)
    if given.ndim == 0:
        raise ValueError(f"{name} must be an array, not a single value")
    mask = np.array(given, dtype=bool, order="C")
    if given.dtype != bool and (given != mask).any():
        raise ValueError(f"{name} must hold True and False, or 1 and 0, but holds {given[given != mask][0]}")
    return mask


def checked_coils(coils: ArrayLike, shape: Shape, what: str) -> Array:
    """A complex copy."""
    maps = checks.array("coils", coils).astype(np.complex128, order="C")
    if maps.shape[1:] != shape:
        raise ValueError(
            f"coils must hold one map of {what} {shape} per coil, along its first axis, "
            f"but has shape {maps.shape}"
        )
    return maps


def summed(team: Team, count: int, term: Callable[[int], Array]) -> Array:
    """Of terms that each come in new memory."""
    parts = team.over(count, lambda *cut: functools.reduce(operator.iadd, map(term, range(*cut))))
    return functools.reduce(operator.iadd, parts)


def nonnegative_norm(normal: Callable[[Array], Array], shape: Shape, tied: Any = ...) -> float:
    """An upper bound on ‖A‖, where `normal` applies A*A and has no negative entry.

    Every positive v gives ‖A‖² ≤ max(A*A v / v) (Collatz and Wielandt); power steps make that tight.
    Indexing with `tied` keeps chosen entries of v equal.
    """
    v = np.ones(shape)
    upper = math.inf
    for _ in range(_MAX_POWER_STEPS):
        image = normal(v)
        upper = min(upper, float((image / v).max()))
        if upper <= 1.02 * np.vdot(v, image) / np.vdot(v, v):
            break
        v = np.maximum(image / image.max(), 1e-4)[tied]  # The floor keeps rounding out of the ratios.
    return math.sqrt(upper) * (1 + 1e-9)


def on_axis(matrix: Sparse, shape: Shape, axis: int) -> Sparse:
    """The matrix that applies this one along an axis of a flattened array."""
    sparse, before, after = scipy.sparse, math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    matrix = matrix if after == 1 else sparse.kron(matrix, sparse.eye_array(after), "csr")
    return matrix if before == 1 else sparse.kron(sparse.eye_array(before), matrix, "csr")
