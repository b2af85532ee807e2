"""The sorted l1 norm of SLOPE, for the working-set method.

The norm and its prox are from Bogdan, van den Berg, Sabatti, Su and Candès (2015), "SLOPE: adaptive variable
selection via convex optimization", Ann. Appl. Stat. 9. With weights w₁ ≥ w₂ ≥ … ≥ 0, and with |x|₍ᵢ₎ for the
i-th largest modulus of x,

    norm         J(x)  = λ Σᵢ wᵢ |x|₍ᵢ₎
    dual norm    J°(g) = max over k of (|g|₍₁₎ + … + |g|₍ₖ₎) / (λ (w₁ + … + wₖ))

The zeros of x take the last weights. So on a working set of m coefficients, J is the same norm with the first
m weights. A coefficient may be bounded at zero on either side. In J°, the modulus of its gradient is then
replaced by the rate of descent in the directions that are allowed.
"""

from libc.math cimport INFINITY, copysign, fabs

from .columns cimport Columns
from .common cimport clip, require
from .level_one cimport dot, largest
from .penalty cimport descent_rate, rate_from_zero
from .ranking cimport sort_falling

# The threshold of the scores is lowered by this fraction, so that the coefficient that sets it scores above 1
# despite rounding.
cdef double THRESHOLD_MARGIN = 1e-9


cdef class SortedPenalty(Penalty):
    """The norm on all coefficients. `entries` is as for `Penalty`, with c = 1 and bounds of 0 or ±∞."""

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
        """Sort the moduli that exceed `least` into `ranked`, and return their number."""
        cdef Py_ssize_t i
        cdef Py_ssize_t found = 0
        for i in range(count):  # To avoid a branch, every modulus is written, and a small one is overwritten.
            self.ranked[found] = Ranked(fabs(values[i]), i)
            found += fabs(values[i]) > least
        sort_falling(self.ranked, found)
        return found

    cdef double dual_norm_of_ranked(self, Py_ssize_t count, double lam) noexcept nogil:
        """Return J° of the first `count` moduli in `ranked`."""
        cdef Py_ssize_t i
        cdef double sum_of_moduli = 0
        cdef double sum_of_weights = 0
        cdef double dual_norm = 0
        for i in range(count):
            sum_of_moduli += self.ranked[i].key
            sum_of_weights += lam * self.weights[i]
            dual_norm = max(dual_norm, sum_of_moduli / sum_of_weights)
        return dual_norm

    cdef void score(self, const double* gradient, double lam, double* scores) noexcept nogil:
        """Set scores that exceed 1 for the coefficients that gain most from leaving zero together.

        If the k coefficients of the largest |g| grow at one rate, the objective decreases at the rate
        Σ (|g|₍ᵢ₎ − λwᵢ) over i ≤ k. The scores are |g|/|g|₍ₖ₎ for the best k, or zero if no k gives a
        decrease. A modulus below the last λw cannot belong to the best k, nor raise J° above 1, and is not
        sorted.
        """
        cdef Py_ssize_t i, count
        cdef double decrease = 0
        cdef double best_decrease = 0
        cdef double threshold = INFINITY
        for i in range(self.size):
            scores[i] = rate_from_zero(self, i, gradient)
        count = self.rank(scores, self.size, lam * self.weights[self.size - 1])
        self.dual_norm = self.dual_norm_of_ranked(count, lam)
        for i in range(count):
            decrease += self.ranked[i].key - lam * self.weights[i]
            if decrease > best_decrease:
                best_decrease = decrease
                threshold = (1 - THRESHOLD_MARGIN) * self.ranked[i].key
        for i in range(self.size):
            scores[i] /= threshold

    cdef double outside_score(self, const double* scores) noexcept nogil:
        """Return J° of the whole gradient if any score outside the working set exceeds 1, or else 0."""
        return self.dual_norm if largest(scores, self.size) > 1 else 0


cdef class SortedWorkingSet(WorkingSet):
    """A working set whose penalty is the sorted l1 norm."""

    def __init__(self, Columns columns not None, SortedPenalty penalty not None):
        self.sorted = penalty
        self.pools = <Pool*> self.resized(NULL, penalty.size * sizeof(Pool))
        WorkingSet.__init__(self, columns, penalty)

    cdef double value(self, const double* x) noexcept nogil:
        """Return J(x)."""
        cdef Py_ssize_t i
        cdef Py_ssize_t nonzeros = self.sorted.rank(x, self.count, 0)
        cdef double total = 0
        for i in range(nonzeros):
            total += self.sorted.weights[i] * self.sorted.ranked[i].key
        return self.lam * total

    cdef double highest_score(self, const double* x, const double* gradient) noexcept nogil:
        """Return J°(gradient) on the working set."""
        cdef Py_ssize_t i, nonzeros
        for i in range(self.count):
            self.spare[i] = descent_rate(gradient[i], self.lower[i] < 0, self.upper[i] > 0)
        nonzeros = self.sorted.rank(self.spare, self.count, 0)
        return self.sorted.dual_norm_of_ranked(nonzeros, self.lam)

    cdef double scaled_slack(self, const double* x, const double* gradient, double scale) noexcept nogil:
        """Return the Fenchel–Young slack J(x) − ⟨u, x⟩ at u = −scale·gradient, which must have J°(u) ≤ 1."""
        return self.value(x) + scale * dot(gradient, x, self.count)

    cdef void prox(self, double* v, const double* inverse_metric, double step) noexcept nogil:
        """Replace v by its prox. The metric must be a multiple of the identity.

        The weights are subtracted from the sorted moduli. The result is projected onto the decreasing
        sequences by pooling adjacent violators, and is then clipped at zero.
        """
        cdef Py_ssize_t i, index, nonzeros
        cdef Py_ssize_t rank = 0
        cdef Py_ssize_t pool_count = 0
        cdef const Ranked* ranked = self.sorted.ranked
        cdef Pool pool
        cdef double modulus
        step *= self.lam * inverse_metric[0]
        for i in range(self.count):
            v[i] = clip(v[i], self.lower[i], self.upper[i])
        nonzeros = self.sorted.rank(v, self.count, 0)
        for i in range(nonzeros):
            pool = Pool(ranked[i].key - step * self.sorted.weights[i], 1, i + 1)
            while pool_count and violates_order(self.pools[pool_count - 1], pool):
                pool_count -= 1
                pool.total += self.pools[pool_count].total
                pool.count += self.pools[pool_count].count
            self.pools[pool_count] = pool
            pool_count += 1
        for i in range(pool_count):
            modulus = self.pools[i].total / self.pools[i].count
            while rank < self.pools[i].end:
                index = ranked[rank].index
                v[index] = copysign(modulus, v[index]) if modulus > 0 else 0
                rank += 1


cdef inline bint violates_order(Pool earlier, Pool later) noexcept nogil:
    """Return whether the mean of the earlier pool fails to exceed that of the later one."""
    return earlier.total * later.count <= later.total * earlier.count
