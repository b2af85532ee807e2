"""Vector arithmetic in few passes, and without large temporaries."""

import functools

import numpy as np

from .._native import vectors as native
from .arrays import Array, Sparse, inner


def real_view(x: Array) -> Array:
    """A C-contiguous array as a flat real one, with complex entries as pairs. It shares x's memory."""
    flat = x.reshape(-1)
    return flat.view(flat.real.dtype) if flat.dtype.kind == "c" else flat


def product(matrix: Array | Sparse, v: Array) -> Array:
    """matrix @ v, without the copy of a whole dense matrix that NumPy makes for a v of more precision."""
    if matrix.dtype == v.dtype or not isinstance(matrix, np.ndarray):
        return matrix @ v
    if matrix.flags.f_contiguous:
        return functools.reduce(
            np.add, (matrix[:, part] @ v[part] for part in chunks(0, len(v), len(matrix)))
        )
    return np.concatenate([matrix[part] @ v for part in chunks(0, len(matrix), len(v))])


def descend(out: Array, x: Array, step: float | Array, gradient: Array) -> Array:
    """x − step·gradient, in `out` where the array library allows."""
    if not isinstance(x, np.ndarray):
        return x - step * gradient
    if isinstance(step, np.ndarray):
        return np.subtract(x, np.multiply(step, gradient, out=out), out=out)
    native.descend(real_view(out), real_view(x), step, real_view(gradient))
    return out


def blend(x: Array, points: tuple[Array, Array, Array], weights: tuple[float, float, float]) -> Array:
    """x + Σ weight·(point − x), in the memory of the first point where the array library allows."""
    if not isinstance(x, np.ndarray):
        return x + sum(weight * (point - x) for point, weight in zip(points, weights, strict=True))
    p, q, r = map(real_view, points)
    native.blend(real_view(x), p, q, r, *weights)
    return points[0]


def secants(a: tuple[Array, Array, Array], b: tuple[Array, Array, Array]) -> tuple[float, float, float]:
    """For triples (x, z, z_old), with g = x − z and d = z − z_old: ⟨g_a, g_b⟩, ⟨d_a, g_b⟩ and ⟨d_a, d_b⟩."""
    if isinstance(a[0], np.ndarray):
        return native.secants(*map(real_view, a), *map(real_view, b))
    move, change = a[1] - a[2], b[0] - b[1]
    return inner(a[0] - a[1], change), inner(move, change), inner(move, b[1] - b[2])


def chunks(start: int, stop: int, width: int, entries: int = 2**17) -> list[slice]:
    """Ranges of rows of this width, short enough that a temporary copy stays small."""
    step = max(1, entries // max(width, 1))
    return [slice(at, min(at + step, stop)) for at in range(start, stop, step)]


def extrapolate(ahead: Array, last: Array, momentum: float) -> None:
    """`ahead` holds the newest point: keep it in `last`, and go on beyond it."""
    native.extrapolate(real_view(ahead), real_view(last), momentum)
