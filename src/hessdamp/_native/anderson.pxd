from .coordinates cimport Coordinates
from .hessian cimport Hessian
from .resources cimport Owner
from .subproblem cimport Subproblem

cdef enum:
    DEPTH = 10  # The number of sweeps that are combined. Chosen by trial.


cdef class Anderson(Owner):
    cdef Hessian hessian
    cdef Coordinates descent
    cdef Py_ssize_t count  # The number of coefficients. All arrays have them in the order of `descent`.
    cdef Py_ssize_t size  # The length of a state, which is x followed by the change Δz of the prediction.
    cdef Py_ssize_t capacity  # The length of the one allocation that holds the arrays below.
    cdef double gap_per_move  # The gap over the norm of the last move, when the gap was last computed.

    # With `count` entries:
    cdef double* start  # x⁰
    cdef double* root_metric  # The square roots of the curvatures by which the sweeps divide.
    cdef double* start_gradient  # ∇q(x⁰)
    cdef double* l1_strengths

    # With `size` entries:
    cdef double* state
    cdef double* extrapolation  # e

    # For the latest sweeps, with sweep k in slot k % DEPTH:
    cdef double* ends[DEPTH]  # The state after the sweep.
    cdef double* moves[DEPTH]  # r_k, times `root_metric`.
    cdef double products[DEPTH][DEPTH]  # The inner products of the moves.

    cdef int begin(self, const Subproblem* task) except -1 nogil
    cdef int minimise(self, Subproblem* task, double max_work) except -1 nogil
    cdef double gap(self, Subproblem* task) except? -1 nogil
    cdef bint find_extrapolation(self, Py_ssize_t stored, Py_ssize_t latest) noexcept nogil
    cdef void extrapolate(self, const double* end) noexcept nogil
    cdef double objective(self, const double* state) noexcept nogil
