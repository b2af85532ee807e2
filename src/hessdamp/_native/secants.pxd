from .resources cimport Owner

cdef enum:
    PAIRS = 6


cdef class Secants(Owner):
    cdef Py_ssize_t known  # The pairs that have been added since it was cleared.
    cdef Py_ssize_t count, capacity
    cdef double* steps[PAIRS]
    cdef double* errors[PAIRS]
    cdef double* scaled

    cdef int extend(self, Py_ssize_t count) except -1 nogil
    cdef void add(self, const double* step, const double* error, const double* metric) noexcept nogil
    cdef void correct(self, const double* step, const double* metric, double* slope) noexcept nogil
