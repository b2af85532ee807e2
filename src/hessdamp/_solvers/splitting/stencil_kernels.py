"""Sweeps of the primal-dual method over rows, in single precision.

The dual step trails by the slab that it looks ahead. `Strips` gives the ranges of slabs.
"""

import numpy as np

from ..._core.arrays import Array
from ..._jit import inlined, kernel


@kernel
def sweep_variation(
    x: Array,
    bar: Array,
    p: Array,
    centre: Array,
    table: Array,
    strides: Array,
    lengths: Array,
    factors: Array,
    group: int,
    settings: Array,
    work: Array,
    relaxations: Array,
    ranges: Array,
) -> None:
    slab = strides[0]
    for t in range(relaxations.size):
        for i in range(ranges[t, 2], ranges[t, 1] + 1):
            for row in range(i * slab, (i + 1) * slab if ranges[t, 0] <= i < ranges[t, 1] else 0):
                _descend(x, bar, p, centre, table, strides, factors, settings[0], relaxations[t], row, work)
            for row in range(i * slab - slab, i * slab if ranges[t, 2] <= i - 1 < ranges[t, 3] else -slab):
                for first in range(0, len(p), group):
                    _ascend(
                        bar, p, strides, lengths, factors, first, group, settings, relaxations[t], row, work
                    )


@inlined
def _descend(
    x: Array,
    bar: Array,
    p: Array,
    centre: Array,
    table: Array,
    strides: Array,
    factors: Array,
    tau: float,
    relaxation: float,
    row: int,
    work: Array,
) -> None:
    last, width, one = len(p) - 1, np.uint64(x.shape[2]), np.uint64(1)
    for c in range(len(x)):
        step = tau * factors[last]
        work[0, 0] = x[c, row, 0] + step * p[last, c, row, 0]
        for j in range(one, width):
            work[0, j] = x[c, row, j] + step * (p[last, c, row, j] - p[last, c, row, j - one])
        for k in range(last):
            # The field is zero at the last index of its axis, which comes just before the next first one.
            step = tau * factors[k]
            back = row - strides[k] if row >= strides[k] else x.shape[1] - 1
            for j in range(width):
                work[0, j] += step * (p[k, c, row, j] - p[k, c, back, j])
        _fit(x, bar, centre, table, tau, np.float32(0), relaxation, c, row, work)


@inlined
def _ascend(
    bar: Array,
    p: Array,
    strides: Array,
    lengths: Array,
    factors: Array,
    first: int,
    group: int,
    settings: Array,
    relaxation: float,
    row: int,
    work: Array,
) -> None:
    width, one, channels, share = np.uint64(bar.shape[2]), np.uint64(1), len(bar), settings[2]
    for j in range(width):
        work[0, j] = 0
    for k in range(first, first + group):
        step, is_last = settings[1] * factors[k], k == len(p) - 1
        ahead = row if is_last or row // strides[k] % lengths[k] == lengths[k] - 1 else row + strides[k]
        shift = np.uint64(is_last)
        for c in range(channels):
            slot = 1 + k * channels + c
            work[slot, width - one] = 0
            for j in range(width - shift):
                trial = share * (p[k, c, row, j] + step * (bar[c, ahead, j + shift] - bar[c, row, j]))
                work[slot, j] = trial
                work[0, j] += trial * trial
    for j in range(width):
        work[0, j] = relaxation / np.sqrt(max(work[0, j], np.float32(1)))
    kept = np.float32(1) - relaxation
    for k in range(first, first + group):
        for c in range(channels):
            slot = 1 + k * channels + c
            for j in range(width):
                p[k, c, row, j] = kept * p[k, c, row, j] + work[0, j] * work[slot, j]


@inlined
def _fit(
    x: Array,
    bar: Array,
    centre: Array,
    table: Array,
    tau: float,
    reach: float,
    relaxation: float,
    c: int,
    row: int,
    work: Array,
) -> None:
    """The loss's prox of the first row of `work`, kept within `reach` of the data's range."""
    at, width = min(row, table.shape[2] - 1), np.uint64(x.shape[2])
    for j in range(width):
        slope = (work[0, j] - centre[c, row, j]) / (tau + table[2, c, at, j])
        new = work[0, j] - tau * min(max(slope, table[0, c, at, j]), table[1, c, at, j])
        work[0, j] = min(max(new, -reach), np.float32(1) + reach)
    _relax(x, bar, relaxation, c, row, work)


@inlined
def _relax(x: Array, bar: Array, relaxation: float, c: int, row: int, work: Array) -> None:
    for j in range(np.uint64(x.shape[2])):
        move = work[0, j] - x[c, row, j]
        bar[c, row, j] = work[0, j] + move
        x[c, row, j] += relaxation * move


@kernel
def sweep_generalised(
    x: Array,
    bar: Array,
    p: Array,
    centre: Array,
    table: Array,
    height: int,
    settings: Array,
    work: Array,
    relaxations: Array,
    ranges: Array,
) -> None:
    """Planes of that height. x is the image and the field; p is two duals for ∇x + field, then three."""
    for t in range(relaxations.size):
        for row in range(ranges[t, 2], ranges[t, 1] + 1):
            if ranges[t, 0] <= row < ranges[t, 1]:
                _descend_generalised(x, bar, p, centre, table, settings, relaxations[t], row, work)
            if ranges[t, 2] <= row - 1 < ranges[t, 3]:
                below = height - 1 - (row - 1) % height
                _ascend_generalised(bar, p, below, settings, relaxations[t], row - 1, work)


@inlined
def _descend_generalised(
    x: Array,
    bar: Array,
    p: Array,
    centre: Array,
    table: Array,
    settings: Array,
    relaxation: float,
    row: int,
    work: Array,
) -> None:
    width, one, half = np.uint64(x.shape[2]), np.uint64(1), np.float32(0.5**0.5)
    back = row - 1 if row else x.shape[1] - 1
    unit = np.float32(1)
    for c in range(3):
        down, across, tau = (
            (0, 1, settings[0]) if c == 0 else (2, 4, settings[1]) if c == 1 else (4, 3, settings[1])
        )
        on_down, on_across = tau * (half if c == 2 else unit), tau * (half if c == 1 else unit)
        own, on_own = max(c - 1, 0), tau * np.float32(c > 0)
        for j in range(width):
            work[0, j] = (
                x[c, row, j] - on_own * p[own, row, j] + on_down * (p[down, row, j] - p[down, back, j])
            )
        work[0, 0] += on_across * p[across, row, 0]
        for j in range(one, width):
            work[0, j] += on_across * (p[across, row, j] - p[across, row, j - one])
        if c:
            _relax(x, bar, relaxation, c, row, work)
        else:
            _fit(x, bar, centre, table, tau, np.float32(1e30), relaxation, c, row, work)


@inlined
def _ascend_generalised(
    bar: Array, p: Array, below: int, settings: Array, relaxation: float, row: int, work: Array
) -> None:
    width, one, ahead = np.uint64(bar.shape[2]), np.uint64(1), row + min(below, 1)
    first, second, ratio, last = settings[2], settings[3], settings[4], width - one
    down = first * np.float32(below > 0)
    twice = second * np.float32(below > 1)
    mixed = second * np.float32(0.5**0.5 * (below > 0))
    for j in range(width):
        work[0, j] = p[0, row, j] + down * (bar[0, ahead, j] - bar[0, row, j] + bar[1, row, j])
    for j in range(width):
        work[2, j] = p[2, row, j] + twice * (bar[1, ahead, j] - bar[1, row, j])
    for j in range(last):
        work[1, j] = p[1, row, j] + first * (bar[0, row, j + one] - bar[0, row, j] + bar[2, row, j])
    for j in range(last):
        work[3, j] = p[3, row, j] + second * (bar[2, row, j + one] - bar[2, row, j])
    for j in range(last):
        work[4, j] = p[4, row, j] + mixed * (
            bar[1, row, j + one] - bar[1, row, j] + bar[2, ahead, j] - bar[2, row, j]
        )
    work[1, last] = work[3, last] = work[3, last - one] = work[4, last] = 0
    for j in range(width):
        work[5, j] = relaxation / np.sqrt(
            max(work[0, j] * work[0, j] + work[1, j] * work[1, j], np.float32(1))
        )
    for j in range(width):
        square = work[2, j] * work[2, j] + work[3, j] * work[3, j] + work[4, j] * work[4, j]
        work[6, j] = relaxation * ratio / np.sqrt(max(square, ratio * ratio))
    kept = np.float32(1) - relaxation
    for k in range(5):
        factors = 5 + (k > 1)
        for j in range(width):
            p[k, row, j] = kept * p[k, row, j] + work[factors, j] * work[k, j]
