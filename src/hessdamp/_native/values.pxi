# A parameter that is either one number or an array with one for each entry.

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer

import numpy as np

from .common cimport require

cdef enum:
    BLOCK = 256  # Entries. Five blocks of doubles take a third of the usual first-level cache.

cdef union Repeated:
    float singles[BLOCK]
    double doubles[BLOCK]


@cython.final
@cython.internal
cdef class Values:
    """It is read a block at a time. A number is repeated to fill a block, so that one loop serves both kinds.

    An array is converted if it is not contiguous or has another precision.
    """

    cdef bint is_number
    cdef const char* first
    cdef Py_ssize_t stride  # In bytes, from one entry to the next. It is zero for a number.
    cdef Py_buffer buffer
    cdef Repeated repeated

    def __dealloc__(self):
        PyBuffer_Release(&self.buffer)

    cdef inline const void* block(self, Py_ssize_t index) noexcept nogil:
        return self.first + index * BLOCK * self.stride

    cdef inline const double* doubles(self, Py_ssize_t index) noexcept nogil:
        """The same in double precision, as is `at`."""
        return <const double*>self.block(index)

    cdef inline double at(self, Py_ssize_t i) noexcept nogil:
        return (<const double*>(self.first + i * self.stride))[0]


cdef Values values_of(given, Py_ssize_t size, bint is_single=False):
    cdef Values values = Values.__new__(Values)
    cdef Py_ssize_t i, count = min(size + 1, <Py_ssize_t>BLOCK)
    cdef double number
    values.is_number = isinstance(given, float) or not getattr(given, "ndim", 0)
    if values.is_number:
        number = given
        values.first = <const char*>&values.repeated
        if is_single:
            for i in range(count):
                values.repeated.singles[i] = <float>number
        else:
            for i in range(count):
                values.repeated.doubles[i] = number
    else:
        array = np.ascontiguousarray(given, np.float32 if is_single else np.float64)
        PyObject_GetBuffer(array, &values.buffer, PyBUF_SIMPLE)
        values.first = <const char*>values.buffer.buf
        values.stride = sizeof(float) if is_single else sizeof(double)
        require(values.buffer.len == size * values.stride, "a number, or an array with one for each entry")
    return values


cdef inline Py_ssize_t block_count(Py_ssize_t size) noexcept nogil:
    return (size + BLOCK - 1) // BLOCK


cdef inline Py_ssize_t block_length(Py_ssize_t index, Py_ssize_t size) noexcept nogil:
    return min(<Py_ssize_t>BLOCK, size - index * BLOCK)
