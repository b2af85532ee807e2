"""The exact prox of total variation along the middle axis, in linear time, and its certificate."""

import math

import numpy as np

from ..._core.arrays import Array
from ..._jit import exact_kernel, exact_subroutine

_STEPS_PER_ENTRY = 8


@exact_kernel
def denoise_lines(v: Array, lam: float, knots: Array, limits: Array) -> None:
    """In place. The first method is quicker, but on a smooth signal quadratic; the second then takes over."""
    for outer in range(v.shape[0]):
        for inner in range(v.shape[2]):
            line = v[outer, :, inner]
            done, carried = _pull_taut(line, lam)
            if done < line.size:
                _programme(line[done:], carried, lam, knots, limits)


@exact_subroutine
def _pull_taut(v: Array, lam: float) -> tuple[int, float]:
    """How many entries it has finished, and what their residuals sum to.

    That running sum must stay within ±lam and end at zero. So each further entry narrows the range of the
    current piece's level. When none is left, the piece ends where the limit that was crossed had been set.
    """
    one, n = np.uint64(1), np.uint64(v.size)
    start, carried, steps = np.uint64(0), 0.0, 0
    while start < n and steps < _STEPS_PER_ENTRY * np.int64(start) + v.size:
        origin, total, length = np.float64(v[start]), carried, 0.0
        low, high, low_at, high_at, k = -math.inf, math.inf, start, start, start
        while True:
            total, length = total + (v[k] - origin), length + 1
            k += one
            room = lam if k < n else 0.0
            share = 1 / length
            least, most = (total - room) * share, (total + room) * share
            if most < low or least > high or k == n:
                break
            low_at = k if least >= low else low_at
            high_at = k if most <= high else high_at
            low, high = max(low, least), min(high, most)
        level, stop, carried = (low, low_at, lam) if most < low else (high, high_at, -lam)
        if not (most < low or least > high):
            level, stop = least, n
        for i in range(start, stop):
            v[i] = origin + level
        steps += int(np.int64(k - start))
        start = stop
    return np.int64(start), carried  # type: ignore[return-value]


@exact_subroutine
def _programme(v: Array, carried: float, lam: float, knots: Array, limits: Array) -> None:
    """Johnson's dynamic programme (2013, doi:10.1080/10618600.2012.681238), with `carried` added to v[0].

    The derivative of the best cost so far, as a function of the latest value, is piecewise linear. Its knots
    (place, change of slope, change of offset) sit in a double-ended queue; each entry adds two and each is
    removed once, so the time is linear whatever the signal.
    """
    n, mean, spread = v.size, 0.0, 2 * abs(carried)
    for k in range(n):
        mean += v[k]
    mean /= n
    for k in range(n):
        spread += abs(v[k] - mean)
    # Beyond this the answer is constant anyway, and a larger weight would only swamp the data.
    weight = min(lam, spread)
    first, last, bound = n, n - 1, 0.0
    for k in range(n):
        value = v[k] - mean + (0.0 if k else carried)
        target = -weight if k < n - 1 else 0.0
        slope, offset = 1.0, -value - bound
        while first <= last and slope * knots[first, 0] + offset <= target:
            slope += knots[first, 1]
            offset += knots[first, 2]
            first += 1
        limits[k, 0] = (target - offset) / slope
        if k == n - 1:
            break
        high_slope, high_offset = 1.0, bound - value
        while first <= last and high_slope * knots[last, 0] + high_offset >= weight:
            high_slope -= knots[last, 1]
            high_offset -= knots[last, 2]
            last -= 1
        limits[k, 1] = (weight - high_offset) / high_slope
        first, last, bound = first - 1, last + 1, weight
        knots[first, 0], knots[first, 1], knots[first, 2] = limits[k, 0], slope, offset + weight
        knots[last, 0], knots[last, 1] = limits[k, 1], -high_slope
        knots[last, 2] = weight - high_offset
    level = limits[n - 1, 0]
    v[n - 1] = level + mean
    for k in range(n - 2, -1, -1):
        level = min(max(level, limits[k, 0]), limits[k, 1])
        v[k] = level + mean


@exact_kernel
def judge_lines(x: Array, v: Array, lam: float) -> tuple[float, float, float]:
    """½‖x − v‖², the variation of x, and the loss's slack at a dual point that leaves the penalty none.

    That point is the differences of a field within ±lam, which is at its limit wherever x jumps.
    """
    loss = variation = slack = 0.0
    n = x.shape[1]
    for outer in range(x.shape[0]):
        for inner in range(x.shape[2]):
            field = 0.0
            for k in range(n):
                residual = x[outer, k, inner] - v[outer, k, inner]
                jump = x[outer, min(k + 1, n - 1), inner] - x[outer, k, inner]
                low = lam if jump > 0 else -lam
                high = -lam if jump < 0 else lam
                before = field
                field = min(max(field + residual, low), high) if k < n - 1 else 0.0
                loss, variation = loss + residual * residual, variation + abs(jump)
                slack += (residual - (field - before)) ** 2
    return loss / 2, variation, slack / 2
