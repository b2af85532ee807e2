# build: avx2
"""The entrywise steps of deblurring with TV, for a blur that a fast transform makes diagonal.

Arrays are real. A complex entry is two neighbouring numbers.
"""

from .common cimport real, require

cdef enum:
    TERMS = 4096  # So many are summed in working precision, which in float32 keeps three digits at worst.


def reflect(real[::1] out not None, const real[::1] z not None, real[::1] s not None, real shrink):
    """s = z + shrink·(s − z), and then out = 2z − s."""
    cdef Py_ssize_t i, size = out.shape[0]
    cdef real centre, pull
    require(z.shape[0] == s.shape[0] == size, "vectors of equal length")
    with nogil:
        for i in range(size):
            centre = z[i]
            pull = shrink * (s[i] - centre)
            s[i] = centre + pull
            out[i] = centre - pull


def solve(
    real[:, ::1] spectrum not None,
    const real[:, ::1] target not None,
    const real[::1] power not None,
    real rho,
):
    """spectrum = (target + ρ·spectrum)/(power + ρ) in each row. Rows twice as long as `power` are complex."""
    cdef Py_ssize_t row, i, size = power.shape[0], width = spectrum.shape[1]
    cdef real inverse
    require(target.shape[0] == spectrum.shape[0] and target.shape[1] == width, "spectra of one shape")
    require(width == size or width == 2 * size, "a power for each frequency")
    with nogil:
        for row in range(spectrum.shape[0]):
            if width == size:
                for i in range(size):
                    spectrum[row, i] = (target[row, i] + rho * spectrum[row, i]) / (power[i] + rho)
            else:
                for i in range(size):
                    inverse = <real>1 / (power[i] + rho)
                    spectrum[row, 2 * i], spectrum[row, 2 * i + 1] = (
                        (target[row, 2 * i] + rho * spectrum[row, 2 * i]) * inverse,
                        (target[row, 2 * i + 1] + rho * spectrum[row, 2 * i + 1]) * inverse,
                    )


def advance(real[::1] s not None, const real[::1] x not None, const real[::1] z not None, real relaxation):
    """s += relaxation·(x − z). Returns ‖x − z‖²."""
    cdef Py_ssize_t block, i, size = s.shape[0]
    cdef real apart, partial
    cdef double total = 0
    require(x.shape[0] == z.shape[0] == size, "vectors of equal length")
    with nogil:
        for block in range(size // TERMS + 1):
            partial = 0
            for i in range(block * TERMS, min((block + 1) * TERMS, size)):
                apart = x[i] - z[i]
                s[i] += relaxation * apart
                partial += apart * apart
            total += partial
    return total


def absorb(
    real[::1] spectrum not None,
    real[::1] dual not None,
    const real[::1] adjoint not None,
    const real[::1] inverse not None,
    real relaxation,
    real softness,
):
    """spectrum = relaxation·inverse·(adjoint·dual − spectrum), and dual −= softness·conj(adjoint)·spectrum.

    `inverse` is real. The others are complex if they are twice as long.
    """
    cdef Py_ssize_t i, re, im, size = inverse.shape[0], width = spectrum.shape[0]
    cdef real gain, a_re, a_im, u_re, u_im, w_re, w_im
    require(dual.shape[0] == adjoint.shape[0] == width, "spectra of one shape")
    require(width == size or width == 2 * size, "an inverse for each frequency")
    with nogil:
        if width == size:
            for i in range(size):
                spectrum[i] = relaxation * inverse[i] * (adjoint[i] * dual[i] - spectrum[i])
                dual[i] -= softness * adjoint[i] * spectrum[i]
        else:
            for i in range(size):
                re, im = 2 * i, 2 * i + 1
                a_re, a_im = adjoint[re], adjoint[im]
                u_re, u_im = dual[re], dual[im]
                gain = relaxation * inverse[i]
                w_re = gain * (a_re * u_re - a_im * u_im - spectrum[re])
                w_im = gain * (a_re * u_im + a_im * u_re - spectrum[im])
                spectrum[re], spectrum[im] = w_re, w_im
                dual[re] = u_re - softness * (a_re * w_re + a_im * w_im)
                dual[im] = u_im - softness * (a_re * w_im - a_im * w_re)
