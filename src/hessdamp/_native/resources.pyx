"""Memory and time for the compiled solvers, which run without the GIL."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.string cimport memmove, memset

cdef double BETWEEN_CHECKS = 2e7  # Nanoseconds of work. Taking the GIL this seldom costs nothing.


cdef void* reallocated(void* old, Py_ssize_t size) except NULL nogil:
    cdef void* new = PyMem_RawRealloc(old, size)
    if new == NULL:
        with gil:
            raise MemoryError(f"unable to allocate {size} bytes")
    return new


cdef class Owner:
    """A base class whose arrays are freed with it. Only `zeros` initialises their memory."""

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self._block_count):
            PyMem_RawFree(self._blocks[i])
        PyMem_RawFree(self._blocks)

    cdef void* resized(self, void* old, Py_ssize_t size) except NULL nogil:
        """As C's realloc. `old` is NULL, or is what an earlier call returned."""
        cdef Py_ssize_t i = 0
        if old == NULL:
            i = self._block_count
            self._blocks = <void**> reallocated(self._blocks, (i + 1) * sizeof(void*))
            self._blocks[i] = NULL
            self._block_count += 1
        while self._blocks[i] != old:
            i += 1
        self._blocks[i] = reallocated(old, size)
        return self._blocks[i]

    cdef void* zeros(self, Py_ssize_t size) except NULL nogil:
        return memset(self.resized(NULL, size), 0, size)

    cdef double* doubles(self, double* old, Py_ssize_t count) except NULL nogil:
        return <double*> self.resized(old, count * sizeof(double))

    cdef Py_ssize_t* integers(self, Py_ssize_t* old, Py_ssize_t count) except NULL nogil:
        return <Py_ssize_t*> self.resized(old, count * sizeof(Py_ssize_t))

    cdef double* square(
        self, double* old, Py_ssize_t old_stride, Py_ssize_t kept, Py_ssize_t stride
    ) except NULL nogil:
        """A larger square matrix, which has the leading block of side `kept` of the old one."""
        cdef Py_ssize_t row
        cdef double* new = self.doubles(old, stride * stride)
        for row in range(kept - 1, 0, -1):
            memmove(new + row * stride, new + row * old_stride, kept * sizeof(double))
        return new


cdef class Meter:
    """Adds up estimates of work, in nanoseconds, and lets Ctrl-C in as it grows.

    The estimates come from counts of operations, so a run takes the same steps every time.
    """

    def __init__(self):
        self._next_check = BETWEEN_CHECKS

    cdef int spend(self, double nanoseconds) except -1 nogil:
        self.work += nanoseconds
        if self.work > self._next_check:
            self._next_check = self.work + BETWEEN_CHECKS
            with gil:
                PyErr_CheckSignals()
        return 0
