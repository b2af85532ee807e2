# build: avx2
"""The penalty of a sparse model, on all its coefficients:

    g(x) = λ Σ_i c_i |x_i| + λ Σ_G w_G ‖x_G‖ + μ/2 ‖x‖²,   subject to lower ≤ x ≤ upper.

In the code c is `l1_strength`, w is `strengths`, λ is `lam` and μ is `ridge`. The last two change along a
path, so they are kept by `WorkingSet`. The groups G are disjoint.

A model has one coefficient for each column of A and each class, or right-hand side. Its number, or id, is
class·columns + column. A block is a set of coefficients that enter the working set together: a group, the
coefficients of one column for several right-hand sides, or else a single coefficient.

A block at zero is optimal if −∇f lies in the subdifferential of g there, where f is the loss. Its score
tests that. With r_i = |∂f/∂x_i|, or zero if a bound forbids the move downhill,

    score = max_i r_i/(λ c_i)                if w_G = 0,
    score = ‖max(r_G − λ c_G, 0)‖/(λ w_G)    if w_G > 0,

and the block is optimal exactly if its score is at most 1. A gradient divided by a score above 1 scores at
most 1, which is how a dual point is made feasible.
"""

from libc.math cimport INFINITY, sqrt

from .common cimport require
from .level_one cimport largest


cdef class Penalty(Owner):
    """The strengths, bounds and blocks of g.

    Args:
        size: The number of coefficients.
        entries: The rows c, lower and upper, with one column for all coefficients or one for each. The
            bounds contain zero. In a group of positive strength they are zero or infinite.
        ids, starts, strengths: Block b has the coefficients ids[starts[b]:starts[b + 1]], and the strength
            strengths[b]. Without these arguments, each coefficient is a block.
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
        require(size > 0 and entries.shape[1] in (1, size), "entries for all coefficients or for each")
        require(entries.shape[0] == 3, "a strength and two bounds")
        self.size = size
        self.blocks = size
        self.stride = 1 if entries.shape[1] > 1 else 0
        self.l1_strength = &entries[0, 0]
        self.lower = &entries[1, 0]
        self.upper = &entries[2, 0]
        self._arrays = entries, ids, starts, strengths
        self.is_separable = True
        self.is_smooth = True
        self.is_cone = True
        for i in range(entries.shape[1]):
            require(0 <= self.l1_strength[i] < INFINITY, "finite strengths")
            require(self.lower[i] <= 0 <= self.upper[i], "bounds that contain zero")
            self.is_smooth &= self.l1_strength[i] == 0
            self.is_smooth &= self.lower[i] == -INFINITY and self.upper[i] == INFINITY
            self.is_cone &= self.lower[i] in (0, -INFINITY) and self.upper[i] in (0, INFINITY)
        if ids is not None:
            self.set_blocks(ids, starts, strengths)
        if ids is None and not self.stride:  # All blocks are alike.
            self.has_free = self.is_free(0)
        else:
            for i in range(self.blocks):
                self.has_free |= self.is_free(i)

    cdef int set_blocks(
        self, const Py_ssize_t[::1] ids, const Py_ssize_t[::1] starts, const double[::1] strengths
    ) except -1:
        cdef Py_ssize_t i
        require(starts is not None and strengths is not None, "the starts and strengths of the blocks")
        self.blocks = strengths.shape[0]
        require(ids.shape[0] == self.size and starts.shape[0] == self.blocks + 1, "a start for each block")
        require(starts[0] == 0 and starts[self.blocks] == self.size, "blocks that cover the coefficients")
        self.ids = &ids[0]
        self.starts = &starts[0]
        self.strengths = &strengths[0]
        for i in range(self.size):
            require(0 <= ids[i] < self.size, "ids of coefficients")
        for i in range(self.blocks):
            require(starts[i] < starts[i + 1], "blocks that are not empty")
            require(0 <= strengths[i] < INFINITY, "finite strengths")
            self.has_groups |= strengths[i] > 0
        self.is_smooth &= not self.has_groups
        return 0

    cdef bint is_free(self, Py_ssize_t block) noexcept nogil:
        """Return whether the block has a free coefficient: one that can leave zero, and is in no norm."""
        cdef Py_ssize_t entry, at
        if strength_of(self, block):
            return False
        for entry in range(first_entry(self, block), first_entry(self, block + 1)):
            at = index_of(self, id_at(self, entry))
            if self.l1_strength[at] == 0 and self.lower[at] < self.upper[at]:
                return True
        return False

    cdef void score(self, const double* gradient, double lam, double* scores) noexcept nogil:
        """Set the score of every block from the gradient of the loss. Free coefficients are left out."""
        cdef Py_ssize_t i
        cdef double rate, if_falling, if_rising
        if self.ids != NULL:
            for i in range(self.blocks):
                scores[i] = block_score(self, i, gradient, lam)
        elif self.stride:
            for i in range(self.size):
                rate = descent_rate(gradient[i], self.lower[i] < 0, self.upper[i] > 0)
                scores[i] = rate / (lam * self.l1_strength[i] if self.l1_strength[i] else INFINITY)
        else:  # With one strength for all, the loop needs no division and no test of the bounds.
            if_falling = 1 / (lam * self.l1_strength[0]) if self.l1_strength[0] and self.lower[0] else 0
            if_rising = -1 / (lam * self.l1_strength[0]) if self.l1_strength[0] and self.upper[0] else 0
            for i in range(self.size):
                scores[i] = max(gradient[i] * if_falling, gradient[i] * if_rising)

    cdef double outside_score(self, const double* scores) noexcept nogil:
        """Return a divisor that makes the gradient dual feasible outside the working set.

        `scores` are those of the last call to `score`, with zeros for the blocks in the working set.
        """
        return largest(scores, self.blocks)

    cdef double squared_excess(self, Py_ssize_t block, const double* gradient, double lam) noexcept nogil:
        """Return the squared distance of minus the gradient from the block's subdifferential at zero."""
        cdef Py_ssize_t entry, id
        cdef double rate, squares = 0
        for entry in range(first_entry(self, block), first_entry(self, block + 1)):
            id = id_at(self, entry)
            rate = rate_from_zero(self, id, gradient)
            squares += max(rate - lam * self.l1_strength[index_of(self, id)], 0.0) ** 2
        return max(sqrt(squares) - lam * strength_of(self, block), 0.0) ** 2


cdef inline double block_score(
    Penalty penalty, Py_ssize_t block, const double* gradient, double lam
) noexcept nogil:
    """Return the score of one block, for a penalty that lists its blocks."""
    cdef Py_ssize_t entry, id
    cdef double rate, l1_strength, excess
    cdef double strength = penalty.strengths[block]
    cdef double highest = 0, squares = 0
    for entry in range(penalty.starts[block], penalty.starts[block + 1]):
        id = penalty.ids[entry]
        l1_strength = penalty.l1_strength[index_of(penalty, id)]
        rate = rate_from_zero(penalty, id, gradient)
        if strength:
            excess = max(rate - lam * l1_strength, 0.0)
            squares += excess * excess
        elif l1_strength:
            highest = max(highest, rate / l1_strength)
    return (sqrt(squares) / strength if strength else highest) / lam
