from .active_set cimport ActiveSet
from .anderson cimport Anderson
from .conjugate cimport Conjugate
from .damped cimport Damped
from .group_newton cimport GroupNewton
from .hessian cimport Hessian
from .members cimport Members
from .resources cimport Meter, Owner
from .subproblem cimport Subproblem


cdef class Model(Owner):
    cdef Hessian hessian
    cdef Members members
    cdef Meter meter
    cdef ActiveSet active_set
    cdef Anderson anderson
    cdef Conjugate conjugate
    cdef readonly Damped damped
    cdef GroupNewton group_newton
    cdef readonly Py_ssize_t most_side
    cdef bint has_factor  # Else the Gram matrix serves the damped method alone.
    cdef readonly bint by_gram  # The last solve used the Gram matrix,
    cdef bint was_exact  # and ended with the active-set method.
    cdef Py_ssize_t renewals  # The Hessian's, for which the active set's factor holds.
    cdef double most_work  # In a call.
    cdef double usual_products  # What a solve without the Gram matrix has cost of late.
    cdef double last_solve  # What one with the Gram matrix and its factor has.
    cdef double credit  # What having it would have saved so far.

    cdef Py_ssize_t support(self, const double* x) noexcept nogil
    cdef double factor_cost(self, const double* x) noexcept nogil
    cdef double upkeep(self, const double* x) noexcept nogil
    cdef double entry_cost(self, const double* x) noexcept nogil
    cdef bint prefers_gram(self, const double* x) noexcept nogil
    cdef int minimise(self, Subproblem* task, double most_products) except -1 nogil
    cdef int minimise_by_products(self, Subproblem* task, double most_work) except -1 nogil
    cdef int minimise_by_gram(self, Subproblem* task) except -1 nogil
    cdef bint is_warm(self, const Subproblem* task) noexcept nogil
