from .resources cimport Owner


cdef class Penalty(Owner):
    cdef readonly Py_ssize_t size, blocks  # The numbers of coefficients and of blocks.
    cdef readonly bint has_groups  # Some w_G is positive.
    cdef readonly bint has_free  # Some coefficient is free. See `is_free`.
    cdef readonly bint is_smooth  # There is no norm and no bound, so at most a ridge is left.
    cdef readonly bint is_cone  # Every bound is zero or infinite.
    cdef readonly bint is_separable  # It is a sum over the blocks, which a sorted norm is not.

    # These three are indexed by `index_of`.
    cdef const double* l1_strength  # c_i
    cdef const double* lower
    cdef const double* upper
    cdef Py_ssize_t stride  # 0 if each of the three holds one number for all coefficients, and otherwise 1.

    # Block b has the coefficients ids[starts[b]:starts[b + 1]]. An index into `ids` is called an entry.
    cdef const Py_ssize_t* ids  # NULL if each coefficient is a block.
    cdef const Py_ssize_t* starts
    cdef const double* strengths  # w_G, for each block.
    cdef object _arrays  # It keeps the arrays alive to which the pointers refer.

    cdef int set_blocks(
        self, const Py_ssize_t[::1] ids, const Py_ssize_t[::1] starts, const double[::1] strengths
    ) except -1
    cdef bint is_free(self, Py_ssize_t block) noexcept nogil
    cdef void score(self, const double* gradient, double lam, double* scores) noexcept nogil
    cdef double outside_score(self, const double* scores) noexcept nogil
    cdef double squared_excess(self, Py_ssize_t block, const double* gradient, double lam) noexcept nogil


cdef inline Py_ssize_t index_of(Penalty penalty, Py_ssize_t id) noexcept nogil:
    """Return where `l1_strength`, `lower` and `upper` hold the values of a coefficient."""
    return penalty.stride * id


cdef inline Py_ssize_t first_entry(Penalty penalty, Py_ssize_t block) noexcept nogil:
    return block if penalty.ids == NULL else penalty.starts[block]


cdef inline Py_ssize_t block_size(Penalty penalty, Py_ssize_t block) noexcept nogil:
    return first_entry(penalty, block + 1) - first_entry(penalty, block)


cdef inline Py_ssize_t id_at(Penalty penalty, Py_ssize_t entry) noexcept nogil:
    return entry if penalty.ids == NULL else penalty.ids[entry]


cdef inline double strength_of(Penalty penalty, Py_ssize_t block) noexcept nogil:
    return 0 if penalty.ids == NULL else penalty.strengths[block]


cdef inline double descent_rate(double derivative, bint may_fall, bint may_rise) noexcept nogil:
    """Return the rate at which a function of one variable decreases in the best direction allowed.

    If the variable may both fall and rise, that is |derivative|. If no allowed move helps, it is zero.
    """
    return max(derivative if may_fall else 0.0, -derivative if may_rise else 0.0)


cdef inline double rate_from_zero(Penalty penalty, Py_ssize_t id, const double* gradient) noexcept nogil:
    """Return the `descent_rate` of the loss in a coefficient that is zero, given the whole gradient."""
    cdef Py_ssize_t at = index_of(penalty, id)
    return descent_rate(gradient[id], penalty.lower[at] < 0, penalty.upper[at] > 0)
