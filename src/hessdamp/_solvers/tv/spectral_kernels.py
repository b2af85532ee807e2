"""The compiled loops of the spectral deblurring run, on a stack of planes.

`field` holds w = z + u, with u the scaled multiplier: projecting w on the ball of radius lam/ρ gives u,
and the rest is z. A difference across the border is not penalised. It exists only in the periodic case, which
needs it to keep D*D diagonal.
"""

import numpy as np

from ..._core.arrays import Array
from ..._jit import kernel, subroutine

_ONE = np.uint64(1)


def split(x: Array, field: Array, divergence: Array, numbers: Array, periodic: bool, isotropic: bool) -> None:
    """Update z and u, and set `divergence` to D*(z − u). `numbers` is lam/ρ, relaxation, 1/growth and 1."""
    _split(x, field[0], field[1], divergence, *_rows(x), numbers, periodic, isotropic)


def judge(
    x: Array, field: Array, radius: float, periodic: bool, isotropic: bool
) -> tuple[float, float, float]:
    """Over lam: TV(x), the cost of p leaving its ball, and that of p not being aligned with Dx."""
    return _judge(x, field[0], field[1], *_rows(x)[:3], radius, periodic, isotropic)


def _rows(x: Array) -> Array:
    """Which differences along a row are penalised, and room for three rows."""
    rows = np.ones((4, x.shape[2] + 1), x.dtype)
    rows[0, -2:] = 0
    return rows


@subroutine
def _differences(x: Array, plane: int, i: int, periodic: bool, down: Array, across: Array) -> None:
    last = np.uint64(x.shape[2] - 1)
    below = i + 1 if i + 1 < x.shape[1] else 0 if periodic else i
    for j in range(last + _ONE):
        down[j] = x[plane, below, j] - x[plane, i, j]
    for j in range(last):
        across[j] = x[plane, i, j + _ONE] - x[plane, i, j]
    across[last] = x[plane, i, 0] - x[plane, i, last] if periodic else 0


@subroutine
def _project(a: float, b: float, radius: float, isotropic: bool) -> tuple[float, float]:
    if isotropic:
        shrink = radius / np.sqrt(max(a * a + b * b, radius * radius))
        return a * shrink, b * shrink
    return min(max(a, -radius), radius), min(max(b, -radius), radius)


@subroutine
def _update_row(
    first: Array,
    second: Array,
    down: Array,
    across: Array,
    edge: Array,
    inside: float,
    numbers: Array,
    isotropic: bool,
) -> None:
    """The differences come in `down` and `across`, and z − u goes out in them."""
    radius, relaxation, rescale = numbers[0], numbers[1], numbers[2]
    for j in range(np.uint64(first.size)):
        a, b = first[j], second[j]
        u, v = _project(a * inside, b * edge[j], radius, isotropic)
        a, b = a + relaxation * (down[j] - a + u), b + relaxation * (across[j] - b + v)
        u, v = _project(a * inside, b * edge[j], radius, isotropic)
        a, b, u, v = a - u, b - v, rescale * u, rescale * v
        first[j], second[j], down[j], across[j] = a + u, b + v, a - u, b - v


@kernel
def _split(
    x: Array,
    first: Array,
    second: Array,
    divergence: Array,
    edge: Array,
    down: Array,
    across: Array,
    above: Array,
    numbers: Array,
    periodic: bool,
    isotropic: bool,
) -> None:
    planes, height, width = x.shape
    for plane in range(planes):
        for j in range(width):
            above[j] = 0
        for i in range(height):
            _differences(x, plane, i, periodic, down, across)
            inside = numbers[3] if i + 1 < height else numbers[3] - numbers[3]
            _update_row(first[plane, i], second[plane, i], down, across, edge, inside, numbers, isotropic)
            divergence[plane, i, 0] = above[0] - down[0] + across[width - 1] - across[0]
            for j in range(_ONE, np.uint64(width)):
                divergence[plane, i, j] = above[j] - down[j] + across[j - _ONE] - across[j]
            for j in range(width):
                above[j] = down[j]
        for j in range(width):
            divergence[plane, 0, j] += above[j]


@kernel
def _judge(
    x: Array,
    first: Array,
    second: Array,
    edge: Array,
    down: Array,
    across: Array,
    radius: float,
    periodic: bool,
    isotropic: bool,
) -> tuple[float, float, float]:
    """The optimum is at least the objective less these two costs, if the optimal jumps are about Dx."""
    variation = excess = slack = 0.0
    for plane in range(x.shape[0]):
        for i in range(x.shape[1]):
            _differences(x, plane, i, periodic, down, across)
            inside = 1.0 if i + 1 < x.shape[1] else 0.0
            for j in range(np.uint64(x.shape[2])):
                a = np.float64(first[plane, i, j])
                b = np.float64(second[plane, i, j])
                keep = np.float64(edge[j])
                u, v = _project(a * inside, b * keep, radius, isotropic)
                p, q = (down[j] - a + 2 * u) / radius, (across[j] - b + 2 * v) / radius
                excess += (1 - inside) * abs(p * down[j]) + (1 - keep) * abs(q * across[j])
                p, q, a, b = p * inside, q * keep, down[j] * inside, across[j] * keep
                u, v = _project(p, q, 1.0, isotropic)
                jump = np.sqrt(a * a + b * b) if isotropic else abs(a) + abs(b)
                outside = np.sqrt((p - u) * (p - u) + (q - v) * (q - v))
                variation += jump
                excess += outside * (jump + outside * radius)
                slack += jump - u * a - v * b
    return variation, excess, slack


@kernel
def combine(spectrum: Array, target: Array, power: Array, down: Array, across: Array, rho: float) -> None:
    """Solve (A*A + ρ D*D) x = A*y + ρ·divergence, frequency by frequency. Bounds add to `down`."""
    for plane in range(spectrum.shape[0]):
        if down[0] == 0:
            spectrum[plane, 0, 0] = 0  # A divergence has no mean, and ρ would magnify its rounding.
        for i in range(spectrum.shape[1]):
            for j in range(spectrum.shape[2]):
                inverse = np.float32(1) / (power[i, j] + rho * (down[i] + across[j]))
                spectrum[plane, i, j] = (target[plane, i, j] + rho * spectrum[plane, i, j]) * inverse


@kernel
def split_bounds(x: Array, state: Array, divergence: Array, numbers: Array, box: Array) -> None:
    """`split` for a copy of the flat x within the bounds. `box` is lower, upper and the copy's weight."""
    relaxation, rescale, lower, upper, weight = numbers[1], numbers[2], box[0], box[1], box[2]
    for k in range(x.size):
        moved = state[k] + relaxation * (x[k] - min(max(state[k], lower), upper))
        inside = min(max(moved, lower), upper)
        multiplier = rescale * (moved - inside)
        state[k] = inside + multiplier
        divergence[k] += weight * (inside - multiplier)
