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
    int32_t rest  # Of its group, after it.
    double scale
    double total  # Of the column's entries, weighted by the curvature.
    double curvature, inverse  # The inverse includes the ridge.
    double first_slope, cost, lower, upper

# Its coordinates go from `first` to ends[0], shortest first. Each level is a shorter prefix.
cdef struct Class:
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
    cdef bint is_repeat  # This cycle passes over the zeros.
    cdef Py_ssize_t cycles  # In a sweep.
    cdef double shift  # The intercept's move in this sweep.

    cdef int load(self, const Subproblem* task, double* x) except -1 nogil
    cdef int arrange(self) except -1 nogil
    cdef void weigh(self) noexcept nogil
    cdef void begin_class(self, Py_ssize_t k, const double* image) noexcept nogil
    cdef int sweep(self, double* x, double* image) except -1 nogil
    cdef void cycle(self, const Class* own, Py_ssize_t level, double* x) noexcept nogil
    cdef int unload(self, const double* x, const double* image, Subproblem* task) except -1 nogil
    cdef void project(self, const double* signs, const double* x, double* out) noexcept nogil
    cdef void keep_signs(self, const double* signs, double* x, double* image) noexcept nogil
    cdef double group_norms(self, const double* x, const double* start) noexcept nogil


cdef inline double column_dot(const Coordinate* column, const double* v) noexcept nogil:
    cdef const Entry* entry = column.entries
    cdef const Entry* end = entry + column.length
    cdef double a = 0, b = 0, c = 0, d = 0
    while end - entry > 3:
        a += entry[0].value * v[entry[0].row]
        b += entry[1].value * v[entry[1].row]
        c += entry[2].value * v[entry[2].row]
        d += entry[3].value * v[entry[3].row]
        entry += 4
    while entry < end:
        a += entry.value * v[entry.row]
        entry += 1
    return column.scale * ((a + b) + (c + d))


cdef inline void add_column(const Coordinate* column, double factor, double* v) noexcept nogil:
    cdef Py_ssize_t i
    factor *= column.scale
    for i in range(column.length):
        v[column.entries[i].row] += factor * column.entries[i].value
