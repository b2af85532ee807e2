# What the loops over dual fields share: the projection onto a Euclidean ball, and checks of their arguments.

from .common cimport real, require, root


cdef extern from "balls.h" nogil:
    Py_ssize_t ball_factors_by_eights(float* squares, Py_ssize_t count, float radius)
    Py_ssize_t move_field_by_eights(
        float* down, float* middle, float* across, const float* ahead, const float* edge,
        Py_ssize_t width, Py_ssize_t slab, float on_down, float on_middle, float on_across,
    )
    Py_ssize_t move_complex_field_by_eights(
        float* down, float* middle, float* across, const float* ahead, const float* edge,
        Py_ssize_t width, Py_ssize_t slab, float on_down, float on_middle, float on_across, bint isotropic,
    )

cdef enum:
    MOST_AXES = 64  # NumPy's limit.
    PIECE = 1024  # Entries that are worked on together. A few such arrays fit in the first cache.


cdef inline real ball_factor(real square, real radius) noexcept nogil:
    """The factor that projects a vector of this squared norm onto the ball."""
    return radius / max(root(square), radius)


cdef inline void ball_factors(real* squares, Py_ssize_t count, real radius) noexcept nogil:
    """Replace each squared norm by its `ball_factor`."""
    cdef Py_ssize_t j, done = 0
    if real is float:
        done = ball_factors_by_eights(squares, count, radius)
    for j in range(done, count):
        squares[j] = ball_factor(squares[j], radius)


cdef inline int require_ranges(const Py_ssize_t[:, :] ranges, Py_ssize_t sweeps, Py_ssize_t slabs) except -1:
    """Check the ranges of slabs that `Strips` gives."""
    cdef Py_ssize_t t, end
    require(ranges.shape[0] == sweeps and ranges.shape[1] == 4, "two ranges for each sweep")
    for t in range(sweeps):
        for end in range(4):
            require(0 <= ranges[t, end] <= slabs, "ranges within the array")
    return 0
