from libc.stdint cimport int32_t

from .hessian cimport Hessian
from .members cimport Members
from .resources cimport Owner
from .subproblem cimport Subproblem

cdef enum:
    MOST_LEVELS = 4

cdef struct Entry:
    float value  # Times the root of its row's curvature, over the column's scale.
    int32_t row

cdef struct Coordinate:
    const Entry* entries
    int32_t length, place
    double scale
    double total  # Of the column's entries, weighted by the curvature.
    double curvature, inverse  # The inverse includes the ridge.
    double first_slope, cost, lower, upper

cdef struct Class:  # Its coordinates go from `first` to ends[0], shortest first. Each level is a shorter prefix.
    Py_ssize_t first, levels
    Py_ssize_t ends[MOST_LEVELS]
    double per_mass  # One over the intercept's curvature; zero without an intercept.


cdef class Coordinates(Owner):
    cdef Hessian hessian
    cdef Members members
    cdef Py_ssize_t changes, renewals  # Those for which the copy was made.
    cdef Py_ssize_t count, rows
    cdef double sweep_cost
    cdef Entry* entries
    cdef Coordinate* coordinates
    cdef Class* classes
    cdef double* roots  # Of each prediction's curvature,
    cdef double* inverse_roots
    cdef double* residual  # and for one class, the force over those roots.
    cdef double* first_residual
    cdef double shift  # The intercept's move in this sweep.

    cdef int load(self, const Subproblem* task, double* x) except -1 nogil
    cdef int arrange(self) except -1 nogil
    cdef void weigh(self) noexcept nogil
    cdef void begin_class(self, Py_ssize_t k, const double* image) noexcept nogil
    cdef int sweep(self, double* x, double* image) except -1 nogil
    cdef void cycle(self, const Class* own, Py_ssize_t level, double* x) noexcept nogil
    cdef int unload(self, const double* x, const double* image, Subproblem* task) except -1 nogil
    cdef double keep_signs(self, const double* signs, double* x, double* image) noexcept nogil
    cdef double objective(self, const double* x, const double* start, const double* image) noexcept nogil
