from .ranking cimport Ranked
from .resources cimport Meter, Owner

# The problem of `active_set.pyx`.
cdef struct Quadratic:
    Py_ssize_t size
    const double* gram  # H, stored in full, with `stride` entries from one row to the next.
    Py_ssize_t stride
    double ridge  # μ
    const double* l1_strength  # c
    const double* lower
    const double* upper
    double* x  # The start, within the bounds. It is overwritten with the answer.
    double* gradient  # ∇q(x), which is kept in step with x.

# Coefficient j counts as optimal if it violates its condition by at most relative·c_j + noise·√(H_jj + μ).
cdef struct Accuracy:
    double relative, noise

# The interval in which a free coefficient moves, and the slope of the l1 term on that interval.
cdef struct Piece:
    double low, high, slope


cdef class ActiveSet(Owner):
    cdef Meter meter
    cdef Quadratic q
    cdef double ridge  # The μ for which the factor holds.
    cdef Py_ssize_t capacity  # The allocated length of the vectors below.

    # The factor R is upper triangular, and stored by rows. A caller whose H has changed sets `count` to 0.
    cdef Py_ssize_t count  # Its order.
    cdef double* factor
    cdef Py_ssize_t stride

    # Indexed by position in the factor:
    cdef Py_ssize_t* free  # The free coefficients. Those after the first `count` wait to be factorised.
    cdef double* inverse_pivots  # 1/R_ii
    cdef double* half_solved  # −R⁻ᵀr, so that Newton's step is R⁻¹ times this.
    cdef double* step  # Newton's step. It is also scratch space for a new column of R.
    cdef Ranked* ranked  # Scratch, for sorting.
    cdef const double** rows  # Scratch, for pointers to rows of H.

    # Indexed by coefficient:
    cdef Piece* pieces  # For the free coefficients.
    cdef double* slope_up  # The l1 term's derivative in the direction +1; infinite if free, or at the bound.
    cdef double* slope_down  # The same in the direction −1.
    cdef double* scale  # 1/√(H_jj + μ), or zero for a zero column.
    cdef double* violation  # By how much a fixed coefficient violates its condition, times its `scale`.
    cdef double* moved  # The change of x that `q.gradient` does not yet reflect.

    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef void restrict_to(self, const Py_ssize_t* old_numbers, Py_ssize_t count) noexcept nogil
    cdef int minimise(self, Quadratic q, Accuracy accuracy, double max_work) except -1 nogil
    cdef Py_ssize_t start(self) except -1 nogil
    cdef double updating_cost(self) noexcept nogil
    cdef void set_free(self, Py_ssize_t j, double direction) noexcept nogil
    cdef void set_fixed(self, Py_ssize_t j) noexcept nogil
    cdef int descend(self) except -1 nogil
    cdef int extend(self, Py_ssize_t end) except -1 nogil
    cdef int append_panel(self, int width) except -1 nogil
    cdef void append_column(self, Py_ssize_t first) noexcept nogil
    cdef int remove(self, Py_ssize_t position) except -1 nogil
    cdef void forward_substitute(self, double* v, Py_ssize_t first) noexcept nogil
    cdef void back_substitute(self, const double* v, double* out) noexcept nogil


cdef inline double factoring_cost(double order) noexcept nogil:
    """Estimate the nanoseconds of a Cholesky factorisation. The formula fits orders from 30 to 3,000."""
    cdef double per_entry = 3  # For gathering the matrix, and the unblocked part of the work.
    cdef double per_cube = 0.007  # For the order³/3 operations in BLAS.
    return order * order * (per_entry + per_cube * order)


cdef inline double solving_cost(double order) noexcept nogil:
    """Estimate the nanoseconds of one triangular solve."""
    cdef double per_row = 8
    cdef double max_cached_order = 500  # A triangle of this order fills a cache of 1 MB.
    cdef double per_square = 0.06 if order < max_cached_order else 0.11
    return order * (per_row + per_square * order)
