"""Forward differences and what follows from them, in plain array operations."""

import functools
import math

import numpy as np
import scipy
from numpy.typing import DTypeLike

from ..._core.arrays import Array, Factors, Shape, Sparse, along, double, is_complex, namespace
from ..._core.threads import threads_for
from ..._core.vectors import chunks
from ..term import Implicit

_MOST_STORED = 2**14  # Entries of a basis.
_BUT_FIRST, _BUT_LAST = slice(1, None), slice(None, -1)


def gradient(x: Array, factors: Factors) -> list[Array]:
    """Forward differences along each axis, times its factor, and zero at its last index."""
    parts = []
    for axis, factor in factors.items():
        part = namespace(x).zeros_like(x)
        part[along(axis, _BUT_LAST)] = x[along(axis, _BUT_FIRST)] - x[along(axis, _BUT_LAST)]
        parts.append(part if factor == 1 else factor * part)
    return parts


def divergence(field: list[Array], factors: Factors) -> Array:
    """Minus the adjoint of `gradient`."""
    total = namespace(field[0]).zeros_like(field[0])
    for given, (axis, factor) in zip(field, factors.items(), strict=True):
        part = given if factor == 1 else factor * given
        total += part
        total[along(axis, _BUT_FIRST)] -= part[along(axis, _BUT_LAST)]
    return total


def lengths(field: list[Array], isotropic: bool) -> list[Array]:
    """The norms that TV sums: one array if isotropic, else one for each axis."""
    xp = namespace(field[0])
    if not isotropic or len(field) == 1:
        return [xp.abs(part) for part in field]
    return [
        xp.sqrt(
            functools.reduce(xp.add, ((xp.abs(part) if is_complex(part) else part) ** 2 for part in field))
        )
    ]


def within_ball(field: list[Array], isotropic: bool) -> list[Array]:
    factors = [1 / namespace(length).clip(length, 1.0, None) for length in lengths(field, isotropic)]
    return [part * factors[i % len(factors)] for i, part in enumerate(field)]


def variation(x: Array, factors: Factors, isotropic: bool) -> float:
    return sum(float(namespace(x).sum(part)) for part in lengths(gradient(double(x), factors), isotropic))


def cosine_transform(v: Array, axes: Shape, inverse: bool = False) -> Array:
    """The orthonormal one, which makes the Laplacian diagonal. Overwrites v."""
    transform = scipy.fft.idctn if inverse else scipy.fft.dctn
    return transform(v, axes=axes, norm="ortho", overwrite_x=True, workers=threads_for(v.size, 50_000))


def laplacian_parts(shape: Shape, factors: Factors, dtype: DTypeLike) -> tuple[Array, ...]:
    """One for each axis. They broadcast, and their sum is D*D after the cosine transform."""
    angles = [np.pi / 2 * np.arange(n if axis in factors else 1) / n for axis, n in enumerate(shape)]
    return np.ix_(
        *(((2 * factors.get(axis, 0) * np.sin(a)) ** 2).astype(dtype) for axis, a in enumerate(angles))
    )


def potential(v: Array, factors: Factors, screening: float = 0.0) -> Array:
    """Solves (Laplacian − screening) w = v. Overwrites v.

    Without screening, w's gradient is the smallest field whose divergence is v less its mean along the axes.
    """
    v = cosine_transform(v, tuple(factors))
    first, *others = laplacian_parts(v.shape, factors, v.real.dtype)
    rest, first = -sum(others) - screening, np.broadcast_to(first, (len(v), *first.shape[1:]))
    for rows in chunks(0, len(v), v[0].size, 2**14):
        spectrum = rest - first[rows]
        v[rows] /= spectrum if screening else np.where(spectrum == 0, np.inf, spectrum)
    return cosine_transform(v, tuple(factors), inverse=True)


def steepest(x: Array, factors: Factors, isotropic: bool) -> float:
    """The largest of the norms that TV sums, in little memory."""
    squares = np.zeros(x.shape, x.real.dtype)
    for axis, factor in factors.items():
        jumps, part = np.diff(x, axis=axis), squares[along(axis, _BUT_LAST)]
        jumps = np.abs(jumps) if jumps.dtype.kind == "c" else jumps
        jumps *= factor
        (np.add if isotropic else np.maximum)(part, np.square(jumps, out=jumps), out=part)
        del jumps
    return math.sqrt(squares.max())


def constants_basis(shape: Shape, axes: Shape, chosen: Array) -> Sparse:
    """An orthonormal basis of the arrays that are constant along `axes`, in the chosen channels."""
    length = math.prod(shape[axis] for axis in axes)
    if math.prod(shape) <= _MOST_STORED:
        columns = np.broadcast_to(np.arange(chosen.size).reshape(chosen.shape), shape).flatten()
        entries = np.full(columns.size, length**-0.5), columns, np.arange(columns.size + 1)
        return scipy.sparse.csr_array(entries)[:, np.flatnonzero(chosen)]

    def expand(amounts: Array) -> Array:
        levels = np.zeros(chosen.shape, amounts.dtype)
        levels[chosen] = amounts * length**-0.5
        return np.broadcast_to(levels, shape)

    def reduce(v: Array) -> Array:
        return (channel_sums(v.reshape(shape), axes)[chosen] * length**-0.5).astype(v.dtype)

    return Implicit((math.prod(shape), int(chosen.sum())), expand, reduce)


def channel_sums(v: Array, axes: Shape) -> Array:
    return v.sum(axes, np.result_type(v, float), keepdims=True)
