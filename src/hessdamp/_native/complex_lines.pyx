# build: avx2
"""The prox of total variation along complex lines, by projected over-relaxation on its dual (Cryer 1971).

With x = v + weight·(p[k] − p[k−1]) and |p[k]| ≤ 1, each p[k] in turn takes the step

    p[k] ← projection(p[k] + ω (x[k+1] − x[k]) / (2 weight)),

which converges for 0 < ω < 2. An array has a row for each k, and a pair of columns for each line.
"""

from libc.math cimport sqrt

import numpy as np

from .common cimport require

cdef enum:
    # Lines that are swept together. Their copies lie side by side, so the loops take several at once, and
    # a hundred rows of them fit in the second cache.
    LINES = 32


def relax(
    double[:, ::1] x not None,
    double[:, ::1] p not None,
    const double[:, ::1] v not None,
    double weight,
    const double[::1] relaxations not None,
):
    """One sweep for each ω. It reads p and v, and writes p and x. The last row of p must be zero."""
    cdef Py_ssize_t n = v.shape[0], width = v.shape[1], first = 0, count, sweep, parity, k
    require(x.shape[0] == p.shape[0] == n > 0, "arrays of one shape")
    require(x.shape[1] == p.shape[1] == width and width % 2 == 0, "a pair of columns for each line")
    require(weight > 0, "a positive weight")
    cdef Py_ssize_t room = min(<Py_ssize_t>LINES, width // 2)
    # For each k: the real and imaginary parts of x/weight, and those of p.
    cdef double[:, :, ::1] work = np.empty((n, 4, max(room, 1)))
    with nogil:
        while first < width:
            count = min(room, (width - first) // 2)
            for k in range(n):
                gather(&work[k, 0, 0], room, &v[k, first], &p[k, first], count, 1 / weight, k > 0)
            for sweep in range(relaxations.shape[0]):
                for parity in range(2):  # Entries of one parity do not wait for each other.
                    for k in range(parity, n - 1, 2):
                        step(&work[k, 0, 0], room, count, relaxations[sweep] / 2)
            for k in range(n):
                scatter(&work[k, 0, 0], room, &v[k, first], &x[k, first], &p[k, first], count, weight, k > 0)
            first += 2 * count


cdef inline void gather(
    double* row, Py_ssize_t room, const double* v, const double* p, Py_ssize_t count, double scale,
    bint has_before,
) noexcept nogil:
    cdef Py_ssize_t j, part
    for part in range(2):
        for j in range(count):
            row[(2 + part) * room + j] = p[2 * j + part]
            row[part * room + j] = scale * v[2 * j + part] + p[2 * j + part]
        if has_before:
            for j in range(count):
                row[part * room + j] -= row[(part - 2) * room + j]


cdef inline void scatter(
    const double* row, Py_ssize_t room, const double* v, double* x, double* p, Py_ssize_t count,
    double weight, bint has_before,
) noexcept nogil:
    """x is formed anew from p, so that no rounding of the sweeps is left between them."""
    cdef Py_ssize_t j, part
    cdef double before
    for part in range(2):
        for j in range(count):
            before = row[(part - 2) * room + j] if has_before else 0
            p[2 * j + part] = row[(2 + part) * room + j]
            x[2 * j + part] = v[2 * j + part] + weight * (row[(2 + part) * room + j] - before)


cdef extern from "complex_lines.h" nogil:
    void step "relax_row"(double* row, Py_ssize_t room, Py_ssize_t count, double half_relaxation)


def measure(const double[:, ::1] x not None, const double[:, ::1] p not None):
    """Σ |jump|, and Σ (|jump| − ⟨p, jump⟩), which is the gap over the weight."""
    cdef Py_ssize_t k, j
    cdef double variation = 0, slack = 0, re, im, length
    require(x.shape[0] == p.shape[0] and x.shape[1] == p.shape[1], "arrays of one shape")
    with nogil:
        for k in range(x.shape[0] - 1):
            for j in range(x.shape[1] // 2):
                re, im = x[k + 1, 2 * j] - x[k, 2 * j], x[k + 1, 2 * j + 1] - x[k, 2 * j + 1]
                length = sqrt(re * re + im * im)
                variation += length
                slack += length - (re * p[k, 2 * j] + im * p[k, 2 * j + 1])
    return variation, slack
