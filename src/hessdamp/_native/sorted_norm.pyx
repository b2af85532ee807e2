"""The sorted l1 norm λ Σ weights_i |x|_(i) of SLOPE (Bogdan et al., 2015), for the working-set method.

Zeros take the last weights, so the members take the first. The dual norm of a gradient is the largest ratio
of the sum of its k largest moduli to the sum of the first k weights.
"""

from libc.math cimport INFINITY, copysign, fabs

from .columns cimport Columns
from .common cimport clip, require
from .level_one cimport dot, largest
from .penalty cimport steepness
from .ranking cimport sort_falling


cdef class SortedPenalty(Penalty):
    """`entries` are those of `Penalty`, for a cone, with a cost of 1."""

    def __init__(self, const double[::1] weights not None, entries):
        cdef Py_ssize_t i
        Penalty.__init__(self, weights.shape[0], entries)
        require(self.is_cone and 0 < weights[0] < INFINITY, "a cone and a positive weight")
        for i in range(1, self.size):
            require(0 <= weights[i] <= weights[i - 1], "falling weights")
        self.is_separable = False
        self._arrays += (weights,)
        self.weights = &weights[0]
        self.ranked = <Ranked*> self.resized(NULL, self.size * sizeof(Ranked))

    cdef Py_ssize_t rank(self, const double* values, Py_ssize_t count, double least) noexcept nogil:
        """Sort the moduli above `least` into `ranked`. Returns their number."""
        cdef Py_ssize_t i, found = 0
        for i in range(count):
            self.ranked[found] = Ranked(fabs(values[i]), i)
            found += fabs(values[i]) > least
        sort_falling(self.ranked, found)
        return found

    cdef double gauge_of(self, Py_ssize_t count, double lam) noexcept nogil:
        """The dual norm of what is ranked. Entries below the last weight cannot raise it above 1."""
        cdef Py_ssize_t i
        cdef double total = 0, allowed = 0, gauge = 0
        for i in range(count):
            total += self.ranked[i].key
            allowed += lam * self.weights[i]
            gauge = max(gauge, total / allowed)
        return gauge

    cdef void score(self, const double* gradient, double lam, double* scores) noexcept nogil:
        """Above 1 for the set of coefficients that gains most from growing together."""
        cdef Py_ssize_t i, count
        cdef double excess = 0, most = 0, threshold = INFINITY
        for i in range(self.size):
            scores[i] = steepness(gradient[i], self.lower[self.step * i] < 0, self.upper[self.step * i] > 0)
        count = self.rank(scores, self.size, lam * self.weights[self.size - 1])
        self.gauge = self.gauge_of(count, lam)
        for i in range(count):
            excess += self.ranked[i].key - lam * self.weights[i]
            if excess > most:
                most = excess
                threshold = (1 - 1e-9) * self.ranked[i].key
        for i in range(self.size):
            scores[i] /= threshold

    cdef double outside_score(self, const double* scores) noexcept nogil:
        return self.gauge if largest(scores, self.size) > 1 else 0


cdef class SortedMembers(Members):
    def __init__(self, Columns columns not None, SortedPenalty penalty not None):
        self.sorted = penalty
        self.pools = <Pool*> self.resized(NULL, penalty.size * sizeof(Pool))
        Members.__init__(self, columns, penalty)

    cdef double value(self, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.sorted.rank(x, self.count, 0)):
            total += self.sorted.weights[i] * self.sorted.ranked[i].key
        return self.lam * total

    cdef double highest_score(self, const double* x, const double* gradient) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.count):
            self.spare[i] = steepness(gradient[i], self.lower[i] < 0, self.upper[i] > 0)
        return self.sorted.gauge_of(self.sorted.rank(self.spare, self.count, 0), self.lam)

    cdef double scaled_slack(self, const double* x, const double* gradient, double scale) noexcept nogil:
        return self.value(x) + scale * dot(gradient, x, self.count)

    cdef void prox(self, double* v, const double* inverse_metric, double step) noexcept nogil:
        """Subtract the weights from the sorted moduli, and pool adjacent violators. The metric is uniform."""
        cdef Py_ssize_t i, rank = 0, pools = 0
        cdef const Ranked* ranked = self.sorted.ranked
        cdef Pool pool
        cdef double size
        step *= self.lam * inverse_metric[0]
        for i in range(self.count):
            v[i] = clip(v[i], self.lower[i], self.upper[i])
        for i in range(self.sorted.rank(v, self.count, 0)):
            pool = Pool(ranked[i].key - step * self.sorted.weights[i], 1, i + 1)
            while (
                pools
                and self.pools[pools - 1].total * pool.count <= pool.total * self.pools[pools - 1].count
            ):
                pools -= 1
                pool.total += self.pools[pools].total
                pool.count += self.pools[pools].count
            self.pools[pools] = pool
            pools += 1
        for i in range(pools):
            size = self.pools[i].total / self.pools[i].count
            while rank < self.pools[i].end:
                v[ranked[rank].index] = copysign(size, v[ranked[rank].index]) if size > 0 else 0
                rank += 1
