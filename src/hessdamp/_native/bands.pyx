# build: avx2, scalar
"""Weighted least squares with a banded CSR matrix K, by Givens rotations. _linalg/banded.py says why."""

from .common cimport index, require
from .indices cimport are_below, row_count

cdef enum:
    NARROW = 8  # Widths of a band, as in _linalg/banded.py.
    WIDEST = 64


def band_of(const index[::1] pointers, const index[::1] columns, Py_ssize_t[::1] firsts):
    """Write the first column of each row to `firsts`. Gives the most columns that a row spans."""
    cdef Py_ssize_t i, at, widest = 1, rows = row_count(pointers, columns.shape[0])
    cdef index low, high
    require(firsts.shape[0] == rows, "an entry for each row")
    with nogil:
        for i in range(rows):
            low = high = columns[pointers[i]] if pointers[i] < pointers[i + 1] else 0
            for at in range(pointers[i] + 1, pointers[i + 1]):
                low = min(low, columns[at])
                high = max(high, columns[at])
            firsts[i] = low
            widest = max(widest, <Py_ssize_t>high - low + 1)
    return widest


def fill_band(
    const index[::1] pointers,
    const index[::1] columns,
    const double[::1] values,
    const Py_ssize_t[::1] order,
    const Py_ssize_t[::1] firsts,
    double[:, ::1] band,
):
    """Add row order[i] of the matrix, from the column firsts[i] on, to band[i]."""
    cdef Py_ssize_t i, at, rows = row_count(pointers, min(columns.shape[0], values.shape[0]))
    cdef size_t place, width = band.shape[1]
    cdef bint fits = True
    require(order.shape[0] == firsts.shape[0] == band.shape[0] and are_below(order, rows), "an order of rows")
    with nogil:
        for i in range(order.shape[0]):
            for at in range(pointers[order[i]], pointers[order[i] + 1]):
                place = columns[at] - firsts[i]
                if place < width:
                    band[i, place] += values[at]
                else:
                    fits = False
    require(fits, "a band that holds every row")


cdef struct Row1:
    double entries[1]
cdef struct Row2:
    double entries[2]
cdef struct Row3:
    double entries[3]
cdef struct Row4:
    double entries[4]
cdef struct Row5:
    double entries[5]
cdef struct Row6:
    double entries[6]
cdef struct Row7:
    double entries[7]
cdef struct Row8:
    double entries[8]

# The type of a narrow row fixes its width, so the compiler unrolls the short loops, which makes them several
# times quicker. A wider row is given by its first entry.
ctypedef fused Row:
    Row1
    Row2
    Row3
    Row4
    Row5
    Row6
    Row7
    Row8
    double

# Row i starts in the column firsts[i], and has the weight weights[order[i]].
cdef struct Band:
    Py_ssize_t rows
    Py_ssize_t width
    const Py_ssize_t* firsts
    const Py_ssize_t* order
    const double* weights


cdef void rotate_rows(const Row* rows, Band band, double* factor, double* diagonal) noexcept nogil:
    """Rotate each row into the factor, without square roots (Gentleman 1973). Sum the diagonal of K*WK."""
    cdef double weight, lead, pivot, kept, gain, old
    cdef double* target
    cdef Py_ssize_t i, j, k, first, width = band.width if Row is double else sizeof(Row) // sizeof(double)
    cdef const double* values = <const double*>rows
    cdef double row[WIDEST]
    for i in range(band.rows):
        weight = band.weights[band.order[i]]
        first = band.firsts[i]
        for j in range(width):
            row[j] = values[i * width + j]
            diagonal[first + j] += weight * row[j] * row[j]
        for k in range(width):
            target = factor + (first + k) * width
            lead = row[k]
            pivot = target[0] + weight * lead * lead
            if pivot > 0:
                kept = target[0] / pivot
                gain = weight * lead / pivot
                target[0] = pivot
                weight *= kept
                for j in range(1, width - k):
                    old = target[j]
                    target[j] = kept * old + gain * row[k + j]
                    row[k + j] -= lead * old


def factorise_band(
    const double[:, ::1] values,
    const Py_ssize_t[::1] firsts,
    const Py_ssize_t[::1] order,
    const double[::1] weights,
    double[:, ::1] factor,
    double[::1] diagonal,
):
    """K*·weights·K = R*·D·R. Row i of `factor` becomes 1/D[i], and then R's entries right of its diagonal.

    The rows of K come by first column, as from `fill_band`. `factor` and `diagonal` start as zeros, and
    are longer than K is wide by the width of the band.
    """
    cdef Py_ssize_t i, rows = values.shape[0], width = values.shape[1], length = factor.shape[0]
    require(0 < width <= WIDEST and factor.shape[1] == width, "a band of 1 to 64 columns")
    require(firsts.shape[0] == order.shape[0] == rows and are_below(order, weights.shape[0]), "every weight")
    require(diagonal.shape[0] == length >= width and are_below(firsts, length - width + 1), "a longer factor")
    if rows == 0:
        return
    cdef Band band = Band(rows, width, &firsts[0], &order[0], &weights[0])
    cdef double* out = &factor[0, 0]
    cdef const double* given = &values[0, 0]
    with nogil:
        if width == 1:
            rotate_rows(<const Row1*>given, band, out, &diagonal[0])
        elif width == 2:
            rotate_rows(<const Row2*>given, band, out, &diagonal[0])
        elif width == 3:
            rotate_rows(<const Row3*>given, band, out, &diagonal[0])
        elif width == 4:
            rotate_rows(<const Row4*>given, band, out, &diagonal[0])
        elif width == 5:
            rotate_rows(<const Row5*>given, band, out, &diagonal[0])
        elif width == 6:
            rotate_rows(<const Row6*>given, band, out, &diagonal[0])
        elif width == 7:
            rotate_rows(<const Row7*>given, band, out, &diagonal[0])
        elif width == 8:
            rotate_rows(<const Row8*>given, band, out, &diagonal[0])
        else:
            rotate_rows(given, band, out, &diagonal[0])
        # A pivot below the square of about 15 rounding units is noise, and its unknown is left at zero.
        for i in range(length):
            factor[i, 0] = 1 / factor[i, 0] if factor[i, 0] > 1e-29 * diagonal[i] else 0


cdef void substitute(const double* factor, double* x, Py_ssize_t size, Py_ssize_t width) noexcept nogil:
    """Forward through R* and D, and then back through R."""
    cdef Py_ssize_t i, j
    cdef double value
    for i in range(size):
        value = x[i]
        for j in range(1, width):
            x[i + j] -= factor[i * width + j] * value
        x[i] = value * factor[i * width]
    for j in range(width):
        x[size + j] = 0
    for i in range(size - 1, -1, -1):
        value = x[i]
        for j in range(width - 1, 0, -1):
            value -= factor[i * width + j] * x[i + j]
        x[i] = value


cdef void substitute_narrow(const Row* rows, double* x, Py_ssize_t size) noexcept nogil:
    """The same for narrow rows. The unknowns that the next row needs stay in registers."""
    cdef const double* factor = <const double*>rows
    cdef double window[NARROW]
    cdef Py_ssize_t i, j, width = sizeof(Row) // sizeof(double)
    cdef double value
    for j in range(width):
        window[j] = x[j]
    for i in range(size):
        value = window[0]
        for j in range(1, width):
            window[j - 1] = window[j] - factor[i * width + j] * value
        window[width - 1] = x[i + width]
        x[i] = value * factor[i * width]
    for j in range(width):
        window[j] = 0
    for i in range(size - 1, -1, -1):
        # Here window[j] is what the unknowns found so far take from row i − j.
        value = x[i] - window[0]
        for j in range(1, width):
            window[j - 1] = window[j] + (factor[(i - j) * width + j] if j <= i else 0) * value
        x[i] = value


def solve_band(const double[:, ::1] factor, double[::1] x):
    """Solve in place with the factor of `factorise_band`. x is as long, and so ends in spare entries."""
    cdef Py_ssize_t width = factor.shape[1], size = x.shape[0] - width
    require(width > 0 and size >= 0 and factor.shape[0] == x.shape[0], "an entry for each row of the factor")
    cdef const double* rows = &factor[0, 0]
    with nogil:
        if width == 1:
            substitute_narrow(<const Row1*>rows, &x[0], size)
        elif width == 2:
            substitute_narrow(<const Row2*>rows, &x[0], size)
        elif width == 3:
            substitute_narrow(<const Row3*>rows, &x[0], size)
        elif width == 4:
            substitute_narrow(<const Row4*>rows, &x[0], size)
        elif width == 5:
            substitute_narrow(<const Row5*>rows, &x[0], size)
        elif width == 6:
            substitute_narrow(<const Row6*>rows, &x[0], size)
        elif width == 7:
            substitute_narrow(<const Row7*>rows, &x[0], size)
        elif width == 8:
            substitute_narrow(<const Row8*>rows, &x[0], size)
        else:
            substitute(rows, &x[0], size, width)
