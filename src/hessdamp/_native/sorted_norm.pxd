from .members cimport Members
from .penalty cimport Penalty
from .ranking cimport Ranked

cdef struct Pool:  # Entries of one size, up to this rank.
    double total
    Py_ssize_t count, end


cdef class SortedPenalty(Penalty):
    cdef const double* weights
    cdef Ranked* ranked
    cdef double gauge  # Of the gradient that was last scored.

    cdef Py_ssize_t rank(self, const double* values, Py_ssize_t count, double least) noexcept nogil
    cdef double gauge_of(self, Py_ssize_t count, double lam) noexcept nogil


cdef class SortedMembers(Members):
    cdef SortedPenalty sorted
    cdef Pool* pools
