from .columns cimport Chosen, Columns
from .penalty cimport Penalty
from .resources cimport Owner

cdef struct Group:  # Consecutive members. Strength 0 means that only their own costs apply.
    Py_ssize_t first, last
    double strength


cdef class Members(Owner):
    cdef Columns columns
    cdef Penalty penalty
    cdef Py_ssize_t classes
    cdef double lam, ridge
    cdef Py_ssize_t changes  # Counts the changes of membership.
    cdef double pass_cost  # Of `forward` or `adjoint`.

    cdef Py_ssize_t block_count
    cdef Py_ssize_t* blocks
    cdef Py_ssize_t group_count
    cdef Group* groups  # They cover the members.

    # By place:
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t capacity
    cdef Py_ssize_t* ids
    cdef double* x
    cdef double* x_before  # The answer at the weight before, along a path.
    cdef double* gradient  # The loss's, at x.
    cdef double* cost  # Times λ.
    cdef double* lower
    cdef double* upper
    cdef double* spare

    # By class, and within a class by place:
    cdef Py_ssize_t* class_starts
    cdef Py_ssize_t* sorted_places
    cdef Py_ssize_t* sorted_columns

    cdef int reserve(self, Py_ssize_t count) except -1 nogil
    cdef int admit(self, Py_ssize_t block, const double* gradient) except -1 nogil
    cdef Py_ssize_t dismiss(self, const char* goes, Py_ssize_t* kept) noexcept nogil
    cdef int index(self) except -1 nogil
    cdef void set_weights(self, double lam, double ridge) noexcept nogil
    cdef Chosen of_class(self, Py_ssize_t k) noexcept nogil
    cdef void forward(self, const double* x, double* image) noexcept nogil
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
