# Sorting and selecting by a key.

from libc.stdlib cimport qsort

cdef struct Ranked:
    double key
    Py_ssize_t index


cdef inline int by_falling_key(const void* first, const void* second) noexcept nogil:
    """Ties go by index, so that the order does not depend on the C library."""
    cdef const Ranked* a = <const Ranked*> first
    cdef const Ranked* b = <const Ranked*> second
    if a.key > b.key or a.key < b.key:
        return -1 if a.key > b.key else 1
    return (a.index > b.index) - (a.index < b.index)


cdef inline void sort_falling(Ranked* items, Py_ssize_t count) noexcept nogil:
    qsort(items, count, sizeof(Ranked), by_falling_key)


cdef inline double select_falling(double* keys, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The key that has this rank from the top, counted from 0, by Hoare's method. It reorders the keys."""
    cdef Py_ssize_t i, j, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        pivot = keys[rank]
        i = low
        j = high
        while i <= j:
            while keys[i] > pivot:
                i += 1
            while keys[j] < pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                i += 1
                j -= 1
        low = i if j < rank else low
        high = j if rank < i else high
    return keys[rank]
