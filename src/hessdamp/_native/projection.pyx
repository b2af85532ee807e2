# build: avx2
"""The Radon transform by Joseph's method (1982): a ray is sampled once in each row that it crosses, by linear
interpolation. A ray that is not steep crosses the rows of the transposed image, `turned`, instead.
"""

from libc.math cimport ceil, copysign, fabs
from libc.stdint cimport INT32_MAX, int64_t, uint8_t

from .common cimport real, require


cdef extern from "hats.h" nogil:
    enum: LANES

    ctypedef struct Hats:
        double drift
        double gain
        double weight
        int terms

    void add_hats_float(float* out, const float* source, float offset, Hats hats)
    void add_hats_double(double* out, const double* source, double offset, Hats hats)


# At one angle, pixel (i, j) lands on the detector corner + i down + j across.
cdef struct View:
    double corner
    double down
    double across
    double weight  # The length of a ray within one row.

# A ray crosses row i at the column start + i slope.
cdef struct Ray:
    double start
    double slope
    double length  # Within one row.

cdef struct Range:
    Py_ssize_t start
    Py_ssize_t stop


cdef inline double within(double x, double end) noexcept nogil:
    """The projection of x onto [0, end]. NaN gives 0, so the result is always safe as an index."""
    x = x if x > 0 else 0
    return x if x < end else end


cdef inline void resample(
    real* out,
    Py_ssize_t size,
    const real* source,
    Py_ssize_t width,
    Py_ssize_t margin,
    double first,
    double step,
    double reach,
    double weight,
) noexcept nogil:
    """out[k] += weight Σ_j max(0, 1 − |first + k step − j| / reach) source[margin + j], for k below `size`.

    The `width` of the source includes a margin of zeros at each end. Up to LANES further entries of `out` are
    overwritten.
    """
    cdef Py_ssize_t start = <Py_ssize_t>within((-reach - first) / step, size)
    cdef Py_ssize_t stop = <Py_ssize_t>within((width - 2 * margin + reach - first) / step + 1, size)
    if start >= stop:
        return
    cdef double span = (LANES - 1) * (step - 1)  # The drift from the first lane to the last.
    cdef double lead = 1 + min(span, 0.0) - reach  # From a sample to the first entry that any lane reads.
    cdef Hats hats = Hats(drift=step - 1, gain=1 / reach, weight=weight, terms=0)
    hats.terms = <int>ceil(fabs(span) + 2 * reach)

    # Places are in fixed point, since converting a float would take longer than the sums. Of the 63 bits,
    # those that the width does not need hold the fraction.
    cdef int bits = 50 if width < 2**12 else 40
    cdef int64_t one = <int64_t>1 << bits
    cdef int64_t place = <int64_t>((margin + first + start * step + lead) * one)
    cdef int64_t stride = <int64_t>(LANES * step * one)
    cdef real offset, unit = <real>(1.0 / one), lag = <real>-lead
    while start < stop:
        offset = <real>(place & (one - 1)) * unit + lag
        if real is float:
            add_hats_float(out + start, source + (place >> bits), offset, hats)
        else:
            add_hats_double(out + start, source + (place >> bits), offset, hats)
        place += stride
        start += LANES


cdef int check_frame(const View[::1] views, Py_ssize_t width, Py_ssize_t margin) except -1:
    """With a step and a reach within a factor s of 1, `resample` reads less than 9 s + 8 beyond the ends."""
    cdef Py_ssize_t angle
    cdef double across
    require(0 <= 2 * margin < width < 2**23, "rows wider than their margins, and of less than 2**23 entries")
    for angle in range(views.shape[0]):
        across = views[angle].across
        require(across > 0 and (LANES + 1) * max(across, 1 / across) + LANES <= margin, "a wider margin")
    return 0


def project(
    const real[:, ::1] image,
    const real[:, ::1] turned,
    Py_ssize_t margin,
    const View[::1] views,
    const uint8_t[::1] is_steep,
    real[:, ::1] out,
    Py_ssize_t first,
    Py_ssize_t last,
):
    """Add the parallel projections at the angles from `first` to `last` to those rows of `out`.

    The rows of both images have `margin` zeros at each end, and those of `out` end in LANES spare entries.
    """
    cdef Py_ssize_t angle, i, count, width, detectors = out.shape[1] - LANES
    cdef const real* rows
    cdef View view
    cdef double step, start
    require(views.shape[0] == is_steep.shape[0] == out.shape[0], "a view and a row for each angle")
    require(0 <= first <= last <= out.shape[0], "a range of the angles")
    require(detectors > 0 and image.shape[0] > 0 and turned.shape[0] > 0, "detectors and an image")
    check_frame(views, image.shape[1], margin)
    check_frame(views, turned.shape[1], margin)
    with nogil:
        for angle in range(first, last):
            if is_steep[angle]:
                rows, count, width = &image[0, 0], image.shape[0], image.shape[1]
            else:
                rows, count, width = &turned[0, 0], turned.shape[0], turned.shape[1]
            view = views[angle]
            step = 1 / view.across
            for i in range(count):
                start = -(view.corner + i * view.down) * step
                resample(
                    &out[angle, 0], detectors, rows + i * width, width, margin, start, step, 1, view.weight
                )


def back_project(
    const real[:, ::1] sinogram,
    Py_ssize_t margin,
    const View[::1] views,
    const uint8_t[::1] is_chosen,
    real[:, ::1] out,
    Py_ssize_t first,
    Py_ssize_t last,
):
    """The adjoint of `project` for the chosen angles, added to the rows of `out` from `first` to `last`."""
    cdef Py_ssize_t angle, i, width = sinogram.shape[1], columns = out.shape[1] - LANES
    cdef View view
    require(views.shape[0] == is_chosen.shape[0] == sinogram.shape[0], "a view and a row for each angle")
    require(0 <= first <= last <= out.shape[0] and columns > 0, "a range of the image's rows")
    check_frame(views, width, margin)
    with nogil:
        for i in range(first, last):
            for angle in range(views.shape[0]):
                if is_chosen[angle]:
                    view = views[angle]
                    resample(
                        &out[i, 0],
                        columns,
                        &sinogram[angle, 0],
                        width,
                        margin,
                        view.corner + i * view.down,
                        view.across,
                        view.across,
                        view.weight,
                    )


cdef inline Range rows_crossed(Ray ray, Py_ssize_t count, double end) noexcept nogil:
    """Those of `count` rows in which the ray lies between the columns 0 and `end`."""
    cdef double slope = copysign(max(fabs(ray.slope), 1e-30), ray.slope)  # Any tiny number avoids 0/0.
    cdef double enters = -ray.start / slope, leaves = (end - ray.start) / slope
    return Range(
        <Py_ssize_t>within(min(enters, leaves), count), <Py_ssize_t>within(max(enters, leaves) + 1, count)
    )


cdef inline double integral(const real* rows, Py_ssize_t count, Py_ssize_t width, Ray ray) noexcept nogil:
    cdef double place, total = 0, end = width - 2
    cdef Range crossed = rows_crossed(ray, count, end)
    cdef int i, j  # Vectors convert between floats and integers of this width only.
    cdef real left, right
    for i in range(<int>crossed.start, <int>crossed.stop):
        place = within(ray.start + i * ray.slope, end)
        j = <int>place
        left = rows[i * width + j]
        right = rows[i * width + j + 1]
        total += left + (place - j) * (right - left)
    return ray.length * total


cdef inline void smear(real* rows, Py_ssize_t count, Py_ssize_t width, Ray ray, double value) noexcept nogil:
    """The adjoint of `integral`."""
    cdef double place, share, end = width - 2
    cdef Range crossed = rows_crossed(ray, count, end)
    cdef Py_ssize_t i, j
    value *= ray.length
    for i in range(crossed.start, crossed.stop):
        place = within(ray.start + i * ray.slope, end)
        j = <Py_ssize_t>place
        share = (place - j) * value
        rows[i * width + j] += <real>(value - share)
        rows[i * width + j + 1] += <real>share


def trace(
    real[:, ::1] image,
    real[:, ::1] turned,
    const Ray[::1] rays,
    const uint8_t[::1] is_steep,
    real[::1] values,
    bint adjoint,
    Py_ssize_t first,
    Py_ssize_t last,
):
    """Set `values` to the integrals along the rays from `first` to `last`, or add the adjoint to the images.

    Each row of the images has one zero before it and two after, and the rays count columns from that zero.
    """
    cdef Py_ssize_t k, count, width
    cdef real* rows
    require(rays.shape[0] == is_steep.shape[0] == values.shape[0], "a value for each ray")
    require(0 <= first <= last <= rays.shape[0], "a range of the rays")
    require(image.shape[1] == turned.shape[0] + 3 and turned.shape[1] == image.shape[0] + 3, "framed images")
    require(3 < image.shape[1] < INT32_MAX and 3 < turned.shape[1] < INT32_MAX, "sides from 1 to 2**31")
    with nogil:
        for k in range(first, last):
            if is_steep[k]:
                rows, count, width = &image[0, 0], image.shape[0], image.shape[1]
            else:
                rows, count, width = &turned[0, 0], turned.shape[0], turned.shape[1]
            if adjoint:
                smear(rows, count, width, rays[k], values[k])
            else:
                values[k] = <real>integral(rows, count, width, rays[k])
