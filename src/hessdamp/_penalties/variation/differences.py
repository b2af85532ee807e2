"""Forward differences and what follows from them, in plain array operations."""

import math

import numpy as np

from ..._core.arrays import Array, Shape, Sparse, along, double, namespace

_BUT_FIRST, _BUT_LAST = slice(1, None), slice(None, -1)


def gradient(x: Array, axes: Shape) -> list[Array]:
    """Forward differences along each axis, zero at its last index."""
    parts = []
    for axis in axes:
        part = namespace(x).zeros_like(x)
        part[along(axis, _BUT_LAST)] = x[along(axis, _BUT_FIRST)] - x[along(axis, _BUT_LAST)]
        parts.append(part)
    return parts


def divergence(field: list[Array], axes: Shape) -> Array:
    """Minus the adjoint of `gradient`."""
    total = namespace(field[0]).zeros_like(field[0])
    for part, axis in zip(field, axes, strict=True):
        total += part
        total[along(axis, _BUT_FIRST)] -= part[along(axis, _BUT_LAST)]
    return total


def lengths(field: list[Array], isotropic: bool) -> list[Array]:
    """The norms that TV sums: one array if isotropic, else one for each axis."""
    xp = namespace(field[0])
    moduli = [xp.abs(part) for part in field]
    return [xp.sqrt(sum(modulus**2 for modulus in moduli))] if isotropic and len(field) > 1 else moduli


def variation(x: Array, axes: Shape, isotropic: bool) -> float:
    return sum(float(namespace(x).sum(part)) for part in lengths(gradient(double(x), axes), isotropic))


def potential(v: Array, axes: Shape) -> Array:
    """Its gradient is the smallest field whose divergence is v less its mean along `axes`. Overwrites v."""
    from scipy.fft import dctn, idctn

    spectrum = np.zeros([1] * v.ndim)
    for axis in axes:
        waves = 2 * np.cos(np.pi * np.arange(v.shape[axis]) / v.shape[axis]) - 2
        spectrum = spectrum + waves.reshape(-1, *[1] * (v.ndim - axis - 1))
    spectrum[spectrum == 0] = np.inf
    v = dctn(v, axes=axes, overwrite_x=True)
    v /= spectrum
    return idctn(v, axes=axes, overwrite_x=True)


def steepest(x: Array, axes: Shape, isotropic: bool) -> float:
    """The largest of the norms that TV sums, in little memory."""
    squares = np.zeros(x.shape)
    for axis in axes:
        jumps, part = np.diff(x, axis=axis), squares[along(axis, _BUT_LAST)]
        jumps = np.abs(jumps) if jumps.dtype.kind == "c" else jumps
        (np.add if isotropic else np.maximum)(part, np.square(jumps, out=jumps), out=part)
        del jumps
    return math.sqrt(squares.max())


def constants_basis(shape: Shape, axes: Shape) -> Sparse:
    """An orthonormal basis of the arrays that are constant along `axes`."""
    from scipy.sparse import csr_array

    kept = [1 if axis in axes else length for axis, length in enumerate(shape)]
    n, count = math.prod(shape), math.prod(kept)
    columns = np.broadcast_to(np.arange(count).reshape(kept), shape).flatten()
    return csr_array((np.full(n, math.sqrt(count / n)), columns, np.arange(n + 1)), shape=(n, count))
