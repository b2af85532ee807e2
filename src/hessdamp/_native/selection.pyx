"""The choice of the working set W, which is step 1 of a round of `working_set.pyx`.

`penalty.pyx` defines a block's score, which exceeds 1 if the block should leave zero. Given the scores:

    1. The candidates are the blocks outside W that score near 1 or more, less any duplicates of a column.
    2. Enough of them are added to double the support. The most urgent are taken, which are those whose
       constraints the dual point violates by the greatest distance.
    3. The idle blocks, which are zero and score too low to be candidates, are removed.

The urgency and the rate of growth are those of Massias, Gramfort and Salmon (2018), "Celer: a fast solver for
the Lasso with dual extrapolation", ICML.
"""

from libc.math cimport sqrt

from .penalty cimport block_size, first_entry, id_at, index_of, strength_of
from .ranking cimport select_falling

# Changes of the work are geometric means over the cases of `benchmarks/sensitivity/working_sets.py`.

# A round may always add so many coefficients. Chosen by trial. Halving or doubling it changes the work by
# under 5% (+25% at worst).
cdef const Py_ssize_t MIN_ADDED = 30

# A round may always add so many blocks. Chosen by trial. Halving or doubling it changes the work by under 5%
# (+22% at worst).
cdef const double MIN_ADDED_BLOCKS = 4

# A round may add one in so many violators. Chosen by trial. Halving it changes the work by −5%, and doubling
# it by −4% (+17% at worst).
cdef const double VIOLATORS_PER_ADDED = 10

# Where the whole Gram matrix is known, a larger W costs only its factor, and so many coefficients may be
# added. Their factor takes about as long as a pass over the matrix.
cdef const double ADDED_WITH_WHOLE_GRAM = 500

# Idle blocks keep their rows of a Gram matrix while W is below this multiple of the support. Chosen by trial.
# Halving it changes the work by −2%, and doubling it by +19% (+200% at worst).
cdef const double MAX_SET_PER_SUPPORT = 1.5

cdef const double TINY = 1e-300  # It prevents division by zero, for a zero column.


cdef class Selector(Owner):
    """It changes the working set of `point`, and deletes from `hessian` the rows of the blocks that leave."""

    def __init__(self, Point point not None, Hessian hessian not None):
        cdef Penalty penalty = point.working_set.penalty
        self.working_set = point.working_set
        self.penalty = penalty
        self.point = point
        self.hessian = hessian

        # A ridge, a group or a finite bound would spread a coefficient over the copies of its column.
        cdef bint is_plain_l1 = penalty.ids == NULL and penalty.is_cone and penalty.is_separable
        if self.working_set.columns.is_sparse and is_plain_l1 and not self.working_set.ridge:
            self.duplicates = DuplicateFilter(self.working_set)
        self.candidates = self.integers(NULL, penalty.blocks)
        self.priorities = self.doubles(NULL, 2 * penalty.blocks)
        self.is_idle = <char*> self.resized(NULL, penalty.blocks)
        self.old_positions = self.integers(NULL, penalty.size)

    cdef int grow(self, Newton newton, double candidate_score, double violator_score) except -1 nogil:
        """Change W if some block scores above `violator_score`, and return whether one does.

        The blocks that are added are the most urgent of those above `candidate_score`. If any are removed,
        the factor and the secants of `newton` are updated too.
        """
        cdef Py_ssize_t i, violators = 0
        cdef Py_ssize_t count = self.list_candidates(candidate_score)
        for i in range(count):
            if self.point.scores[self.candidates[i]] > violator_score:
                violators += 1
        if not violators:
            return False
        cdef double support = self.working_set.support_size(self.working_set.x)
        cdef Py_ssize_t quota = self.quota(violators, support)
        if count > quota:
            count = self.keep_most_urgent(count, quota)
        self.remove_idle(newton, candidate_score, support)
        for i in range(count):
            self.working_set.add_block(self.candidates[i], self.point.gradient)
        self.working_set.reindex()
        return True

    cdef Py_ssize_t list_candidates(self, double candidate_score) except -1 nogil:
        """Fill `candidates` with the blocks above this score, without duplicates, and return their number."""
        cdef Py_ssize_t i, block
        cdef Py_ssize_t count = 0, distinct = 0
        cdef Py_ssize_t blocks = self.penalty.blocks
        cdef Py_ssize_t* candidates = self.candidates
        cdef const double* scores = self.point.scores
        for block in range(blocks):  # Always storing avoids a branch that cannot be predicted.
            candidates[count] = block
            count += 1 if scores[block] > candidate_score else 0
        if not count or self.duplicates is None:
            return count
        self.duplicates.reset(self.point.inside_scores, count)
        for i in range(count):
            block = candidates[i]
            if self.duplicates.insert(block, scores[block]):
                candidates[distinct] = block
                distinct += 1
        return distinct

    cdef Py_ssize_t quota(self, Py_ssize_t violators, double support) noexcept nogil:
        """Return how many blocks a round may add: enough to double the support, or more at the start."""
        cdef double mean_block_size = <double> self.penalty.size / self.penalty.blocks
        # A Lasso's support is at most the number of observations, however many blocks violate.
        cdef double violating = min(violators * mean_block_size, <double> self.point.loss.size)
        cdef double at_least = MIN_ADDED * self.hessian.copies
        cdef double coefficients = max(at_least, support, violating / VIOLATORS_PER_ADDED)
        cdef Py_ssize_t quota = <Py_ssize_t> max(coefficients / mean_block_size + 0.5, MIN_ADDED_BLOCKS)
        if self.working_set.columns.has_whole_gram:
            quota = max(quota, <Py_ssize_t> (ADDED_WITH_WHOLE_GRAM / mean_block_size))
        return quota

    cdef Py_ssize_t keep_most_urgent(self, Py_ssize_t count, Py_ssize_t quota) noexcept nogil:
        """Cut the `count` candidates down to `quota`, in their order, and return how many remain.

        A block's priority is about the distance by which the dual point lies beyond its constraint.
        """
        cdef Py_ssize_t i, block
        cdef Py_ssize_t kept = 0
        cdef double* priorities = self.priorities
        cdef double* reordered = self.priorities + count
        for i in range(count):
            block = self.candidates[i]
            priorities[i] = (self.point.scores[block] - 1) / self.score_sensitivity(block)
            reordered[i] = priorities[i]
        cdef double lowest = select_falling(reordered, count, quota - 1)
        for i in range(count):
            if priorities[i] >= lowest and kept < quota:
                self.candidates[kept] = self.candidates[i]
                kept += 1
        return kept

    cdef double score_sensitivity(self, Py_ssize_t block) noexcept nogil:
        """Return the Frobenius norm of a block's columns over its weight, which is w_G, or else c_i.

        Divided by λ, that bounds the change of the block's score when the dual point moves by a unit.
        """
        cdef Py_ssize_t entry
        cdef Py_ssize_t id = 0
        cdef double squares = 0
        for entry in range(first_entry(self.penalty, block), first_entry(self.penalty, block + 1)):
            id = id_at(self.penalty, entry)
            squares += self.point.column_squares[id % self.working_set.columns.width]
        cdef double weight = strength_of(self.penalty, block)
        if not weight:
            weight = self.penalty.l1_strength[index_of(self.penalty, id)]
        return max(sqrt(squares) / weight, TINY) if weight else 1.0

    cdef void remove_idle(self, Newton newton, double candidate_score, double support) noexcept nogil:
        """Remove the blocks that are zero, now and at a path's previous answer, and that score low.

        Blocks with a free coefficient always stay. `working_set.reindex` must follow.
        """
        cdef Py_ssize_t i, block, position, last
        cdef Py_ssize_t first = 0
        cdef bint is_idle
        cdef bint has_idle = False
        if newton.model.by_gram and not newton.wants_renewal():  # Their rows may be needed again.
            if self.working_set.count < MAX_SET_PER_SUPPORT * support + MIN_ADDED * self.hessian.copies:
                return
        for i in range(self.working_set.block_count):
            block = self.working_set.blocks[i]
            last = first + block_size(self.penalty, block)
            is_idle = self.point.inside_scores[i] <= candidate_score
            for position in range(first, last):
                is_idle &= self.working_set.x[position] == 0 and self.working_set.x_previous[position] == 0
            if is_idle and self.penalty.has_free:
                is_idle = not self.penalty.is_free(block)
            self.is_idle[i] = is_idle
            has_idle |= is_idle
            first = last
        if has_idle:
            self.working_set.remove_blocks(self.is_idle, self.old_positions)
            self.hessian.restrict_to(self.old_positions)
            newton.secants.clear()
            newton.model.active_set.restrict_to(self.old_positions, self.working_set.count)
