# build: avx2
"""Proximal maps, in place, and Fenchel–Young slacks of functions that act on single entries or on groups.

An argument without a type is a number, or an array with one for each entry.
"""

from libc.math cimport fabs, sqrt

from .common cimport clip, real, soft_threshold

include "values.pxi"


def shrink_and_clip(real[::1] v, step, strength, lower, upper):
    """The prox of Σ strength |v| within lower ≤ v ≤ upper."""
    cdef Py_ssize_t i, k, size = v.shape[0]
    cdef real threshold, least, most
    cdef bint is_single = real is float
    if all([isinstance(given, float) for given in (step, strength, lower, upper)]):
        threshold = <real>step * <real>strength
        least, most = lower, upper
        with nogil:
            for i in range(size):
                v[i] = clip(soft_threshold(v[i], threshold), least, most)
        return
    cdef Values steps = values_of(step, size, is_single), strengths = values_of(strength, size, is_single)
    cdef Values lowers = values_of(lower, size, is_single), uppers = values_of(upper, size, is_single)
    cdef const real* t
    cdef const real* lam
    cdef const real* low
    cdef const real* high
    cdef real* x
    with nogil:
        for k in range(block_count(size)):
            x = &v[k * BLOCK]
            t, lam = <const real*>steps.block(k), <const real*>strengths.block(k)
            low, high = <const real*>lowers.block(k), <const real*>uppers.block(k)
            for i in range(block_length(k, size)):
                x[i] = clip(soft_threshold(x[i], t[i] * lam[i]), low[i], high[i])


cdef inline double kept_share(double length, double threshold) noexcept nogil:
    """What the prox of threshold ‖·‖ leaves of a vector of this length."""
    return 1 - threshold / length if length > threshold else 0


def shrink_moduli(real[::1] v, step, strength):
    """The prox of Σ strength |v|, for complex numbers given as pairs."""
    cdef Py_ssize_t i, k, size = v.shape[0] // 2
    cdef bint is_single = real is float
    cdef Values steps = values_of(step, size, is_single), strengths = values_of(strength, size, is_single)
    cdef const real* t
    cdef const real* lam
    cdef real* x
    cdef double re, im, share  # The squares of floats could overflow.
    require(v.shape[0] == 2 * size, "pairs of numbers")
    with nogil:
        for k in range(block_count(size)):
            x = &v[2 * k * BLOCK]
            t, lam = <const real*>steps.block(k), <const real*>strengths.block(k)
            for i in range(block_length(k, size)):
                re, im = x[2 * i], x[2 * i + 1]
                share = kept_share(sqrt(re * re + im * im), t[i] * lam[i])
                x[2 * i] = <real>(share * re)
                x[2 * i + 1] = <real>(share * im)


def shrink_groups(
    real[::1] v, const Py_ssize_t[::1] labels, const double[::1] strengths, double step, double[::1] work
):
    """The prox of Σ strengths[g] ‖v_g‖. There is a label for each entry of v, or for each pair of them."""
    cdef Py_ssize_t i, g, size = labels.shape[0], groups = strengths.shape[0]
    cdef int is_paired = v.shape[0] != size
    require(v.shape[0] == size << is_paired, "a label for each entry")
    require(work.shape[0] == groups, "room for each group")
    with nogil:
        for g in range(groups):
            work[g] = 0
        for i in range(v.shape[0]):
            work[labels[i >> is_paired]] += <double>v[i] * v[i]
        for g in range(groups):
            work[g] = kept_share(sqrt(work[g]), step * strengths[g])
        for i in range(v.shape[0]):
            v[i] = <real>(v[i] * work[labels[i >> is_paired]])


def piecewise_prox(double[::1] v, step, centre, lower, upper, softness):
    """The prox of Σ max u (v − centre) − softness u²/2, over lower ≤ u ≤ upper."""
    cdef Py_ssize_t i, k, size = v.shape[0]
    cdef Values steps = values_of(step, size), softnesses = values_of(softness, size)
    cdef Values centres = values_of(centre, size)
    cdef Values lowers = values_of(lower, size), uppers = values_of(upper, size)
    cdef bint has_one_share = steps.is_number and softnesses.is_number  # That spares a division an entry.
    cdef double share, one_share = steps.at(0) / (steps.at(0) + softnesses.at(0)) if has_one_share else 0
    cdef const double* t
    cdef const double* soft
    cdef const double* middle
    cdef const double* low
    cdef const double* high
    cdef double* x
    with nogil:
        for k in range(block_count(size)):
            x = &v[k * BLOCK]
            t, soft, middle = steps.doubles(k), softnesses.doubles(k), centres.doubles(k)
            low, high = lowers.doubles(k), uppers.doubles(k)
            for i in range(block_length(k, size)):
                share = one_share if has_one_share else t[i] / (t[i] + soft[i])
                x[i] -= clip((x[i] - middle[i]) * share, t[i] * low[i], t[i] * high[i])


# The function max u (z − centre) − softness u²/2 over lower ≤ u ≤ upper, of one entry.
cdef struct Piece:
    double centre
    double lower
    double upper
    double softness


cdef inline double slack_within(Piece f, double z, double dual, double lowest, double highest) noexcept nogil:
    """The dual is split into a part u for f and a rest for the range. The sum of their slacks is a bound."""
    cdef double residual = z - f.centre
    cdef bint is_soft = f.softness > 0
    cdef double slope_of_kink = f.upper if residual > 0 else f.lower
    cdef double slope = clip(residual / f.softness if is_soft else slope_of_kink, f.lower, f.upper)

    # The best u is the slope of f where dual·z − f(z) peaks, which may be at an end of the range.
    cdef double u_of_curve = clip(dual, (lowest - f.centre) / f.softness, (highest - f.centre) / f.softness)
    cdef double u_of_kink = f.lower if f.centre > highest else dual
    u_of_kink = f.upper if f.centre < lowest else u_of_kink
    cdef double u = clip(u_of_curve if is_soft else u_of_kink, f.lower, f.upper)

    cdef double rest = dual - u
    cdef double end = highest if rest > 0 else lowest
    return (slope - u) * (residual - f.softness * (slope + u) / 2) + rest * (end - z)


def piecewise_slack(
    const double[::1] z, dual, double factor, centre, lower, upper, softness, double lowest, double highest
):
    """At least the slack of factor·dual at z, for that function restricted to lowest ≤ z ≤ highest."""
    cdef Py_ssize_t i, k, size = z.shape[0]
    cdef Values duals = values_of(dual, size), softnesses = values_of(softness, size)
    cdef Values centres = values_of(centre, size)
    cdef Values lowers = values_of(lower, size), uppers = values_of(upper, size)
    cdef const double* u
    cdef const double* soft
    cdef const double* middle
    cdef const double* low
    cdef const double* high
    cdef Piece piece
    cdef double total = 0
    with nogil:
        for k in range(block_count(size)):
            u, soft, middle = duals.doubles(k), softnesses.doubles(k), centres.doubles(k)
            low, high = lowers.doubles(k), uppers.doubles(k)
            for i in range(block_length(k, size)):
                piece = Piece(centre=middle[i], lower=low[i], upper=high[i], softness=soft[i])
                total += slack_within(piece, z[k * BLOCK + i], factor * u[i], lowest, highest)
    return total


def kinked_slack(const double[::1] prediction, y, dual, left, right):
    """Σ (slope − dual)(prediction − y), where the slope is `left` up to y and `right` beyond."""
    cdef Py_ssize_t i, k, size = prediction.shape[0]
    cdef Values kinks = values_of(y, size), duals = values_of(dual, size)
    cdef Values lefts = values_of(left, size), rights = values_of(right, size)
    cdef const double* kink
    cdef const double* u
    cdef const double* low
    cdef const double* high
    cdef double residual, before, beyond, total = 0
    with nogil:
        for k in range(block_count(size)):
            kink, u = kinks.doubles(k), duals.doubles(k)
            low, high = lefts.doubles(k), rights.doubles(k)
            for i in range(block_length(k, size)):
                residual = prediction[k * BLOCK + i] - kink[i]
                before, beyond = low[i], high[i]
                total += ((beyond if residual > 0 else before) - u[i]) * residual
    return total


def feasible_scale(const double[::1] dual, lower, upper):
    """The largest factor up to 1 that brings `dual` between limits which enclose zero."""
    cdef Py_ssize_t i, size = dual.shape[0]
    cdef Values lowers = values_of(lower, size), uppers = values_of(upper, size)
    cdef double allowed, scale = 1
    with nogil:
        for i in range(size):
            allowed = clip(dual[i], lowers.at(i), uppers.at(i))
            if allowed != dual[i]:
                scale = min(scale, allowed / dual[i])
    return scale


cdef inline double counts_mean(double start, double step, double count) noexcept nogil:
    """The positive root of m² − (start − step) m − step·count, in the form that does not cancel."""
    cdef double half = (start - step) / 2
    cdef double larger = sqrt(half * half + step * count) + fabs(half)
    return larger if half >= 0 else step * count / larger


def counts_prox(double[::1] v, step, y, weight, background):
    """The prox of Σ weight (m − y log m), where m = v + background."""
    cdef Py_ssize_t i, k, size = v.shape[0]
    cdef Values steps = values_of(step, size), weights = values_of(weight, size)
    cdef Values counts = values_of(y, size), backgrounds = values_of(background, size)
    cdef const double* t
    cdef const double* w
    cdef const double* count
    cdef const double* dark
    cdef double* x
    cdef double length, moved
    with nogil:
        for k in range(block_count(size)):
            x = &v[k * BLOCK]
            t, w = steps.doubles(k), weights.doubles(k)
            count, dark = counts.doubles(k), backgrounds.doubles(k)
            for i in range(block_length(k, size)):
                length = t[i] * w[i]
                moved = counts_mean(x[i] + dark[i], length, count[i]) - dark[i]
                x[i] = moved if length > 0 else x[i]
