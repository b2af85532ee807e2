from .resources cimport Owner


cdef class Penalty(Owner):
    cdef readonly Py_ssize_t size, blocks
    cdef readonly bint has_groups, has_free, is_smooth, is_cone
    cdef readonly bint is_separable  # By blocks.
    cdef const double* cost
    cdef const double* lower
    cdef const double* upper
    cdef Py_ssize_t step  # 0 if those three hold one number for all coefficients, and otherwise 1.
    cdef const Py_ssize_t* ids  # NULL if each coefficient is a block.
    cdef const Py_ssize_t* starts
    cdef const double* strengths
    cdef object _arrays  # Keeps those alive.

    cdef bint is_free(self, Py_ssize_t block) noexcept nogil
    cdef void score(self, const double* gradient, double lam, double* scores) noexcept nogil
    cdef double outside_score(self, const double* scores) noexcept nogil
    cdef double squared_excess(self, Py_ssize_t block, const double* gradient, double lam) noexcept nogil


cdef inline Py_ssize_t first_entry(Penalty penalty, Py_ssize_t block) noexcept nogil:
    return block if penalty.ids == NULL else penalty.starts[block]


cdef inline Py_ssize_t id_at(Penalty penalty, Py_ssize_t entry) noexcept nogil:
    return entry if penalty.ids == NULL else penalty.ids[entry]


cdef inline double strength_of(Penalty penalty, Py_ssize_t block) noexcept nogil:
    return 0 if penalty.ids == NULL else penalty.strengths[block]


cdef inline double steepness(double gradient, bint may_fall, bint may_rise) noexcept nogil:
    """The rate at which the smooth part falls in the best direction that the bounds allow."""
    return max(gradient if may_fall else 0.0, -gradient if may_rise else 0.0)
