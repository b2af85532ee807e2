# Operations on vectors of doubles, inlined because most vectors are too short to pay for a call to BLAS.

from libc.stdint cimport int64_t
from libc.string cimport memcpy


cdef inline void fill(double* out, Py_ssize_t size, double value) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = value


cdef inline void copy(double* out, Py_ssize_t size, const double* v) noexcept nogil:
    if size:
        memcpy(out, v, size * sizeof(double))


cdef inline void add_multiple(double* out, Py_ssize_t size, double factor, const double* v) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] += factor * v[i]


cdef inline double total(const double* v, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, half = size // 2
    cdef double first = 0, second = 0  # Two sums keep two additions in flight.
    for i in range(half):
        first += v[i]
        second += v[half + i]
    return first + second + (v[size - 1] if size % 2 else 0)


cdef inline double dot(const double* u, const double* v, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, half = size // 2
    cdef double first = 0, second = 0
    for i in range(half):
        first += u[i] * v[i]
        second += u[half + i] * v[half + i]
    return first + second + (u[size - 1] * v[size - 1] if size % 2 else 0)


cdef inline double largest(const double* v, Py_ssize_t size) noexcept nogil:
    """The largest entry, or zero if that is larger.

    Positive doubles are in the order of their bits, and compilers vectorise the maximum of integers only.
    """
    cdef Py_ssize_t i
    cdef int64_t bits = 0, top = 0
    cdef double result = 0
    for i in range(size):
        memcpy(&bits, v + i, sizeof(double))
        top = max(top, bits)
    memcpy(&result, &top, sizeof(double))
    return result


cdef inline void solve_small(double* system, Py_ssize_t size) noexcept nogil:
    """Gauss-Jordan elimination for a positive definite matrix.

    Each row of `system` ends with its entry of the right-hand side, which becomes that of the solution.
    """
    cdef Py_ssize_t i, j, k, stride = size + 1
    cdef double ratio
    for k in range(size):
        for i in range(size):
            if i != k:
                ratio = system[i * stride + k] / system[k * stride + k]
                for j in range(k + 1, stride):
                    system[i * stride + j] -= ratio * system[k * stride + j]
    for k in range(size):
        system[k * stride + size] /= system[k * stride + k]


cdef inline void add_four(
    double* out, Py_ssize_t size, const double** rows, const double* factors
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a = factors[0], b = factors[1], c = factors[2], d = factors[3]
    cdef const double* p = rows[0]
    cdef const double* q = rows[1]
    cdef const double* r = rows[2]
    cdef const double* s = rows[3]
    for i in range(size):
        out[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]


cdef inline void add_rows(
    double* out, Py_ssize_t size, const double** rows, const double* factors, Py_ssize_t count
) noexcept nogil:
    """Add Σ factors[i]·rows[i] to `out`, four rows at a time. Rows whose factor is zero are not read."""
    cdef Py_ssize_t i, waiting = 0
    cdef const double* four[4]
    cdef double theirs[4]
    for i in range(count):
        four[waiting] = rows[i]
        theirs[waiting] = factors[i]
        waiting += factors[i] != 0
        if waiting == 4:
            add_four(out, size, four, theirs)
            waiting = 0
    if waiting == 1:
        add_multiple(out, size, theirs[0], four[0])
    elif waiting:
        for i in range(waiting, 4):
            four[i] = four[0]
            theirs[i] = 0
        add_four(out, size, four, theirs)
