# Types and small functions that all the compiled modules share.

from libc.math cimport fabs, fabsf, sqrt, sqrtf
from libc.stdint cimport int32_t, int64_t

ctypedef fused real:
    float
    double

# SciPy's sparse matrices have indices of either width.
ctypedef fused index:
    int32_t
    int64_t


cdef inline int require(bint holds, const char* what) except -1:
    """Check an argument of an entry point. The loops behind it trust their indices."""
    if not holds:
        raise ValueError(f"a compiled loop needs {what.decode()}")
    return 0


cdef inline real root(real x) noexcept nogil:
    """The square root, in the precision of x."""
    if real is float:
        return sqrtf(x)
    else:
        return sqrt(x)


cdef inline real modulus(real x) noexcept nogil:
    """The absolute value, in the precision of x."""
    if real is float:
        return fabsf(x)
    else:
        return fabs(x)


cdef inline real clip(real x, real lower, real upper) noexcept nogil:
    """The projection of x onto [lower, upper]. NaN stays NaN."""
    x = lower if lower > x else x
    return upper if upper < x else x


cdef inline real soft_threshold(real x, real threshold) noexcept nogil:
    return x - clip(x, -threshold, threshold)
