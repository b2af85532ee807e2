from .hessian cimport Hessian
from .resources cimport Owner
from .subproblem cimport Subproblem


cdef class Conjugate(Owner):
    cdef Hessian hessian
    cdef double* vectors

    cdef int minimise(self, Subproblem* task, double most_steps) except -1 nogil
