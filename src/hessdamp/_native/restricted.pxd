from .columns cimport Chosen, Columns
from .penalty cimport Penalty
from .resources cimport Owner

# The coefficients at the positions from `first` up to, but not including, `last`.
cdef struct Group:
    Py_ssize_t first, last
    double strength  # λ·w_G. If it is zero, the coefficients are penalised one by one.


cdef class WorkingSet(Owner):
    cdef Columns columns  # The matrix A.
    cdef Penalty penalty
    cdef Py_ssize_t classes  # The number of classes or right-hand sides.
    cdef double lam, ridge  # λ and μ.
    cdef Py_ssize_t version  # It rises whenever W changes, so that what was computed for W can be checked.
    cdef double pass_cost  # Nanoseconds for `forward` or `adjoint`.

    cdef Py_ssize_t block_count
    cdef Py_ssize_t* blocks  # The blocks of W, in the order of their coefficients.
    cdef Py_ssize_t group_count
    cdef Group* groups  # They partition the positions. A penalty without groups has one, of strength zero.

    # The arrays from here on have `count` entries, and are allocated for `capacity`.
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t capacity

    # Indexed by position:
    cdef Py_ssize_t* ids
    cdef double* x  # The current iterate.
    cdef double* x_previous  # Along a path, the answer from which the next weight's trend is measured.
    cdef double* gradient  # Aᵀu, for the dual point u at x.
    cdef double* l1_strength  # λ·c_i
    cdef double* lower
    cdef double* upper
    cdef double* spare  # Scratch space, which any method may overwrite.

    # Sorted by class, and within a class by position. Class k begins at class_starts[k].
    cdef Py_ssize_t* class_starts
    cdef Py_ssize_t* sorted_positions
    cdef Py_ssize_t* sorted_columns

    cdef int reserve(self, Py_ssize_t capacity) except -1 nogil
    cdef int add_block(self, Py_ssize_t block, const double* gradient) except -1 nogil
    cdef void remove_blocks(self, const char* is_removed, Py_ssize_t* old_positions) noexcept nogil
    cdef int reindex(self) except -1 nogil
    cdef void sort_by_class(self) noexcept nogil
    cdef void set_weights(self, double lam, double ridge) noexcept nogil
    cdef Py_ssize_t support_size(self, const double* x) noexcept nogil
    cdef Chosen of_class(self, Py_ssize_t k) noexcept nogil
    cdef void forward(self, const double* x, double* prediction) noexcept nogil
    cdef void adjoint(self, const double* v, double* out) noexcept nogil

    cdef double value(self, const double* x) noexcept nogil
    cdef void prox(self, double* v, const double* inverse_metric, double step) noexcept nogil
    cdef double highest_score(self, const double* x, const double* gradient) noexcept nogil
    cdef double scaled_slack(self, const double* x, const double* gradient, double scale) noexcept nogil
    cdef double ridge_slack(self, const double* x, const double* gradient, double scale) noexcept nogil
    cdef double free_error(
        self, const double* x, const double* gradient, const double* diagonal
    ) noexcept nogil
    cdef double model_gap(
        self, const double* x, const double* gradient, const double* diagonal, double loss
    ) noexcept nogil
