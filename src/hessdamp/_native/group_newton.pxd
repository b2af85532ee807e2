from .hessian cimport Hessian
from .members cimport Members
from .resources cimport Owner
from .subproblem cimport Subproblem


cdef class GroupNewton(Owner):
    cdef Hessian hessian
    cdef Members members
    cdef Py_ssize_t count
    cdef Py_ssize_t* used  # The places of the coefficients that move.
    cdef double* matrix
    cdef double* direction
    cdef double* trial
    cdef double* move
    cdef double* product

    cdef int refine(self, Subproblem* task) except -1 nogil
    cdef int find_direction(self, const Subproblem* task) except -1 nogil
    cdef void go(self, const double* x, double length) noexcept nogil
