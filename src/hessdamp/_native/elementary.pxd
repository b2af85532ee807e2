# exp and log as polynomials. Unlike the C library's, they let the loop that calls them vectorise.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from .common cimport clip

cdef struct Exponential:
    double value  # exp(t)
    double excess  # exp(t) − 1 − t, without cancellation


cdef inline double cubic(double a, double b, double c, double d, double t) noexcept nogil:
    """a + bt + ct² + dt³, by Estrin's scheme."""
    return (a + b * t) + t * t * (c + d * t)


cdef inline Exponential exponential(double t) noexcept nogil:
    """Beyond |t| = 700 the value stays as it is there.

    With t = k log 2 + r and |r| ≤ (log 2)/2, Taylor's series of exp(r) is exact to rounding at degree 13.
    log 2 is split into a part with trailing zeros and the rest (Cody and Waite, 1980).
    """
    cdef double within = clip(t, -700.0, 700.0)
    cdef int32_t biased = <int32_t> (within * 1.4426950408889634 + 1023.5)  # k + 1023, as a double stores it.
    cdef double k = biased - 1023
    cdef double r = (within - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    cdef double fourth = (r * r) * (r * r)
    cdef double low = cubic(1 / 2.0, 1 / 6.0, 1 / 24.0, 1 / 120.0, r)
    cdef double middle = cubic(1 / 720.0, 1 / 5040.0, 1 / 40320.0, 1 / 362880.0, r)
    cdef double high = cubic(1 / 3628800.0, 1 / 39916800.0, 1 / 479001600.0, 1 / 6227020800.0, r)
    cdef double tail = r * r * (low + fourth * (middle + fourth * high))
    cdef int64_t bits = (<int64_t> biased) << 52
    cdef double power = 0
    cdef Exponential result
    memcpy(&power, &bits, sizeof(double))
    result.value = (1 + r + tail) * power
    result.excess = tail if k == 0 else result.value - 1 - t
    return result


cdef inline double log_one_plus(double t) noexcept nogil:
    """log(1 + t) for t from 0 to 1, as 2 atanh(s) with s = t/(2 + t) ≤ 1/3. Sixteen terms are exact to rounding."""
    cdef double s = t / (2 + t)
    cdef double u = s * s
    return s * cubic(
        cubic(2 / 1.0, 2 / 3.0, 2 / 5.0, 2 / 7.0, u),
        cubic(2 / 9.0, 2 / 11.0, 2 / 13.0, 2 / 15.0, u),
        cubic(2 / 17.0, 2 / 19.0, 2 / 21.0, 2 / 23.0, u),
        cubic(2 / 25.0, 2 / 27.0, 2 / 29.0, 2 / 31.0, u),
        (u * u) * (u * u),
    )


cdef inline double divergence_bound(double change, double mass) noexcept nogil:
    """At least q log(q/mass) − q + mass for q = mass + change ≥ 0, and tight for a small change."""
    return change * change / max(2 * mass + min(change, 0.0), 1e-300)
