# build: avx2
"""The relaxed primal and dual steps for photon counts, on flat arrays and with a length for each entry.

Each moves its variable by `relaxation` times the way to the result of a plain step.
"""

from .balls cimport MOST_AXES, PIECE, ball_factors
from .common cimport clip, modulus, real, require, root


def descend(
    real[::1] x not None,
    real[::1] slope not None,
    const real[::1] tau not None,
    real lower,
    real upper,
    real relaxation,
):
    """The step to x′ = clip(x − τ·slope). It leaves the extrapolated point 2x′ − x in `slope`."""
    cdef Py_ssize_t i, size = x.shape[0]
    cdef real new, move
    require(slope.shape[0] == tau.shape[0] == size, "vectors of equal length")
    with nogil:
        for i in range(size):
            new = clip(x[i] - tau[i] * slope[i], lower, upper)
            move = new - x[i]
            slope[i] = new + move
            x[i] = new + (relaxation - <real>1) * move  # Without relaxation, a bound is met exactly.


def ascend_loss(
    real[::1] u not None,
    const real[::1] image not None,
    const real[::1] sigma not None,
    const real[:, ::1] table not None,
    real relaxation,
):
    """The step to u′, the prox at u + σ·image of the conjugate of a `Piecewise`.

    The rows of the table are its centre, lower, upper and mass.
    upper − u′ is the positive root of r² − 2·half·r − σ·mass, in the form that does not cancel.
    """
    cdef Py_ssize_t i, size = u.shape[0]
    cdef real half, product, far, room
    require(image.shape[0] == sigma.shape[0] == size, "vectors of equal length")
    require(table.shape[0] == 4 and table.shape[1] == size, "four numbers for each entry")
    cdef const real[::1] centre = table[0], lower = table[1], upper = table[2], mass = table[3]
    with nogil:
        for i in range(size):
            half = <real>0.5 * (upper[i] - u[i] - sigma[i] * (image[i] - centre[i]))
            product = sigma[i] * mass[i]
            far = root(half * half + product) + modulus(half)
            room = far if half >= 0 else product / far
            u[i] += relaxation * (max(upper[i] - room, lower[i]) - u[i])


def ascend_field(
    real[:, ::1] p not None,
    list jumps not None,
    const real[::1] sigma not None,
    real lam,
    bint isotropic,
    real relaxation,
):
    """The step to the projection of p + σ·jumps onto the ball of radius lam. It overwrites the jumps."""
    cdef Py_ssize_t axes = p.shape[0], size = p.shape[1], group = axes if isotropic else 1
    cdef Py_ssize_t start = 0, count, ball, axis, j
    cdef real* trials[MOST_AXES]
    cdef real* trial
    cdef real[::1] part
    cdef real[PIECE] factors
    require(0 < axes <= MOST_AXES and len(jumps) == axes, "jumps for each axis")
    require(sigma.shape[0] == size, "vectors of equal length")
    for axis in range(axes):
        part = jumps[axis]
        require(part is not None and part.shape[0] == size, "vectors of equal length")
        trials[axis] = &part[0] if size else NULL
    with nogil:
        while start < size:
            count = min(<Py_ssize_t>PIECE, size - start)
            for ball in range(axes // group):
                for j in range(count):
                    factors[j] = 0
                for axis in range(ball * group, (ball + 1) * group):
                    trial = trials[axis] + start
                    for j in range(count):
                        trial[j] = p[axis, start + j] + sigma[start + j] * trial[j]
                        factors[j] += trial[j] * trial[j]
                ball_factors[real](factors, count, lam)
                for axis in range(ball * group, (ball + 1) * group):
                    trial = trials[axis] + start
                    for j in range(count):
                        p[axis, start + j] += relaxation * (factors[j] * trial[j] - p[axis, start + j])
            start += count
