from .ranking cimport Ranked
from .resources cimport Meter, Owner

cdef struct Quadratic:
    # Minimise ½ dᵀ·gram·d + ⟨gradient, d⟩ + Σ cost|x + d| + ridge/2 ‖x + d‖² within the bounds.
    Py_ssize_t size
    const double* gram
    Py_ssize_t stride
    double ridge
    const double* cost
    const double* lower
    const double* upper
    double* x  # These two are updated.
    double* gradient

cdef struct Accuracy:
    # A gradient may miss its condition by this share of the cost, plus the noise times its column's length.
    double share, noise

cdef struct Piece:  # Of a free coefficient: the interval on which the penalty is linear, and its slope there.
    double low, high, slope


cdef class ActiveSet(Owner):
    cdef Meter meter
    cdef Quadratic q
    cdef double ridge  # That of the factor.
    cdef Py_ssize_t capacity

    # By place in the factor:
    cdef Py_ssize_t count
    cdef double* factor
    cdef Py_ssize_t stride
    cdef Py_ssize_t* order
    cdef double* inverse  # Of the factor's diagonal.
    cdef double* solved  # R⁻ᵀ times minus the objective's gradient.
    cdef double* step
    cdef Ranked* ranked
    cdef const double** rows

    # By coefficient:
    cdef Piece* pieces
    cdef double* rise  # The penalty's slopes upwards and downwards; infinite for a free one, or at a bound.
    cdef double* fall
    cdef double* scale  # One over its column's length.
    cdef double* excess
    cdef double* moved

    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef void keep(self, const Py_ssize_t* kept, Py_ssize_t count) noexcept nogil
    cdef double catching_up_cost(self, const Quadratic* q) noexcept nogil
    cdef int minimise(self, Quadratic q, Accuracy accuracy, double most_work) except -1 nogil
    cdef Py_ssize_t catch_up(self) except -1 nogil
    cdef void set_free(self, Py_ssize_t j, double direction) noexcept nogil
    cdef void set_fixed(self, Py_ssize_t j) noexcept nogil
    cdef int extend(self, Py_ssize_t end) except -1 nogil
    cdef void append(self, Py_ssize_t first) noexcept nogil
    cdef int remove(self, Py_ssize_t place) except -1 nogil
    cdef int descend(self) except -1 nogil
    cdef void forward(self, double* v, Py_ssize_t first) noexcept nogil
    cdef void backward(self, const double* v, double* out) noexcept nogil


cdef inline double factoring_cost(double size) noexcept nogil:
    """In nanoseconds, measured for sizes from 30 to 3,000."""
    return size * size * (3 + 0.007 * size)


cdef inline double solving_cost(double size) noexcept nogil:
    """Of one triangular solve. Beyond 500 rows the factor leaves the cache."""
    return size * (8 + (0.06 if size < 500 else 0.11) * size)
