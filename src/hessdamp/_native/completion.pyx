# build: avx2
"""The passes of matrix completion. Matrices are flat, and `known` is 1 where y is observed, else 0."""

from libc.stdint cimport uint8_t

from .common cimport require


def sample(
    const double[:, ::1] left,
    const double[:, ::1] right,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] columns,
    double[::1] out,
):
    """The entries of left @ right.T at the given places, which must be valid."""
    cdef Py_ssize_t entry, i, j, k, rank = left.shape[1]
    cdef double total
    require(right.shape[1] == rank, "factors of equal rank")
    require(rows.shape[0] == columns.shape[0] == out.shape[0], "a row and a column for each entry")
    with nogil:
        for entry in range(out.shape[0]):
            i, j = rows[entry], columns[entry]
            total = 0
            for k in range(rank):
                total += left[i, k] * right[j, k]
            out[entry] = total


def gradient_step(
    const double[::1] x, const double[::1] y, const uint8_t[::1] known, double step, double[::1] out
):
    """out = x + step·known (y − x)."""
    cdef Py_ssize_t i, size = x.shape[0]
    require(y.shape[0] == known.shape[0] == out.shape[0] == size, "vectors of equal length")
    with nogil:
        for i in range(size):
            out[i] = x[i] + step * known[i] * (y[i] - x[i])


def measure(
    const double[::1] x,
    const double[::1] z,
    const double[::1] candidate,
    const double[::1] y,
    const uint8_t[::1] known,
):
    """With g = x − candidate and d = candidate − z: the candidate's loss, ‖g‖², ‖known g‖², ⟨g, d⟩, ‖d‖²."""
    cdef Py_ssize_t i, size = x.shape[0]
    cdef double g, d, error, squares = 0, length = 0, observed_length = 0, turn = 0, travel = 0
    require(z.shape[0] == candidate.shape[0] == size, "vectors of equal length")
    require(y.shape[0] == known.shape[0] == size, "vectors of equal length")
    with nogil:
        for i in range(size):
            g = x[i] - candidate[i]
            d = candidate[i] - z[i]
            error = y[i] - candidate[i]
            squares += known[i] * error * error
            length += g * g
            observed_length += known[i] * g * g
            turn += g * d
            travel += d * d
    return squares / 2, length, observed_length, turn, travel


def reflect(
    const double[::1] x,
    const double[::1] z,
    const double[::1] y,
    const uint8_t[::1] known,
    double old_t,
    double t,
    double relaxation,
    double[::1] out,
):
    """From Z = X + old_t W, write the next Z of Douglas–Rachford splitting with the step t into `out`.

    Gives the loss of X, and the squared length of the move before its relaxation.
    """
    cdef Py_ssize_t i, size = x.shape[0]
    cdef double stretch = t / old_t, share = t / (1 + t)
    cdef double dual, error, move, squares = 0, length = 0
    require(z.shape[0] == y.shape[0] == known.shape[0] == out.shape[0] == size, "vectors of equal length")
    with nogil:
        for i in range(size):
            dual = stretch * (z[i] - x[i])
            error = known[i] * (y[i] - x[i])
            move = share * (error + known[i] * dual) - dual
            out[i] = x[i] + dual + relaxation * move
            squares += error * error
            length += move * move
    return squares / 2, length


def moves(
    const double[::1] x,
    const double[::1] old_x,
    const double[::1] z,
    const double[::1] old_z,
    const uint8_t[::1] known,
):
    """The squared move of X where y is missing, and that of Z − X where it is known."""
    cdef Py_ssize_t i, size = x.shape[0]
    cdef double change, rest, primal = 0, dual = 0
    require(old_x.shape[0] == z.shape[0] == size, "vectors of equal length")
    require(old_z.shape[0] == known.shape[0] == size, "vectors of equal length")
    with nogil:
        for i in range(size):
            change = x[i] - old_x[i]
            rest = z[i] - old_z[i] - change
            primal += (1.0 - known[i]) * change * change
            dual += known[i] * rest * rest
    return primal, dual
