# build: avx2
"""Passes over a field of any dimension, such as a gradient or its dual, that need no copy of it.

Arrays are flat and real. A complex entry is two neighbouring numbers.
"""

from libc.math cimport sqrt

from .balls cimport MOST_AXES, PIECE, ball_factors
from .common cimport real, require

# The precision of an image, where `real` is that of the field.
ctypedef fused given:
    float
    double

LANES = PIECE


cdef inline void sum_runs_of(real* sums, const real* values, Py_ssize_t count, Py_ssize_t run) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef real total
    for i in range(count):
        total = 0
        for j in range(run):
            total += values[i * run + j]
        sums[i] = total


cdef void sum_runs(real* sums, const real* values, Py_ssize_t count, Py_ssize_t run) noexcept nogil:
    """The sums of `count` runs of neighbours. Complex numbers and colours get loops that vectorise."""
    if run == 2:
        sum_runs_of(sums, values, count, 2)
    elif run == 3:
        sum_runs_of(sums, values, count, 3)
    else:
        sum_runs_of(sums, values, count, run)


cdef inline void repeat_by(real* out, const real* values, Py_ssize_t count, Py_ssize_t run) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef real value
    for i in range(count):
        value = values[i]
        for j in range(run):
            out[i * run + j] = value


cdef void repeat(real* out, const real* values, Py_ssize_t count, Py_ssize_t run) noexcept nogil:
    """Each of `count` values, `run` times."""
    if run == 2:
        repeat_by(out, values, count, 2)
    elif run == 3:
        repeat_by(out, values, count, 3)
    else:
        repeat_by(out, values, count, run)


# A dual field of total variation: one part for each axis, zero at that axis's last index.

def project(
    tuple parts not None,
    const Py_ssize_t[::1] strides not None,
    const double[::1] factors not None,
    given[::1] total not None,
    real[::1] highest not None,
    *,
    bint is_complex,
    bint isotropic,
    double radius,
    double relaxation,
    double reflection,
):
    """With m the move to the ball, add div(field + reflection·m) to total, and relaxation·m to the field.

    An empty total is left out. The largest squared norm before the move ends up in one of the LANES entries
    of `highest`.
    """
    cdef Py_ssize_t axes = len(parts), size = 0, axis, start, count, group
    cdef real* field[MOST_AXES]
    cdef real[::1] part
    require(0 < axes <= MOST_AXES and strides.shape[0] == factors.shape[0] == axes, "a part for each axis")
    for axis in range(axes):
        part = parts[axis]
        require(part is not None and (axis == 0 or part.shape[0] == size), "parts of equal length")
        require(strides[axis] > 0, "positive strides")
        size = part.shape[0]
        field[axis] = &part[0] if size else NULL
    require(total.shape[0] == size or total.shape[0] == 0, "a total as long as the parts")
    require(not is_complex or size % 2 == 0, "whole complex numbers")
    require(highest.shape[0] == PIECE, "a maximum for each lane")
    cdef given* sums = &total[0] if total.shape[0] else NULL
    cdef real[PIECE] shrinks
    group = axes if isotropic else 1
    with nogil:
        start = 0
        while start < size:
            count = min(<Py_ssize_t>PIECE, size - start)
            for axis in range(axes):
                if axis % group == 0:
                    find_shrinks[real](
                        shrinks, &highest[0], &field[axis], group, start, count, is_complex, radius
                    )
                if sums:
                    add_flow[given, real](
                        sums + start, field[axis] + start, shrinks, count,
                        strides[axis], size - start, factors[axis], reflection,
                    )
                if relaxation:
                    relax[real](field[axis] + start, shrinks, count, relaxation)
            start += count


cdef void find_shrinks(
    real* shrinks, real* highest, real** parts, Py_ssize_t group,
    Py_ssize_t start, Py_ssize_t count, bint is_complex, real radius,
) noexcept nogil:
    """For each number, the factor that projects it onto the ball. So many parts share a norm."""
    cdef Py_ssize_t axis, j, norms = count // 2 if is_complex else count
    cdef real[PIECE] moduli
    cdef real* squares = &moduli[0] if is_complex else shrinks
    cdef const real* part = parts[0] + start
    for j in range(count):
        shrinks[j] = part[j] * part[j]
    for axis in range(1, group):
        part = parts[axis] + start
        for j in range(count):
            shrinks[j] += part[j] * part[j]
    if is_complex:
        sum_runs(squares, shrinks, norms, 2)
    for j in range(norms):
        highest[j] = max(highest[j], squares[j])
    ball_factors(squares, norms, radius)
    if is_complex:
        repeat(shrinks, squares, norms, 2)


cdef void add_flow(
    given* total, const real* part, const real* shrinks, Py_ssize_t count,
    Py_ssize_t stride, Py_ssize_t remaining, real factor, real reflection,
) noexcept nogil:
    """Add to total the divergence of one part's reflection. `remaining` numbers of total lie ahead."""
    cdef Py_ssize_t j
    cdef real[PIECE] flow
    for j in range(count):
        flow[j] = factor * (part[j] + reflection * (shrinks[j] * part[j] - part[j]))
        total[j] += flow[j]
    for j in range(min(count, remaining - stride)):
        total[j + stride] -= flow[j]


cdef void relax(real* part, const real* shrinks, Py_ssize_t count, real relaxation) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        part[j] += relaxation * (shrinks[j] * part[j] - part[j])


def add_differences(
    real[:, ::1] part not None, const given[:, ::1] w not None, Py_ssize_t stride, given factor
):
    """part[:, j] += factor·(w[:, j + stride] − w[:, j]), wherever that neighbour exists."""
    cdef Py_ssize_t line, j, lines = part.shape[0], length = part.shape[1]
    require(w.shape[0] == lines and w.shape[1] == length, "arrays of one shape")
    require(stride > 0, "a positive stride")
    with nogil:
        for line in range(lines):
            for j in range(length - stride):
                part[line, j] += factor * (w[line, j + stride] - w[line, j])


def add_divergence(given[::1] total not None, const real[::1] part not None, Py_ssize_t stride, given factor):
    """total[k] += factor·(part[k] − part[k − stride]), with zeros before the part begins."""
    cdef Py_ssize_t k, size = total.shape[0]
    require(part.shape[0] == size, "arrays of one shape")
    require(0 < stride <= size, "a stride within the array")
    with nogil:
        for k in range(stride):
            total[k] += factor * part[k]
        for k in range(stride, size):
            total[k] += factor * (part[k] - part[k - stride])


# Sums of norms. A norm takes in `run` neighbouring columns of v, in all its rows.

cdef Py_ssize_t count_norms(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t run) except -1:
    require(rows > 0 and run > 0 and columns % run == 0, "whole runs")
    return columns // run


cdef void square_norms(
    double* squares, const real* v, Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t count, Py_ssize_t run
) noexcept nogil:
    """The first `count` squared norms. They span at most a PIECE, unless there is only one."""
    cdef Py_ssize_t row, j
    cdef double[PIECE] by_column
    cdef double* sums = squares if run == 1 else &by_column[0]
    cdef double total = 0
    if count == 1:
        for row in range(rows):
            for j in range(run):
                total += <double>v[row * columns + j] * v[row * columns + j]
        squares[0] = total
        return
    for j in range(count * run):
        sums[j] = <double>v[j] * v[j]
    for row in range(1, rows):
        for j in range(count * run):
            sums[j] += <double>v[row * columns + j] * v[row * columns + j]
    if run > 1:
        sum_runs(squares, sums, count, run)


def norms(double[::1] out not None, const double[:, ::1] v not None, Py_ssize_t run):
    """Write each norm to `out`."""
    cdef Py_ssize_t rows = v.shape[0], columns = v.shape[1], size = count_norms(rows, columns, run)
    cdef Py_ssize_t first = 0, count, j
    require(out.shape[0] == size, "room for each norm")
    with nogil:
        while first < size:
            count = min(max(PIECE // run, 1), size - first)
            square_norms(&out[first], &v[0, first * run], rows, columns, count, run)
            for j in range(first, first + count):
                out[j] = sqrt(out[j])
            first += count


cdef void shrink_factors(double* squares, Py_ssize_t count, double threshold, double least) noexcept nogil:
    """Replace each squared norm by its factor in `shrink`."""
    cdef Py_ssize_t j
    for j in range(count):
        squares[j] = max(1 - threshold / sqrt(squares[j] + 1e-300), least)  # The addend prevents 0/0.


def shrink(real[:, ::1] v not None, Py_ssize_t run, double threshold, double least):
    """Multiply v by max(1 − threshold/norm, least): block soft thresholding, or the prox of a Huber norm."""
    cdef Py_ssize_t rows = v.shape[0], columns = v.shape[1], size = count_norms(rows, columns, run)
    cdef Py_ssize_t first = 0, count, row, j
    cdef double[PIECE] by_norm, by_column
    cdef double* factors = &by_norm[0] if run == 1 else &by_column[0]
    cdef real* piece
    with nogil:
        while first < size:
            count = min(max(PIECE // run, 1), size - first)
            square_norms[real](by_norm, &v[0, first * run], rows, columns, count, run)
            shrink_factors(by_norm, count, threshold, least)
            if run > 1 and count > 1:
                repeat[double](by_column, by_norm, count, run)
            for row in range(rows):
                piece = &v[row, first * run]
                if count == 1:
                    for j in range(run):
                        piece[j] *= by_norm[0]
                else:
                    for j in range(count * run):
                        piece[j] *= factors[j]
            first += count
