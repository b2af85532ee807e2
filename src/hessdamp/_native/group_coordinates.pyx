# build: exact
"""Block coordinate descent for the group norm, with a diagonal majoriser D of each group's Hessian.

With the pull p = D·x − slope, soft-thresholded and within the signs, a group's new value is

    x_j = p_j·r/((D_j + ridge)·r + strength),

where its length r is zero if ‖p‖ ≤ strength, and otherwise the root of an equation in one unknown.
"""

from libc.math cimport fabs, sqrt

from .common cimport clip, soft_threshold
from .coordinates cimport add_column, column_dot
from .level_one cimport dot, fill
from .members cimport Group

cdef Py_ssize_t MOST_ROOT_STEPS = 50
cdef double ROOT_ERROR = 1e-8  # Newton's method doubles these digits in its last step.


cdef class GroupCoordinates(Coordinates):
    cdef int load(self, const Subproblem* task, double* x) except -1 nogil:
        cdef Py_ssize_t g
        cdef Group group
        self.strengths = self.doubles(self.strengths, 2 * self.members.count)
        self.targets = self.strengths + self.members.count
        for g in range(self.members.group_count):
            group = self.members.groups[g]
            fill(self.strengths + group.first, group.last - group.first, group.strength)
        return Coordinates.load(self, task, x)

    cdef void weigh(self) noexcept nogil:
        """Gershgorin's bound, for the columns scaled to unit length, adds their overlaps to the diagonal.

        Centring subtracts the products of their means, whose moduli are added too.
        """
        cdef Py_ssize_t i, j, last, first = 0
        cdef Coordinate* own
        cdef double overlap, value, means, root_per_mass = sqrt(self.classes[0].per_mass)
        cdef double* moduli = self.residual
        cdef double* per_length = self.targets
        Coordinates.weigh(self)
        fill(moduli, self.rows, 0)
        while first < self.count:
            last = first + self.coordinates[first].rest + 1
            means = 0
            for j in range(first, last):
                own = self.coordinates + j
                per_length[j] = own.scale / sqrt(own.curvature)
                means += fabs(own.total) * root_per_mass / sqrt(own.curvature)
                for i in range(own.length):
                    moduli[own.entries[i].row] += fabs(own.entries[i].value) * per_length[j]
            for j in range(first, last):
                own = self.coordinates + j
                value = fabs(own.total) * root_per_mass / sqrt(own.curvature)
                overlap = value * (means - value)
                for i in range(own.length):
                    value = fabs(own.entries[i].value) * per_length[j]
                    overlap += value * (moduli[own.entries[i].row] - value)
                own.curvature *= 1 + clip(overlap, 0.0, last - first - 1.0)
            for j in range(first, last):
                for i in range(self.coordinates[j].length):
                    moduli[self.coordinates[j].entries[i].row] = 0
            first = last

    cdef void cycle(self, const Class* own, Py_ssize_t level, double* x) noexcept nogil:
        cdef Py_ssize_t j, first, last = 0
        cdef const Coordinate* column
        cdef double squares, slope, change
        while last < own.ends[level]:
            first = last
            last = first + self.coordinates[first].rest + 1
            squares = dot(x + first, x + first, last - first)
            if (level or self.is_repeat) and not squares:
                continue
            for j in range(first, last):
                column = self.coordinates + j
                slope = column.first_slope + column_dot(column, self.residual) + self.shift * column.total
                self.targets[j] = soft_threshold(column.curvature * x[j] - slope, column.cost)
                if (column.upper if self.targets[j] > 0 else column.lower) == 0:
                    self.targets[j] = 0
            self.shrink(first, last, sqrt(squares))
            for j in range(first, last):
                column = self.coordinates + j
                change = self.targets[j] - x[j]
                if change:
                    x[j] = self.targets[j]
                    self.shift -= change * column.total * own.per_mass
                    add_column(column, change, self.residual)
        if level + 1 < own.levels:
            self.cycle(own, level + 1, x)
            self.cycle(own, level + 1, x)

    cdef void shrink(self, Py_ssize_t first, Py_ssize_t last, double length) noexcept nogil:
        """Turn the pulls into the new values, given a guess of their length.

        1/‖x(r)/r‖ − 1 is concave and nearly linear in r, so Newton's method rises to its root, after at most
        one step back (Moré and Sorensen, 1983).
        """
        cdef Py_ssize_t j
        cdef const Coordinate* columns = self.coordinates
        cdef double* pulls = self.targets
        cdef double strength = self.strengths[columns[first].place], ridge = self.members.ridge
        cdef double squares, slope, term, per_divisor, step
        if not strength:
            pulls[first] = clip(
                pulls[first] * columns[first].inverse, columns[first].lower, columns[first].upper
            )
            return
        if not dot(pulls + first, pulls + first, last - first) > (1 + 1e-12) * strength * strength:
            fill(pulls + first, last - first, 0)
            return
        for _ in range(MOST_ROOT_STEPS):
            squares = slope = 0
            for j in range(first, last):
                per_divisor = 1 / ((columns[j].curvature + ridge) * length + strength)
                term = (pulls[j] * per_divisor) * (pulls[j] * per_divisor)
                squares += term
                slope += term * (columns[j].curvature + ridge) * per_divisor
            step = (sqrt(squares) - 1) * squares / slope
            length = max(length + step, 0.0)
            if not fabs(step) > ROOT_ERROR * length:
                break
        for j in range(first, last):
            pulls[j] *= length / ((columns[j].curvature + ridge) * length + strength)

    cdef void project(self, const double* signs, const double* x, double* out) noexcept nogil:
        """A group that has passed through zero stops there too."""
        cdef Py_ssize_t size, first = 0
        Coordinates.project(self, signs, x, out)
        while first < self.count:
            size = self.coordinates[first].rest + 1
            if self.strengths[self.coordinates[first].place] and dot(out + first, signs + first, size) <= 0:
                fill(out + first, size, 0)
            first += size

    cdef double group_norms(self, const double* x, const double* start) noexcept nogil:
        cdef Py_ssize_t size, first = 0
        cdef double growth, total = 0
        while first < self.count:
            size = self.coordinates[first].rest + 1
            growth = sqrt(dot(x + first, x + first, size)) - sqrt(dot(start + first, start + first, size))
            total += self.strengths[self.coordinates[first].place] * growth
            first += size
        return total
