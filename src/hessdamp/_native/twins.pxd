from libc.stdint cimport uint64_t

from .members cimport Members
from .resources cimport Owner


cdef class Twins(Owner):
    cdef Members members
    cdef uint64_t* table  # Zero marks an empty slot.
    cdef Py_ssize_t size

    cdef int begin(self, const double* own_scores, Py_ssize_t candidates) except -1 nogil
    cdef bint is_new(self, Py_ssize_t id, double score) noexcept nogil
