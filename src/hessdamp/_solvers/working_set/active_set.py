"""Newton's method on the support of an l1 problem, with a Cholesky factor that follows the support.

Each step minimises over the current signs, or stops where a coefficient reaches zero; so it never goes
uphill, and it ends at the exact minimiser.
"""

import math

import numpy as np

from ..._core.arrays import Array
from ..._core.jit import kernel
from .shrinkage import Local

# Added to the diagonal. Among dependent columns the step is then long, and runs until one of them drops out.
_SAFETY = 1e-12
_LAPACK_FROM = 96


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
        arrays = (self._factor, self._order, np.zeros((4, x.size)))
        self.count, done = _refine(
            gram, penalty.ridge, penalty.up, penalty.down, x, gradient, *arrays, self.count, slack, most
        )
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
def _refine(
    gram: Array,
    ridge: float,
    up: Array,
    down: Array,
    x: Array,
    gradient: Array,
    factor: Array,
    order: Array,
    work: Array,
    count: int,
    slack: float,
    most: int,
) -> tuple[int, bool]:
    """`factor` is upper triangular, for the first `count` coefficients in `order`.

    The rows of `work` are the signs, whether each coefficient is in the factor, a right-hand side, and the
    violations. Unsigned ranges let the inner loops vectorise.
    """
    n = x.size
    for j in range(n):
        work[0, j] = 1.0 if x[j] > 0 else -1.0 if x[j] < 0 else 0.0
    for p in range(count):
        work[1, order[p]] = 1.0
    polished = 0
    for _ in range(most):
        for p in range(count - 1, -1, -1):
            if work[0, order[p]] == 0:
                work[1, order[p]] = 0.0
                count -= 1
                for i in range(count + 1):
                    for q in range(np.uint64(p if p >= i else i - 1), np.uint64(count)):
                        factor[i, q] = factor[i, q + np.uint64(1)]
                for i in range(p, count):  # Givens rotations make it triangular again.
                    order[i] = order[i + 1]
                    length = math.sqrt(factor[i, i] * factor[i, i] + factor[i + 1, i] * factor[i + 1, i])
                    c, s = factor[i, i] / length, factor[i + 1, i] / length
                    for q in range(np.uint64(i), np.uint64(count)):
                        a, b = factor[i, q], factor[i + 1, q]
                        factor[i, q], factor[i + 1, q] = c * a + s * b, c * b - s * a

        # One substitution serves each new column of the factor and, last, the Newton step.
        for j in range(n + 1):
            if j < n and (work[0, j] == 0 or work[1, j]):
                continue
            for p in range(count):
                i = order[p]
                work[2, p] = gram[j, i] if j < n else -gradient[i] - (up[i] if work[0, i] > 0 else -down[i])
            total = 0.0
            for p in range(count):
                value = work[2, p] / factor[p, p]
                work[2, p] = value
                total += value * value
                for q in range(np.uint64(p + 1), np.uint64(count)):
                    work[2, q] -= value * factor[p, q]
            if j < n:
                for p in range(count):
                    factor[p, count] = work[2, p]
                rest = gram[j, j] + ridge - total
                factor[count, count] = math.sqrt(abs(rest) + _SAFETY * (gram[j, j] + ridge) + 1e-300)
                order[count], work[1, j] = j, 1.0
                count += 1
        fraction, blocked = 1.0, -1
        for p in range(count - 1, -1, -1):
            value = work[2, p]
            for q in range(np.uint64(p + 1), np.uint64(count)):
                value -= factor[p, q] * work[2, q]
            value /= factor[p, p]
            work[2, p], j = value, order[p]
            if value * work[0, j] < 0 and abs(x[j]) < fraction * abs(value) and up[j] + down[j] > 0:
                fraction, blocked = abs(x[j] / value), j
        for p in range(count if fraction else 0):
            j, value = order[p], fraction * work[2, p]
            x[j] += value
            gradient[j] += ridge * value
            if x[j] * work[0, j] < 0 and up[j] + down[j] > 0:
                x[j] = 0.0
            for i in range(n):
                gradient[i] += value * gram[j, i]
        if blocked >= 0:
            x[blocked] = work[0, blocked] = 0.0
            continue

        worst, first, settled = 0.0, -1, True
        for j in range(n):
            g, work[3, j] = gradient[j], 0.0
            cost = up[j] if g < 0 else down[j]
            if work[0, j]:
                cost = up[j] if work[0, j] > 0 else -down[j]
                if abs(g + cost) > slack * abs(cost):
                    settled = False
            elif abs(g) > cost * (1 + slack):
                work[3, j] = (abs(g) - cost) / math.sqrt(gram[j, j] + ridge + 1e-300)
                if work[3, j] > worst and gram[j, j] + ridge > 0:
                    worst, first = work[3, j], j
        if first < 0:
            polished += 1
            if settled or polished > 2:
                return count, True
            continue
        room = count // 16
        for j in range(n):
            if j == first or (room > 0 and work[3, j] > 0.3 * worst and gram[j, j] + ridge > 0):
                work[0, j] = 1.0 if gradient[j] < 0 else -1.0
                room -= 1
    return count, False
