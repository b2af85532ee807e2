"""Newton's method on the support of an l1 problem, with a Cholesky factor that follows the support.

Each step minimises over the current signs, or stops where a coefficient reaches zero; so it never goes
uphill, and it ends at the exact minimiser.
"""

import math

import numpy as np

from ..._core.arrays import Array
from ..._core.vectors import largest
from ..._jit import inlined, kernel, subroutine
from .shrinkage import Local

# Added to the diagonal. Among dependent columns the step is then long, and runs until one of them drops out.
_SAFETY = 1e-12
_LAPACK_FROM = 96
# The rows of `work`. The first four are the caller's, and the last three go by place in the factor.
POINT, SLOPE, RISE, FALL, _SIGN, _INSIDE, _MOVED, _SCALE, _EXCESS, _INVERSE, _SOLVED, _STEP = range(12)
WORK_ROWS = 12


class ActiveSet:
    def __init__(self) -> None:
        self._factor, self._order = np.empty((0, 0)), np.empty(0, np.intp)
        self.count, self._ridge = 0, 0.0

    def renumber(self, kept: Array, size: int) -> None:
        """Follow a working set of `size` columns, of which those at the positions `kept` remain."""
        position = np.full(size, -1)
        position[kept] = np.arange(kept.size)
        order = self._order[: self.count]
        order[:] = position[order]
        self.count = 0 if (order < 0).any() else self.count

    def refine(self, gram: Array, x: Array, gradient: Array, penalty: Local, slack: float, most: int) -> bool:
        """Update x and its gradient, and say whether they are optimal to within a relative slack."""
        if x.size > self._order.size:
            factor, order, count = self._factor, self._order, self.count
            self._factor, self._order = np.empty_like(gram), np.empty(len(gram), np.intp)
            self._factor[:count, :count], self._order[:count] = factor[:count, :count], order[:count]
        if penalty.ridge != self._ridge:
            self.count, self._ridge = 0, penalty.ridge
        if x.size > _LAPACK_FROM:
            self._refactor_if_stale(gram, x)
        work = np.empty((WORK_ROWS, x.size))
        work[[POINT, SLOPE, RISE, FALL]] = x, gradient, penalty.up, penalty.down
        self.count, done = settle_signs(
            gram, self._factor, self._order, work, x.size, self.count, penalty.ridge, slack, 0.0, most
        )
        x[:], gradient[:] = work[POINT], work[SLOPE]
        return bool(done)

    def _refactor_if_stale(self, gram: Array, x: Array) -> None:
        size = int(np.count_nonzero(x))
        shared = np.count_nonzero(x[self._order[: self.count]])
        if 3 * (self.count - shared) + size - shared <= 8 + size // 6:
            return
        self.count = 0
        if size >= _LAPACK_FROM:
            support = x.nonzero()[0]
            support = support[np.argsort(-np.abs(x[support]) * np.sqrt(gram.diagonal()[support]))]
            block = gram[support].take(support, axis=1)
            block.flat[:: size + 1] = (block.diagonal() + self._ridge) * (1 + _SAFETY) + 1e-300
            try:
                self._factor[:size, :size] = np.linalg.cholesky(block).T
            except np.linalg.LinAlgError:
                return
            self._order[:size], self.count = support, size


@kernel
def settle_signs(
    gram: Array,
    factor: Array,
    order: Array,
    work: Array,
    size: int,
    count: int,
    ridge: float,
    slack: float,
    noise: float,
    most: int,
) -> tuple[int, bool]:
    """Minimise over `size` coefficients, and give the new `count` and whether that is done.

    `factor` is upper triangular, for the first `count` coefficients in `order`. The slope includes the ridge.
    It may miss its cost by a share `slack`, and by `noise` times the length of its column.
    """
    x, slope, up, down = work[POINT], work[SLOPE], work[RISE], work[FALL]
    sign, inside, moved, scale = work[_SIGN], work[_INSIDE], work[_MOVED], work[_SCALE]
    excess, inverse, solved, step = work[_EXCESS], work[_INVERSE], work[_SOLVED], work[_STEP]
    for j in range(size):
        scale[j] = gram[j, j] + ridge
    for j in range(size):
        sign[j], inside[j], moved[j] = (x[j] > 0) - 1.0 * (x[j] < 0), 0.0, 0.0
        scale[j] = 1 / math.sqrt(scale[j]) if scale[j] > 0 else 0.0
    for place in range(count):
        inside[order[place]], inverse[place], solved[place] = 1.0, 1 / factor[place, place], 0.0
    for place in range(count - 1, -1, -1):
        if x[order[place]] == 0:
            count = _remove(factor, order, work, count, place)
    end, polished, settled, done = count, 0, False, False
    for j in range(size):
        if x[j] and not inside[j]:
            order[end], end = j, end + 1
    for _ in range(most):
        if not settled:
            for place in range(count):
                j = order[place]
                solved[place] = -slope[j] - (up[j] if sign[j] > 0 else -down[j])
            _forward(factor, inverse, solved, count)
        while count < end:
            j, square, known = order[count], 0.0, 0.0
            for place in range(count):
                step[place] = gram[j, order[place]]
            _forward(factor, inverse, step, count)
            for place in range(count):
                factor[place, count] = step[place]
                square += step[place] * step[place]
                known += step[place] * solved[place]
            diagonal = gram[j, j] + ridge
            factor[count, count] = math.sqrt(abs(diagonal - square) + _SAFETY * diagonal + 1e-300)
            inverse[count], inside[j] = 1 / factor[count, count], 1.0
            solved[count] = (-slope[j] - (up[j] if sign[j] > 0 else -down[j]) - known) * inverse[count]
            count += 1
        count = end = _step(gram, factor, order, work, size, count, ridge)

        settled = True
        for place in range(count):
            j = order[place]
            cost = up[j] if sign[j] > 0 else -down[j]
            settled &= (abs(slope[j] + cost) - slack * abs(cost)) * scale[j] <= noise
        for j in range(size):
            beyond = max(slope[j] - (1 + slack) * down[j], -slope[j] - (1 + slack) * up[j], 0.0) * scale[j]
            excess[j] = 0.0 if inside[j] else beyond
        worst = largest(excess[:size])
        if not worst > noise:
            polished += 1
            done = settled or polished > 2
            if done:
                break
            continue
        room, least = count // 8, max(0.5 * worst, noise)
        for j in range(size):
            if excess[j] > least and (room > 0 or excess[j] == worst):
                sign[j] = 1.0 if slope[j] < 0 else -1.0
                order[end] = j
                end, room = end + 1, room - 1
    return count, done


@subroutine
def _step(gram: Array, factor: Array, order: Array, work: Array, size: int, count: int, ridge: float) -> int:
    """Go to the minimiser over the signs, dropping each coefficient that reaches zero on the way."""
    x, slope, sign, moved = work[POINT], work[SLOPE], work[_SIGN], work[_MOVED]
    solved, step, total, blocked = work[_SOLVED], work[_STEP], count, 0
    while blocked >= 0:
        fraction, blocked = 1.0, -1
        for place in range(count - 1, -1, -1):
            value, row, j = solved[place], factor[place], order[place]
            for later in range(np.uint64(place + 1), np.uint64(count)):
                value -= row[later] * step[later]
            value *= work[_INVERSE, place]
            step[place] = value
            if (
                value * sign[j] < 0
                and abs(x[j]) < fraction * abs(value)
                and work[RISE, j] + work[FALL, j] > 0
            ):
                fraction, blocked = abs(x[j] / value), place
        for place in range(count):
            j, value = order[place], fraction * step[place]
            if place == blocked or ((x[j] + value) * sign[j] < 0 and work[RISE, j] + work[FALL, j] > 0):
                value = -x[j]
            x[j] += value
            moved[j] += value
            solved[place] *= 1 - fraction
        if blocked >= 0:
            j = order[blocked]
            count = _remove(factor, order, work, count, blocked)
            order[count] = j
    for place in range(0, total, 4):  # A missing row stands in as the last one, which has no move left.
        last = total - 1
        a, b = order[place], order[min(place + 1, last)]
        c, d = order[min(place + 2, last)], order[min(place + 3, last)]
        by_a, by_b = _collect(moved, slope, a, ridge), _collect(moved, slope, b, ridge)
        by_c, by_d = _collect(moved, slope, c, ridge), _collect(moved, slope, d, ridge)
        for i in range(size):
            slope[i] += by_a * gram[a, i] + by_b * gram[b, i] + by_c * gram[c, i] + by_d * gram[d, i]
    return count


@inlined
def _collect(moved: Array, slope: Array, j: int, ridge: float) -> float:
    value, moved[j] = moved[j], 0.0
    slope[j] += ridge * value
    return value


@subroutine
def _forward(factor: Array, inverse: Array, v: Array, count: int) -> None:
    """Solve with the factor's transpose, in place, two rows at a time. Unsigned ranges let it vectorise."""
    for place in range(0, count - 1, 2):
        upper, lower = factor[place], factor[place + 1]
        first = v[place] * inverse[place]
        second = (v[place + 1] - first * upper[place + 1]) * inverse[place + 1]
        v[place], v[place + 1] = first, second
        for later in range(np.uint64(place + 2), np.uint64(count)):
            v[later] -= first * upper[later] + second * lower[later]
    if count % 2:
        v[count - 1] *= inverse[count - 1]


def solve_factored(factor: Array, v: Array) -> Array:
    """With the matrix of which `settle_signs` left this factor. It overwrites v."""
    _both_ways(factor, 1 / factor.diagonal()[: v.size], v)
    return v


@kernel
def _both_ways(factor: Array, inverse: Array, v: Array) -> None:
    _forward(factor, inverse, v, v.size)
    for place in range(v.size - 1, -1, -1):
        value, row = v[place], factor[place]
        for later in range(np.uint64(place + 1), np.uint64(v.size)):
            value -= row[later] * v[later]
        v[place] = value * inverse[place]


@subroutine
def _remove(factor: Array, order: Array, work: Array, count: int, place: int) -> int:
    work[_INSIDE, order[place]] = 0.0
    solved, count = work[_SOLVED], count - 1
    for i in range(count + 1):
        row = factor[i]
        for q in range(np.uint64(max(place, i - 1)), np.uint64(count)):
            row[q] = row[q + np.uint64(1)]
    for i in range(place, count):  # Givens rotations make it triangular again.
        order[i], upper, lower = order[i + 1], factor[i], factor[i + 1]
        work[_INVERSE, i] = 1 / math.sqrt(upper[i] * upper[i] + lower[i] * lower[i])
        c, s = upper[i] * work[_INVERSE, i], lower[i] * work[_INVERSE, i]
        for q in range(np.uint64(i), np.uint64(count)):
            upper[q], lower[q] = c * upper[q] + s * lower[q], c * lower[q] - s * upper[q]
        solved[i], solved[i + 1] = c * solved[i] + s * solved[i + 1], c * solved[i + 1] - s * solved[i]
    return count
