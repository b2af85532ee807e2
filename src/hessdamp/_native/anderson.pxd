from .coordinates cimport Coordinates
from .hessian cimport Hessian
from .resources cimport Owner
from .subproblem cimport Subproblem

cdef enum:
    DEPTH = 10


cdef class Anderson(Owner):
    cdef Hessian hessian
    cdef Coordinates coordinates
    cdef Py_ssize_t count, size  # A state is x, with `count` entries, and then the image.
    cdef Py_ssize_t capacity
    cdef double gap_per_move  # At the last check.
    cdef double* start
    cdef double* metric
    cdef double* slopes  # At the start.
    cdef double* costs
    cdef double* state
    cdef double* blend
    cdef double* ends[DEPTH]  # The states after the latest sweeps,
    cdef double* moves[DEPTH]  # and their moves of x in the metric.
    cdef double products[DEPTH][DEPTH]

    cdef int begin(self, const Subproblem* task) except -1 nogil
    cdef int minimise(self, Subproblem* task, double most_work) except -1 nogil
    cdef bint extrapolate(self, Py_ssize_t known, Py_ssize_t latest) noexcept nogil
    cdef double objective(self, const double* state) noexcept nogil
