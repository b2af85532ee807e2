# build: avx2
"""Loops on sparse matrices. Such a matrix is (pointers, columns, values), as in SciPy's CSR format.

Its pointers must not fall, and its columns must lie within the arrays that they index.
"""

from .common cimport index, real, require
from .indices cimport are_below, row_count


def add_squares(
    const index[::1] pointers,
    const index[::1] columns,
    const real[::1] values,
    bint is_complex,
    bint by_row,
    double[::1] out,
):
    """Add the squared norm of each row, or else of each column, to `out`. Complex values come as pairs."""
    cdef int shift = 1 if is_complex else 0
    cdef Py_ssize_t i, at, rows = row_count(pointers, min(columns.shape[0], values.shape[0] >> shift))
    cdef double total
    require(not by_row or out.shape[0] == rows, "an entry for each row")
    with nogil:
        if by_row:
            for i in range(rows):
                total = 0
                for at in range(<Py_ssize_t>pointers[i] << shift, <Py_ssize_t>pointers[i + 1] << shift):
                    total += <double>values[at] * values[at]
                out[i] += total
        else:
            for at in range(<Py_ssize_t>pointers[0] << shift, <Py_ssize_t>pointers[rows] << shift):
                out[columns[at >> shift]] += <double>values[at] * values[at]


def add_product(
    const index[::1] pointers,
    const index[::1] columns,
    const double[::1] values,
    const double[::1] v,
    double[::1] out,
):
    """out += K v."""
    cdef Py_ssize_t i, at, rows = row_count(pointers, min(columns.shape[0], values.shape[0]))
    cdef double total
    require(out.shape[0] == rows, "an entry for each row")
    with nogil:
        for i in range(rows):
            total = 0
            for at in range(pointers[i], pointers[i + 1]):
                total += values[at] * v[columns[at]]
            out[i] += total


def add_adjoint(
    const index[::1] pointers,
    const index[::1] columns,
    const double[::1] values,
    const double[::1] u,
    double[::1] out,
):
    """out += K* u."""
    cdef Py_ssize_t i, at, rows = row_count(pointers, min(columns.shape[0], values.shape[0]))
    cdef double factor
    require(u.shape[0] == rows, "an entry for each row")
    with nogil:
        for i in range(rows):
            factor = u[i]
            for at in range(pointers[i], pointers[i + 1]):
                out[columns[at]] += factor * values[at]


def add_gram(
    const index[::1] pointers,
    const index[::1] columns,
    const double[::1] values,
    const double[::1] weights,
    double[:, ::1] gram,
    const double[:, ::1] block=None,
    double[:, ::1] cross=None,
):
    """Add K*·weights·K to the upper half of `gram`, and K*·weights·block, if there is a block, to `cross`.

    The columns must increase within each row.
    """
    cdef Py_ssize_t i, j, k, at, other, stop
    cdef Py_ssize_t rows = row_count(pointers, min(columns.shape[0], values.shape[0]))
    cdef Py_ssize_t width = 0 if block is None else block.shape[1]
    cdef double weighted
    require(weights.shape[0] == rows and gram.shape[0] == gram.shape[1], "a weight a row, and a square")
    if block is not None:
        require(block.shape[0] == rows, "a row of the block for each row")
        require(cross is not None and cross.shape[0] == gram.shape[0] and cross.shape[1] == width, "a cross")
    with nogil:
        for i in range(rows):
            stop = pointers[i + 1]
            for at in range(pointers[i], stop):
                j = columns[at]
                weighted = weights[i] * values[at]
                for other in range(at, stop):
                    gram[j, columns[other]] += weighted * values[other]
                for k in range(width):
                    cross[j, k] += weighted * block[i, k]


def take_apart(
    const double[:, ::1] matrix,
    const double[::1] usual,
    const Py_ssize_t[::1] full,
    const Py_ssize_t[::1] thin,
    double[:, ::1] block,
    index[::1] pointers,
    index[::1] columns,
    double[::1] values,
):
    """Copy the `full` columns to `block`, and make a sparse matrix of the `thin` ones less their usual."""
    cdef Py_ssize_t i, j, k, count = 0, rows = matrix.shape[0], size = matrix.shape[1]
    cdef double entry, common
    require(usual.shape[0] == size and are_below(full, size) and are_below(thin, size), "valid columns")
    require(block.shape[0] == rows and block.shape[1] >= full.shape[0], "room for the full columns")
    require(pointers.shape[0] == rows + 1, "a pointer for each row")
    require(min(columns.shape[0], values.shape[0]) >= rows * thin.shape[0], "room for the thin columns")
    with nogil:
        pointers[0] = 0
        for i in range(rows):
            for k in range(full.shape[0]):
                block[i, k] = matrix[i, full[k]]
            for k in range(thin.shape[0]):  # Every entry is written and only some are kept: no branch.
                j = thin[k]
                entry, common = matrix[i, j], usual[j]
                columns[count] = <index>k
                values[count] = entry - common
                count += entry != common
            pointers[i + 1] = <index>count


def assemble_gram(
    const double[:, ::1] inner,
    const double[:, ::1] cross,
    const double[:, ::1] outer,
    const double[::1] usual,
    const Py_ssize_t[::1] thin,
    const Py_ssize_t[::1] full,
    double[:, ::1] gram,
):
    """The upper half of the Gram matrix of the thin columns S + 1·usual' and the full columns F.

    With B = [F, 1], it is given inner = S'S, cross = S'B and outer = B'B.
    """
    cdef Py_ssize_t a, b, k, row, count = thin.shape[0], ones = full.shape[0], size = gram.shape[0]
    cdef double common, total, entry
    require(inner.shape[0] == inner.shape[1] == cross.shape[0] == usual.shape[0] == count, "the thin parts")
    require(outer.shape[0] == outer.shape[1] == cross.shape[1] == ones + 1, "the full parts")
    require(gram.shape[1] == size and are_below(thin, size) and are_below(full, size), "room for the result")
    with nogil:
        for a in range(count):
            row, common = thin[a], usual[a]
            total = cross[a, ones] + common * outer[ones, ones]  # The sum of this column.
            for b in range(a, count):
                gram[row, thin[b]] = inner[a, b] + common * cross[b, ones] + total * usual[b]
            for k in range(ones):
                entry = cross[a, k] + common * outer[ones, k]
                gram[row, full[k]] = entry
                gram[full[k], row] = entry
        for a in range(ones):
            for k in range(ones):
                gram[full[a], full[k]] = outer[a, k]
