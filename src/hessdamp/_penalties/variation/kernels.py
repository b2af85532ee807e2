"""The compiled loops of 2-D and 3-D total variation.

Arrays are flat: a stack of slabs, each a row (2-D) or a plane (3-D). Each component of the field is zero at
the last index of its axis and is preceded by one slab of zeros, so the divergence needs no border cases.
`middle` is the field's component along the second of three axes, and None in 2-D. `known` is 1 where there is
data, or None if there are no holes. A complex row holds its real parts and then, `twin` entries on, its
imaginary ones; for real data `twin` is None. `factors` are those of the three differences. Indices are
unsigned, because the test for negative ones stops a loop from vectorising.
"""

import numpy as np

from ..._core.arrays import Array
from ..._jit import kernel, subroutine


@kernel
def sweep(
    x: Array,
    ahead: Array,
    v: Array,
    known: Array,
    down: Array,
    middle: Array,
    across: Array,
    edge: Array,
    sizes: tuple[int, int],
    isotropic: bool,
    twin: int | None,
    factors: tuple[float, float, float],
    fixed: Array,
    steps: Array,
    ranges: Array,
) -> None:
    """Several iterations as one wave: each trails the one before by a slab, so the slabs stay in cache.

    Iteration t updates x on slabs ranges[t, 0:2] and the field on ranges[t, 2:4].
    """
    depth, height = sizes
    lam, strength, lower, upper, theta, one = fixed[0], fixed[1], fixed[2], fixed[3], fixed[4], fixed[5]
    width, slab = np.uint64(edge.size), np.uint64(height * edge.size)
    count, zero = steps.shape[0], one - one
    flows = (lam * factors[0], lam * factors[1], lam * factors[2])
    limit = one if twin is None else fixed[6]
    for wave in range(
        min(ranges[0, 2], ranges[count - 1, 2]), max(ranges[0, 1], ranges[count - 1, 1]) + count
    ):
        for t in range(count):
            i, blend, sigma, tau = wave - t, steps[t, 0], steps[t, 1], steps[t, 2]
            if ranges[t, 0] <= i < ranges[t, 1]:
                numbers = (blend * strength, lower, upper, theta, blend, tau, *flows)
                _move_x(x, ahead, v, known, down, middle, across, np.uint64(i) * slab, slab, width, numbers)
            if ranges[t, 2] <= i - 1 < ranges[t, 3]:
                for row in range(height):
                    sigmas = (
                        sigma * factors[0] if i % depth else zero,
                        sigma * factors[1] if row < height - 1 else zero,
                        sigma * factors[2],
                        limit,
                    )
                    start = np.uint64(i - 1) * slab + np.uint64(row) * width
                    is_round = isotropic and twin is None
                    _move_field(ahead, down, middle, across, edge, start, slab, is_round, sigmas)
                    if twin is not None:
                        _project_twins(down, middle, across, start + slab, twin, isotropic, one)


# The two loops of a sweep are compiled apart. Inside its backward loop over t, LLVM's test that the arrays do
# not overlap always fails, and their scalar versions run, six times slower.
@subroutine
def _move_x(
    x: Array,
    ahead: Array,
    v: Array,
    known: Array,
    down: Array,
    middle: Array,
    across: Array,
    start: int,
    slab: int,
    width: int,
    numbers: tuple[float, ...],
) -> None:
    threshold, lower, upper, theta, blend, tau, lam_down, lam_middle, lam = numbers
    for j in range(slab):
        k = start + j
        flow = lam_down * (down[k + slab] - down[k]) + lam * (
            across[k + slab] - across[k + slab - np.uint64(1)]
        )
        if middle is not None:
            flow += lam_middle * (middle[k + slab] - middle[k + slab - width])
        old = x[k]
        new = old + blend * (v[k] + flow - old)
        if known is not None:
            new = new if known[k] else old + tau * flow
        new = min(max(new - min(max(new, -threshold), threshold), lower), upper)
        x[k] = new
        ahead[k] = new + theta * (new - old)


@subroutine
def _move_field(
    ahead: Array,
    down: Array,
    middle: Array,
    across: Array,
    edge: Array,
    start: int,
    slab: int,
    isotropic: bool,
    sigmas: tuple[float, ...],
) -> None:
    sigma_down, sigma_middle, sigma, one = sigmas
    width = np.uint64(edge.size)
    for j in range(width):
        k = start + j
        a = down[k + slab] + sigma_down * (ahead[k + slab] - ahead[k])
        c = across[k + slab] + sigma * edge[j] * (ahead[k + np.uint64(1)] - ahead[k])
        b = one - one
        if middle is not None:
            b = middle[k + slab] + sigma_middle * (ahead[k + width] - ahead[k])
        if isotropic:
            shrink = one / np.sqrt(max(one, a * a + b * b + c * c))
            a, b, c = a * shrink, b * shrink, c * shrink
        else:
            a, b, c = min(max(a, -one), one), min(max(b, -one), one), min(max(c, -one), one)
        down[k + slab], across[k + slab] = a, c
        if middle is not None:
            middle[k + slab] = b


@subroutine
def _project_twins(
    down: Array, middle: Array, across: Array, start: int, twin: int, isotropic: bool, one: float
) -> None:
    for j in range(twin):
        k, m = start + j, start + twin + j
        a, b, c = down[k] ** 2 + down[m] ** 2, one - one, across[k] ** 2 + across[m] ** 2
        if middle is not None:
            b = middle[k] ** 2 + middle[m] ** 2
        if isotropic:
            a = b = c = one / np.sqrt(max(one, a + b + c))
        else:
            a = one / np.sqrt(max(one, a))
            b = one / np.sqrt(max(one, b))
            c = one / np.sqrt(max(one, c))
        down[k], down[m], across[k], across[m] = a * down[k], a * down[m], c * across[k], c * across[m]
        if middle is not None:
            middle[k], middle[m] = b * middle[k], b * middle[m]


@kernel
def begin(
    x: Array,
    v: Array,
    data: Array,
    down: Array,
    middle: Array,
    across: Array,
    width: int,
    factors: tuple[float, float, float],
    numbers: Array,
) -> None:
    """Bring the data into working units, and set x to the point that the field implies."""
    lam, strength, lower, upper, offset, shrink = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
        numbers[5],
    )
    slab, row, unit = np.uint64(down.size - x.size), np.uint64(width), np.uint64(1)
    for k in range(np.uint64(x.size)):
        flow = factors[0] * (down[k + slab] - down[k]) + factors[2] * (
            across[k + slab] - across[k + slab - unit]
        )
        if middle is not None:
            flow += factors[1] * (middle[k + slab] - middle[k + slab - row])
        value = (data[k] - offset) * shrink
        v[k] = value
        value += lam * flow
        x[k] = min(max(value - min(max(value, -strength), strength), lower), upper)


@kernel
def finish(
    out: Array, x: Array, offset: float, scale: float, lower: float, upper: float, ends: Array
) -> None:
    """Bring x back into the data's units. What is at `ends`, the working bounds, lands on a bound exactly."""
    low, high = ends[0], ends[1]
    for k in range(x.size):
        value = min(max(offset + scale * x[k], lower), upper)
        out[k] = lower if x[k] <= low else upper if x[k] >= high else value


@kernel
def measure(
    x: Array,
    data: Array,
    known: Array,
    down: Array,
    middle: Array,
    across: Array,
    width: int,
    sizes: tuple[int, int],
    isotropic: bool,
    twin: int | None,
    factors: tuple[float, float, float],
    numbers: Array,
    first: int,
    last: int,
) -> tuple[float, float, float, float]:
    """The objective's two parts and their slacks on some slabs, in float64 and the data's units.

    Each slack is a sum of non-negative terms, so it does not cancel. `inside` shrinks the field by more
    than its rounding error, which makes it feasible.
    """
    depth, height = sizes
    lam, strength, lower, upper, inside = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    slab, row_size, unit = np.uint64(height * width), np.uint64(width), np.uint64(1)
    line = row_size if twin is None else twin
    on_down, on_middle, on_across = factors
    misfit = penalty = loss_slack = penalty_slack = 0.0
    for i in range(first, last):
        step_down = slab if (i + 1) % depth else np.uint64(0)
        for row in range(height):
            step_middle = row_size if row < height - 1 else np.uint64(0)
            start = np.uint64(i) * slab + np.uint64(row) * row_size
            for piece in range(2 if twin is None else 4):  # Each line, but for its last entry, and then that.
                step_across, part = np.uint64(1 - piece % 2), np.uint64(piece // 2)
                within = line - unit if piece % 2 else np.uint64(0)
                begin_at, other_at = start + part * line + within, start + (unit - part) * line + within
                for j in range(unit if piece % 2 else line - unit):
                    k = begin_at + j
                    here = np.float64(x[k])
                    a = on_down * (x[k + step_down] - here)
                    b = 0.0
                    c = on_across * (x[k + step_across] - here)
                    flow = on_down * (np.float64(down[k + slab]) - down[k])
                    flow += on_across * (np.float64(across[k + slab]) - across[k + slab - unit])
                    paired = a * down[k + slab] + c * across[k + slab]
                    if middle is not None:
                        b = on_middle * (x[k + step_middle] - here)
                        flow += on_middle * (np.float64(middle[k + slab]) - middle[k + slab - row_size])
                        paired += b * middle[k + slab]
                    if twin is not None:  # Each of the two parts counts half of their norm.
                        m = other_at + j
                        there = np.float64(x[m])
                        a = np.sqrt(a * a + (on_down * (x[m + step_down] - there)) ** 2) / 2
                        b = np.sqrt(b * b + (on_middle * (x[m + step_middle] - there)) ** 2) / 2
                        c = np.sqrt(c * c + (on_across * (x[m + step_across] - there)) ** 2) / 2
                    length = np.sqrt(a * a + b * b + c * c) if isotropic else abs(a) + abs(b) + abs(c)
                    shifted = data[k] + lam * inside * flow
                    implied = min(max(shifted - min(max(shifted, -strength), strength), lower), upper)
                    miss = here - implied
                    square, apart = 0.5 * (here - data[k]) ** 2, 0.5 * miss * miss
                    slack = miss * (implied - shifted) + strength * (abs(here) - abs(implied))
                    if known is not None:
                        # In a hole only the bounds, which must be finite, hold x against the flow.
                        loose = lam * inside * max(flow * (upper - here), flow * (lower - here))
                        square, apart, slack = (square, apart, slack) if known[k] else (0.0, 0.0, loose)
                    misfit += square
                    penalty += lam * length + strength * abs(here)
                    loss_slack += apart
                    penalty_slack += lam * (length - inside * paired) + slack
    return misfit, penalty, loss_slack, penalty_slack
