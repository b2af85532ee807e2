cdef void* reallocated(void* old, Py_ssize_t size) except NULL nogil


cdef class Owner:
    cdef void** _blocks
    cdef Py_ssize_t _block_count

    cdef void* resized(self, void* old, Py_ssize_t size) except NULL nogil
    cdef void* zeros(self, Py_ssize_t size) except NULL nogil
    cdef double* doubles(self, double* old, Py_ssize_t count) except NULL nogil
    cdef Py_ssize_t* integers(self, Py_ssize_t* old, Py_ssize_t count) except NULL nogil
    cdef double* square(
        self, double* old, Py_ssize_t old_stride, Py_ssize_t kept, Py_ssize_t stride
    ) except NULL nogil


cdef class Meter:
    cdef readonly double work
    cdef double _next_check

    cdef int spend(self, double nanoseconds) except -1 nogil


cdef inline Py_ssize_t stride_for(Py_ssize_t side) noexcept nogil:
    """For a square matrix: an odd number of cache lines, since rows a power of two apart evict each other."""
    return (side + 7) // 16 * 16 + 8
