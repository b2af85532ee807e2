from libc.stdint cimport int32_t

from .hessian cimport Hessian
from .resources cimport Owner
from .restricted cimport WorkingSet
from .subproblem cimport Subproblem

cdef enum:
    MAX_LEVELS = 4  # The depth of the nested cycles. Chosen by trial.

# A stored entry of a column. It takes 8 bytes, where a double and its index would take 12.
cdef struct Entry:
    float value  # The entry of ã_j, divided by the column's `scale`.
    int32_t row

# All that the update of coefficient j reads, in one place.
cdef struct Coordinate:
    const Entry* entries
    int32_t length  # The number of entries.
    int32_t position  # In the working set.
    int32_t followers  # The number of coordinates of its group that come after it.
    double scale  # The largest modulus in ã_j. Dividing by it keeps the entries within the range of a float.
    double weighted_sum  # σ_j
    double curvature  # h_j
    double inverse_curvature  # 1/(h_j + μ)
    double start_gradient  # The j-th entry of ∇q(x⁰).
    double l1_strength, lower, upper

# The coordinates of one class, with the shortest columns first.
cdef struct Class:
    Py_ssize_t first
    Py_ssize_t levels
    Py_ssize_t ends[MAX_LEVELS]  # Level l has the coordinates from `first` to ends[l]. Level 0 has them all.
    double inverse_total  # 1/Σ D_ii, or zero if the intercept is not eliminated.


cdef class Coordinates(Owner):
    cdef Hessian hessian
    cdef WorkingSet working_set
    cdef Py_ssize_t version, renewals  # Those of the working set and the Hessian at the last copy.
    cdef Py_ssize_t count, rows
    cdef double sweep_cost  # In nanoseconds.
    cdef Py_ssize_t cycles  # The number of cycles in a sweep.
    cdef Entry* entries
    cdef Coordinate* coordinates
    cdef Class* classes
    cdef double* roots  # √D_ii, for every class.
    cdef double* inverse_roots

    # For the class that is being swept:
    cdef double* residual  # ρ
    cdef double* start_residual  # ρ at the start of the sweep.
    cdef double shift  # β
    cdef bint is_repeat  # This is not the sweep's first cycle, so it skips the zeros.

    cdef int load(self, const Subproblem* task, double* x) except -1 nogil
    cdef int arrange(self) except -1 nogil
    cdef void describe_columns(self, Coordinate* unsorted, double* buckets) noexcept nogil
    cdef void sort_class(
        self, Py_ssize_t k, const Coordinate* unsorted, const double* buckets
    ) noexcept nogil
    cdef void choose_levels(self, Class* part, double cost) noexcept nogil
    cdef void copy_columns(self) noexcept nogil
    cdef void begin_class(self, Py_ssize_t k, const double* dz) noexcept nogil
    cdef int sweep(self, double* x, double* dz) except -1 nogil
    cdef void cycle(self, const Class* part, Py_ssize_t level, double* x) noexcept nogil
    cdef int unload(self, const double* x, const double* dz, Subproblem* task) except -1 nogil
    cdef void project(self, const double* signs, const double* x, double* out) noexcept nogil
    cdef void project_state(self, const double* signs, double* x, double* dz) noexcept nogil
    cdef double group_norms_change(self, const double* x, const double* start) noexcept nogil


cdef inline double column_dot(const Coordinate* column, const double* v) noexcept nogil:
    """Return ⟨ã_j, v⟩. Four separate sums keep four additions in flight."""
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


cdef inline double derivative_in(
    const Coordinate* column, const double* residual, double shift
) noexcept nogil:
    """Return ∂q/∂x_j, given ρ and β."""
    return column.start_gradient + column_dot(column, residual) + shift * column.weighted_sum


cdef inline void add_column(const Coordinate* column, double factor, double* v) noexcept nogil:
    """Add factor·ã_j to v."""
    cdef Py_ssize_t i
    factor *= column.scale
    for i in range(column.length):
        v[column.entries[i].row] += factor * column.entries[i].value
