# build: avx2
"""The penalty of a sparse model, on all coefficients:

    λ Σ cost_i |x_i| + λ Σ strength_g ‖x_g‖ + ridge/2 ‖x‖²   within lower ≤ x ≤ upper.

A coefficient's id is class·columns + column. A block is a set of coefficients that enter the working set
together: a group, or else a single coefficient.
"""

from libc.math cimport INFINITY, sqrt

from .common cimport require
from .level_one cimport largest


cdef class Penalty(Owner):
    """Args:
    size: The number of coefficients.
    entries: The rows cost, lower and upper, with one column or one for each coefficient. The bounds contain
        zero. In a group of positive strength they are zero or infinite.
    ids, starts, strengths: If there are blocks, block b has the coefficients ids[starts[b]:starts[b + 1]].
    """

    def __init__(
        self,
        Py_ssize_t size,
        const double[:, ::1] entries not None,
        const Py_ssize_t[::1] ids=None,
        const Py_ssize_t[::1] starts=None,
        const double[::1] strengths=None,
    ):
        cdef Py_ssize_t i
        require(size > 0 and entries.shape[0] == 3 and entries.shape[1] in (1, size), "a cost and two bounds")
        self.size = self.blocks = size
        self.step = entries.shape[1] > 1
        self.cost = &entries[0, 0]
        self.lower = &entries[1, 0]
        self.upper = &entries[2, 0]
        self._arrays = entries, ids, starts, strengths
        self.is_smooth = self.is_cone = self.is_separable = True
        for i in range(entries.shape[1]):
            require(0 <= self.cost[i] < INFINITY, "finite costs")
            require(self.lower[i] <= 0 <= self.upper[i], "bounds that contain zero")
            self.is_smooth &= self.cost[i] == 0 and self.lower[i] == -INFINITY and self.upper[i] == INFINITY
            self.is_cone &= self.lower[i] in (0, -INFINITY) and self.upper[i] in (0, INFINITY)
        if ids is not None:
            require(starts is not None and strengths is not None, "the starts and strengths of the blocks")
            self.blocks = strengths.shape[0]
            require(ids.shape[0] == size and starts.shape[0] == self.blocks + 1, "a start for each block")
            require(starts[0] == 0 and starts[self.blocks] == size, "blocks that cover the coefficients")
            self.ids = &ids[0]
            self.starts = &starts[0]
            self.strengths = &strengths[0]
            for i in range(size):
                require(0 <= ids[i] < size, "ids of coefficients")
            for i in range(self.blocks):
                require(starts[i] < starts[i + 1], "blocks that are not empty")
                require(0 <= strengths[i] < INFINITY, "finite strengths")
                self.has_groups |= strengths[i] > 0
            self.is_smooth &= not self.has_groups
        for i in range(self.blocks if self.step or ids is not None else 1):
            self.has_free |= self.is_free(i)

    cdef bint is_free(self, Py_ssize_t block) noexcept nogil:
        """Whether one of its coefficients can leave zero at no cost."""
        cdef Py_ssize_t entry, at
        if strength_of(self, block):
            return False
        for entry in range(first_entry(self, block), first_entry(self, block + 1)):
            at = self.step * id_at(self, entry)
            if self.cost[at] == 0 and self.lower[at] < self.upper[at]:
                return True
        return False

    cdef void score(self, const double* gradient, double lam, double* scores) noexcept nogil:
        """For each block, the gradient's dual norm over its weight. A block at zero stays there up to 1.

        Coefficients that cost nothing are left out.
        """
        cdef Py_ssize_t block, entry, at
        cdef double rate, top, squares, strength
        cdef double per_fall, per_rise
        if self.ids == NULL and not self.step:
            per_fall = 1 / (lam * self.cost[0]) if self.cost[0] and self.lower[0] else 0
            per_rise = -1 / (lam * self.cost[0]) if self.cost[0] and self.upper[0] else 0
            for block in range(self.size):
                scores[block] = max(gradient[block] * per_fall, gradient[block] * per_rise)
        elif self.ids == NULL:
            for block in range(self.size):
                rate = steepness(gradient[block], self.lower[block] < 0, self.upper[block] > 0)
                scores[block] = rate / (lam * self.cost[block] if self.cost[block] else INFINITY)
        else:
            for block in range(self.blocks):
                strength = self.strengths[block]
                top = squares = 0
                for entry in range(self.starts[block], self.starts[block + 1]):
                    at = self.step * self.ids[entry]
                    rate = steepness(gradient[self.ids[entry]], self.lower[at] < 0, self.upper[at] > 0)
                    if strength:
                        rate = max(rate - lam * self.cost[at], 0.0)
                        squares += rate * rate
                    elif self.cost[at]:
                        top = max(top, rate / self.cost[at])
                scores[block] = (sqrt(squares) / strength if strength else top) / lam

    cdef double outside_score(self, const double* scores) noexcept nogil:
        """What the gradient must be divided by, given the last scores with zeros for the members."""
        return largest(scores, self.blocks)

    cdef double squared_excess(self, Py_ssize_t block, const double* gradient, double lam) noexcept nogil:
        """The squared distance of the gradient from the block's subdifferential at zero."""
        cdef Py_ssize_t entry, at
        cdef double rate, squares = 0
        for entry in range(first_entry(self, block), first_entry(self, block + 1)):
            at = self.step * id_at(self, entry)
            rate = steepness(gradient[id_at(self, entry)], self.lower[at] < 0, self.upper[at] > 0)
            squares += max(rate - lam * self.cost[at], 0.0) ** 2
        return max(sqrt(squares) - lam * strength_of(self, block), 0.0) ** 2
