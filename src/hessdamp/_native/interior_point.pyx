# build: avx2
"""The arithmetic on the pieces in Mehrotra's method. _solvers/interior_point/mehrotra.py states the method.

Loops that follow `places` are kept apart from the others, which can then be vectorised.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t

import numpy as np

from .common cimport require

# Each field has an entry for each piece.
cdef struct Pieces:
    Py_ssize_t count
    const Py_ssize_t* places  # Its row of K.
    const double* centre
    const double* softness
    const double* mass  # If it is positive, a (upper − u) aims at this and not at μ.
    const double* regularisation  # Further softness, for an equation.
    const double* has_upper  # 1 or 0.
    const double* has_lower
    double* u
    double* a  # The multiplier of u ≤ upper.
    double* b  # That of u ≥ lower.
    double* above  # upper − u, or 1 if there is no such limit.
    double* below  # u − lower, likewise.
    double* weight  # The Newton step has du = weight (K dw − target).
    double* target
    double* du
    double* da
    double* db

cdef union Bits:
    double number
    int64_t integer

cdef const double TINY = 1e-300  # It keeps 0/0 from a side without a limit, and is below any real multiplier.


cdef inline int64_t rank_of(double x) noexcept nogil:
    """The bits of |x|, which are ordered as the moduli are. A maximum over integers can be vectorised."""
    cdef Bits bits
    bits.number = fabs(x)
    return bits.integer


cdef inline double number_of(int64_t rank) noexcept nogil:
    cdef Bits bits
    bits.integer = rank
    return bits.number


@cython.final
cdef class Iterate:
    """The duals and multipliers of all pieces, and their latest step.

    It keeps the arrays that it is given, not copies: it updates u, a, b, above and below in place, and sees
    changes that its owner makes.
    """

    cdef Pieces pieces
    cdef Py_ssize_t rows
    cdef list views  # They keep the memory of `pieces`.

    def __cinit__(
        self,
        *,
        Py_ssize_t rows,
        const Py_ssize_t[::1] places not None,
        centre,
        softness,
        mass,
        regularisation,
        has_upper,
        has_lower,
        u,
        a,
        b,
        above,
        below,
    ):
        cdef Py_ssize_t i, count = places.shape[0]
        cdef Pieces* p = &self.pieces
        for i in range(count):
            require(0 <= places[i] < rows, "places within the rows")
        self.rows = rows
        self.views = [places]
        p.count = count
        p.places = &places[0] if count else NULL
        p.centre = self.kept(centre)
        p.softness = self.kept(softness)
        p.mass = self.kept(mass)
        p.regularisation = self.kept(regularisation)
        p.has_upper = self.kept(has_upper)
        p.has_lower = self.kept(has_lower)
        p.u = self.kept(u)
        p.a = self.kept(a)
        p.b = self.kept(b)
        p.above = self.kept(above)
        p.below = self.kept(below)
        weight, target, du, da, db = np.zeros((5, count))
        p.weight = self.kept(weight)
        p.target = self.kept(target)
        p.du = self.kept(du)
        p.da = self.kept(da)
        p.db = self.kept(db)

    cdef double* kept(self, array) except? NULL:
        cdef double[::1] view = array
        require(array is not None and view.shape[0] == self.pieces.count, "an entry for each piece")
        self.views.append(view)
        return &view[0] if view.shape[0] else NULL

    def weigh(self, double share, double[::1] out not None):
        """Set weight = 1/(softness + share·regularisation + a/above + b/below), and add it to its row."""
        cdef Pieces p = self.pieces
        cdef Py_ssize_t i
        cdef double softness, rooms
        require(out.shape[0] == self.rows, "an entry for each row")
        with nogil:
            for i in range(p.count):
                softness = p.softness[i] + share * p.regularisation[i]
                rooms = p.above[i] * p.below[i]
                p.weight[i] = rooms / (softness * rooms + p.a[i] * p.below[i] + p.b[i] * p.above[i])
            for i in range(p.count):
                out[p.places[i]] += p.weight[i]

    def aim(self, const double[::1] z not None, double mu, bint is_corrector, double[::1] out not None):
        """Add the right-hand side of the Newton system for μ at the rows z to `out`.

        A corrector has the second-order term of the step before. Until `complete_step`, da and db hold what
        a and b would become if u stayed.
        """
        cdef Pieces p = self.pieces
        cdef Py_ssize_t i
        cdef double du, mass, correction, a, b, second_order = is_corrector
        require(z.shape[0] == out.shape[0] == self.rows, "an entry for each row")
        with nogil:
            for i in range(p.count):
                p.target[i] = p.centre[i] - z[p.places[i]]
            for i in range(p.count):
                du = second_order * p.du[i]
                mass = p.mass[i]
                correction = du * p.da[i]
                a = p.has_upper[i] * (max(mu, mass) + (0 if mass > 0 else correction)) / p.above[i]
                b = p.has_lower[i] * (mu - du * p.db[i]) / p.below[i]
                p.target[i] += p.softness[i] * p.u[i] + a - b
                p.da[i] = a
                p.db[i] = b
            for i in range(p.count):
                out[p.places[i]] += p.weight[i] * p.target[i] - p.u[i]

    def complete_step(self, const double[::1] image not None):
        """Find du, da and db from the image K dw.

        Gives the largest shares by which a full step would shrink a multiplier, and the room to a limit.
        """
        cdef Pieces p = self.pieces
        cdef Py_ssize_t i
        cdef double du, da, db, rise, fall
        cdef int64_t of_multiplier = 0, of_room = 0
        require(image.shape[0] == self.rows, "an entry for each row")
        with nogil:
            for i in range(p.count):
                p.du[i] = p.weight[i] * (image[p.places[i]] - p.target[i])
            for i in range(p.count):
                du = p.du[i]
                rise = du / p.above[i]
                fall = -du / p.below[i]
                da = p.da[i] + p.a[i] * (rise - 1)
                db = p.db[i] + p.b[i] * (fall - 1)
                of_multiplier = max(
                    of_multiplier, rank_of(max(-da / (p.a[i] + TINY), -db / (p.b[i] + TINY), 0.0))
                )
                of_room = max(of_room, rank_of(max(p.has_upper[i] * rise, p.has_lower[i] * fall)))
                p.da[i] = da
                p.db[i] = db
        return number_of(of_multiplier), number_of(of_room)

    def complementarity(self, double primal, double dual):
        """Σ a·above + b·below after steps of these lengths, without the upper sides that have a mass."""
        cdef Pieces p = self.pieces
        cdef Py_ssize_t i
        cdef double du, upper, lower, total = 0
        with nogil:
            for i in range(p.count):
                du = dual * p.du[i]
                upper = (p.a[i] + primal * p.da[i]) * (p.above[i] - du)
                lower = (p.b[i] + primal * p.db[i]) * (p.below[i] + du)
                total += (0 if p.mass[i] > 0 else upper) + lower
        return total

    def advance(self, double primal, double dual):
        """Take those steps, and give the complementarity."""
        cdef Pieces p = self.pieces
        cdef Py_ssize_t i
        cdef double du, a, b, above, below, total = 0
        with nogil:
            for i in range(p.count):
                du = dual * p.du[i]
                a = p.a[i] + primal * p.da[i]
                b = p.b[i] + primal * p.db[i]
                above = p.above[i] - p.has_upper[i] * du
                below = p.below[i] + p.has_lower[i] * du
                total += (0 if p.mass[i] > 0 else a * above) + b * below
                p.u[i] += du
                p.a[i], p.b[i] = a, b
                p.above[i], p.below[i] = above, below
        return total

    def drift(self):
        """Σ du²/weight over the pieces that μ does not speak for: counts, squares and equations."""
        cdef Pieces p = self.pieces
        cdef Py_ssize_t i
        cdef double term, total = 0
        cdef bint is_apart
        with nogil:
            for i in range(p.count):
                is_apart = (p.mass[i] > 0) | (p.has_upper[i] + p.has_lower[i] == 0)
                term = p.du[i] * p.du[i] / p.weight[i]
                total += term if is_apart else 0
        return total
