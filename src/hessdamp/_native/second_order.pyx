# build: avx2
"""A step that shortens the divergence of TGV's second-order dual field q.

A dual point needs |q| ≤ radius, and |p| ≤ 1 for p = div q. The step is one of projected gradient descent on
half the squared distance of p from its ball, whose gradient has the Lipschitz constant ‖div‖² ≤ 8.

q has the layers twice down, twice across and mixed, each of the rows of whole images. A layer is zero
wherever its second difference does not exist, so the divergence needs no border cases, as in `stencils`.
"""

from .common cimport real, require, root


def excess(real[:, :, ::1] out not None, const real[:, :, ::1] q not None):
    """Write p less its projection onto the unit ball, and return the greatest length of p."""
    cdef Py_ssize_t rows = q.shape[1], width = q.shape[2], row, back, j
    cdef real half = 0.5**0.5, length
    cdef real* down
    cdef real* across
    cdef const real* mixed
    cdef real[256] longest
    require(q.shape[0] == 3 and out.shape[0] == 2, "three layers and two")
    require(out.shape[1] == rows > 0 and out.shape[2] == width > 0, "layers of one shape")
    with nogil:
        for j in range(256):
            longest[j] = 0
        for row in range(rows):
            back = row - 1 if row else rows - 1
            down, across, mixed = &out[0, row, 0], &out[1, row, 0], &q[2, row, 0]
            difference(down, &q[0, row, 0], &q[0, back, 0], mixed, 1, half, width)
            difference(across, mixed, &q[2, back, 0], &q[1, row, 0], half, 1, width)
            for j in range(0, width, 256):
                shrink(down + j, across + j, longest, min(256, width - j))
        length = 0
        for j in range(256):
            length = max(length, longest[j])
    return length


cdef inline void difference(
    real* out, const real* here, const real* above, const real* along, real on_down, real on_across,
    Py_ssize_t width,
) noexcept nogil:
    """A backward difference down the columns of one layer, plus one along the row of another."""
    cdef Py_ssize_t j
    out[0] = on_down * (here[0] - above[0]) + on_across * along[0]
    for j in range(1, width):
        out[j] = on_down * (here[j] - above[j]) + on_across * (along[j] - along[j - 1])


cdef inline void shrink(real* down, real* across, real* longest, Py_ssize_t count) noexcept nogil:
    """It keeps a greatest length for each column, since a single one would stop the loop's vectorisation."""
    cdef Py_ssize_t j
    cdef real length, share
    for j in range(count):
        length = root(down[j] * down[j] + across[j] * across[j])
        longest[j] = max(longest[j], length)
        share = <real>1 - <real>1 / max(length, <real>1)
        down[j] *= share
        across[j] *= share


def descend(real[:, :, ::1] q not None, const real[:, :, ::1] e not None, Py_ssize_t height, real radius):
    """q ← projection(q + symmetric gradient of e / 8), for images of this height."""
    cdef Py_ssize_t rows = q.shape[1], width = q.shape[2], row, below, ahead, j
    cdef real step = 0.125, on_down, on_mixed, factor
    cdef real* down
    cdef real* across
    cdef real* mixed
    cdef const real* first
    cdef const real* second
    require(q.shape[0] == 3 and e.shape[0] == 2, "three layers and two")
    require(e.shape[1] == rows and e.shape[2] == width > 0, "layers of one shape")
    require(height > 0 and rows % height == 0, "whole images")
    with nogil:
        for row in range(rows):
            below = height - 1 - row % height
            ahead = width if below else 0
            on_down, on_mixed = step if below > 1 else 0, step * 0.5**0.5 if below else 0
            down, across, mixed = &q[0, row, 0], &q[1, row, 0], &q[2, row, 0]
            first, second = &e[0, row, 0], &e[1, row, 0]
            for j in range(width):
                down[j] += on_down * (first[j + ahead] - first[j])
            for j in range(width - 2):
                across[j] += step * (second[j + 1] - second[j])
            for j in range(width - 1):
                mixed[j] += on_mixed * (first[j + 1] - first[j] + second[j + ahead] - second[j])
            for j in range(width):
                factor = root(down[j] * down[j] + across[j] * across[j] + mixed[j] * mixed[j])
                factor = radius / max(factor, radius)
                down[j] *= factor
                across[j] *= factor
                mixed[j] *= factor
