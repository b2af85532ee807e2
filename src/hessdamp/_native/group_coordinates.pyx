# build: exact
"""Block coordinate descent, for a `Subproblem` with a group norm on a sparse matrix.

The symbols and the order of a sweep are those of `coordinates.pyx`. A group G of strength w is updated at
once. Its block of H is replaced by a diagonal majoriser diag(h), so that the update lowers the objective.
With p_j = soft_threshold(h_j x_j − ∂_j, c_j), or zero if a bound forbids that sign, the new x_G minimises

    Σ_j (½(h_j + μ) x_j² − p_j x_j) + w‖x_G‖.

The minimiser is zero if ‖p‖ ≤ w. Otherwise, with r = ‖x_G‖,

    x_j = r·p_j/((h_j + μ)r + w),   where r is the root of φ(r) = Σ_j (p_j/((h_j + μ)r + w))² = 1.

That is the secular equation of a trust-region subproblem, as Qin, Scheinberg and Goldfarb (2013) observe in
"Efficient block-coordinate descent algorithms for the group Lasso", Mathematical Programming Computation 5.
They use the exact block of H. A diagonal one needs no eigenvalues, and is nearly exact for sparse columns
that share few rows.
"""

from libc.math cimport fabs, sqrt

from .common cimport clip, soft_threshold
from .coordinates cimport add_column, derivative_in
from .level_one cimport dot, fill
from .restricted cimport Group

cdef const Py_ssize_t MAX_ROOT_STEPS = 50  # A safeguard against an endless loop.
cdef const double ROOT_TOLERANCE = 1e-8  # About √ε: after a Newton step of this size, the error is about ε.
# A group stays zero unless ‖p‖² exceeds w² by this fraction, some thousands of ε, which may be rounding.
cdef const double THRESHOLD_MARGIN = 1e-12


cdef class GroupCoordinates(Coordinates):
    """The sweeps for one class. A coefficient outside any group counts as a group of strength zero."""

    cdef int load(self, const Subproblem* task, double* x) except -1 nogil:
        cdef Py_ssize_t g
        cdef Group group
        self.strengths = self.doubles(self.strengths, 2 * self.working_set.count)
        self.updates = self.strengths + self.working_set.count
        for g in range(self.working_set.group_count):
            group = self.working_set.groups[g]
            fill(self.strengths + group.first, group.last - group.first, group.strength)
        return Coordinates.load(self, task, x)

    cdef void copy_columns(self) noexcept nogil:
        """Copy the columns, and raise each h_j to that of the majoriser."""
        cdef Py_ssize_t last
        cdef Py_ssize_t first = 0
        Coordinates.copy_columns(self)
        cdef double root_inverse_total = sqrt(self.classes[0].inverse_total)
        fill(self.residual, self.rows, 0)
        while first < self.count:
            last = first + self.coordinates[first].followers + 1
            self.majorise_group(first, last, root_inverse_total)
            first = last

    cdef void majorise_group(
        self, Py_ssize_t first, Py_ssize_t last, double root_inverse_total
    ) noexcept nogil:
        """Multiply each h_j of a group by 1 + Σ_{k≠j} |H_jk|/√(h_j h_k), or by a bound on that.

        By Gershgorin's theorem, diag(h) then majorises the group's block of H. The entries of that block are
        H_jk = ⟨ã_j, ã_k⟩ − σ_j σ_k/Σ D_ii, and the moduli of all their terms are added. No ratio in the sum
        exceeds 1, so the factor is at most the size of the group.
        """
        cdef Py_ssize_t i, j
        cdef Coordinate* column
        cdef double overlap, value, mean
        cdef double sum_of_means = 0
        cdef double* row_sums = self.residual  # Scratch: Σ_k |ã_ik|/√h_k. It is zero on entry and on return.
        cdef double* normalisers = self.updates  # Scratch: they turn a stored entry into ã_ij/√h_j.
        for j in range(first, last):
            column = self.coordinates + j
            normalisers[j] = column.scale / sqrt(column.curvature)
            sum_of_means += fabs(column.weighted_sum) * root_inverse_total / sqrt(column.curvature)
            for i in range(column.length):
                row_sums[column.entries[i].row] += fabs(column.entries[i].value) * normalisers[j]
        for j in range(first, last):
            column = self.coordinates + j
            mean = fabs(column.weighted_sum) * root_inverse_total / sqrt(column.curvature)
            overlap = mean * (sum_of_means - mean)
            for i in range(column.length):
                value = fabs(column.entries[i].value) * normalisers[j]
                overlap += value * (row_sums[column.entries[i].row] - value)
            column.curvature *= 1 + clip(overlap, 0.0, last - first - 1.0)
        for j in range(first, last):
            column = self.coordinates + j
            for i in range(column.length):
                row_sums[column.entries[i].row] = 0

    cdef void cycle(self, const Class* part, Py_ssize_t level, double* x) noexcept nogil:
        """Update each group of this level once, and then cycle twice through the next level."""
        cdef Py_ssize_t j, first
        cdef Py_ssize_t last = 0
        cdef const Coordinate* column
        cdef double squared_norm, derivative, p, bound, change
        cdef bint skips_zeros = level > 0 or self.is_repeat
        while last < part.ends[level]:
            first = last
            last = first + self.coordinates[first].followers + 1
            squared_norm = dot(x + first, x + first, last - first)
            if skips_zeros and not squared_norm:
                continue
            for j in range(first, last):
                column = self.coordinates + j
                derivative = derivative_in(column, self.residual, self.shift)
                p = soft_threshold(column.curvature * x[j] - derivative, column.l1_strength)
                bound = column.upper if p > 0 else column.lower
                self.updates[j] = 0 if bound == 0 else p
            self.solve_group(first, last, sqrt(squared_norm))
            for j in range(first, last):
                column = self.coordinates + j
                change = self.updates[j] - x[j]
                if change:
                    x[j] = self.updates[j]
                    self.shift -= change * column.weighted_sum * part.inverse_total
                    add_column(column, change, self.residual)
        if level + 1 < part.levels:
            self.cycle(part, level + 1, x)
            self.cycle(part, level + 1, x)

    cdef void solve_group(self, Py_ssize_t first, Py_ssize_t last, double norm) noexcept nogil:
        """Replace a group's p in `updates` by its new x. `norm` is a first estimate of r.

        Newton's method is applied to 1/√φ(r) = 1, as by Moré and Sorensen (1983), "Computing a trust region
        step", SIAM Journal on Scientific and Statistical Computing 4. The left side is concave and nearly
        linear, so after the first step the iterates rise to the root.
        """
        cdef Py_ssize_t j
        cdef const Coordinate* columns = self.coordinates
        cdef double* p = self.updates
        cdef double strength = self.strengths[columns[first].position]
        cdef double ridge = self.working_set.ridge
        cdef double phi, descent, term, reciprocal, step
        if not strength:
            p[first] *= columns[first].inverse_curvature
            p[first] = clip(p[first], columns[first].lower, columns[first].upper)
            return
        if not dot(p + first, p + first, last - first) > (1 + THRESHOLD_MARGIN) * strength * strength:
            fill(p + first, last - first, 0)
            return
        for _ in range(MAX_ROOT_STEPS):
            phi = 0
            descent = 0  # −φ′(r)/2
            for j in range(first, last):
                reciprocal = 1 / ((columns[j].curvature + ridge) * norm + strength)
                term = (p[j] * reciprocal) * (p[j] * reciprocal)
                phi += term
                descent += term * (columns[j].curvature + ridge) * reciprocal
            step = (sqrt(phi) - 1) * phi / descent
            norm = max(norm + step, 0.0)
            if not fabs(step) > ROOT_TOLERANCE * norm:
                break
        for j in range(first, last):
            p[j] *= norm / ((columns[j].curvature + ridge) * norm + strength)

    cdef void project(self, const double* signs, const double* x, double* out) noexcept nogil:
        """Project as for an l1 penalty. Then zero each group at a right angle or more to that of `signs`."""
        cdef Py_ssize_t size
        cdef Py_ssize_t first = 0
        cdef double strength
        Coordinates.project(self, signs, x, out)
        while first < self.count:
            size = self.coordinates[first].followers + 1
            strength = self.strengths[self.coordinates[first].position]
            if strength and dot(out + first, signs + first, size) <= 0:
                fill(out + first, size, 0)
            first += size

    cdef double group_norms_change(self, const double* x, const double* start) noexcept nogil:
        """Return Σ w‖x_G‖, less the same sum at `start`."""
        cdef Py_ssize_t size
        cdef Py_ssize_t first = 0
        cdef double growth
        cdef double total = 0
        while first < self.count:
            size = self.coordinates[first].followers + 1
            growth = sqrt(dot(x + first, x + first, size)) - sqrt(dot(start + first, start + first, size))
            total += self.strengths[self.coordinates[first].position] * growth
            first += size
        return total
