from .hessian cimport Hessian
from .members cimport Members
from .resources cimport Owner
from .subproblem cimport Subproblem

cdef struct Settings:  # Those of `_methods.damped`.
    double stride, damping, margin, relaxation, sufficient_decrease

cdef struct Origin:  # What a run was started for.
    Py_ssize_t changes, renewals
    double lam, ridge


cdef class Damped(Owner):
    cdef Hessian hessian
    cdef Members members
    cdef Settings settings
    cdef Origin origin
    cdef bint is_paused
    cdef double per_member
    cdef Py_ssize_t size, capacity
    cdef double lipschitz, lipschitz_before
    cdef Py_ssize_t since_restart, steps
    cdef double* metric
    cdef double* inverse_metric
    cdef double* move
    # Each of these is a point, followed by the gradient there.
    cdef double* start
    cdef double* best
    cdef double* x
    cdef double* x_before
    cdef double* candidate

    cdef double step_cost(self, bint by_gram) noexcept nogil
    cdef int minimise(self, Subproblem* task, bint by_gram, double most_steps) except -1 nogil
    cdef bint can_resume(self, const Subproblem* task) noexcept nogil
    cdef int begin(self, const Subproblem* task) except -1 nogil
    cdef int propose(self, bint by_gram) except -1 nogil
    cdef bint review(self) noexcept nogil
