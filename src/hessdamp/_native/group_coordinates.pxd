from .coordinates cimport Class, Coordinate, Coordinates
from .subproblem cimport Subproblem


cdef class GroupCoordinates(Coordinates):
    cdef double* strengths  # By place among the members.
    cdef double* targets  # By coordinate.

    cdef void shrink(self, Py_ssize_t first, Py_ssize_t last, double length) noexcept nogil
