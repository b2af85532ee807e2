# build: exact
"""Cyclic coordinate descent on the quadratic model, for a sparse matrix (Friedman et al., 2010).

    x_j ← prox(x_j − slope_j/curvature_j),   image ← image + change·column_j

`image` is the change of the prediction since the model was taken. The intercept follows every move.
The members' columns are copied in single precision, which perturbs only the model's Hessian.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from .columns cimport Chosen, SparseColumns
from .common cimport clip, soft_threshold
from .level_one cimport dot
from .members cimport Group

# Measured on paths for word counts. Long columns share a direction, along which full steps chase each other.
cdef Py_ssize_t LONG = 12
cdef double CAUTION = 1.5
# Short columns are often alike, which slows descent, but repeating them is cheap. After each pass, those
# that take this share of its time are cycled through twice, if they are at least half of its columns.
cdef double LEVEL_SHARE = 0.33
cdef double PER_ENTRY = 1.2, PER_COLUMN = 8, PER_ROW = 1.5  # Nanoseconds in a pass.
# A sweep has two cycles if one takes fewer nanoseconds than this for each entry of x and its image. Else most
# of the time would go to extrapolating.
cdef double OVERHEADS = 20
cdef double LEAST_SPREAD = 1e-10  # Of a centred sum of squares, beside the plain one.
cdef double TINY = 1e-200

cdef enum:
    BUCKETS = 64


cdef inline Py_ssize_t bucket_of(int64_t length) noexcept nogil:
    """Each length up to 15, and then two buckets for each doubling."""
    cdef Py_ssize_t bucket = 12
    if length < 16:
        return length
    length >>= 2
    while length > 3:
        length >>= 1
        bucket += 2
    return min(bucket + length, <Py_ssize_t> BUCKETS - 1)


cdef class Coordinates(Owner):
    """Its arrays x are in the order of `coordinates`."""

    def __init__(self, Hessian hessian not None):
        self.hessian = hessian
        self.members = hessian.members
        self.rows = hessian.loss.rows
        self.changes = -1

    cdef int load(self, const Subproblem* task, double* x) except -1 nogil:
        cdef Py_ssize_t j
        cdef Coordinate* own
        cdef bint is_new = self.changes != self.members.changes
        if is_new:
            self.arrange()
        if is_new or self.renewals != self.hessian.renewals:
            self.weigh()
            self.hessian.meter.spend(3 * self.members.pass_cost)
        self.changes = self.members.changes
        self.renewals = self.hessian.renewals
        for j in range(self.count):
            own = self.coordinates + j
            x[j] = task.x[own.place]
            own.first_slope = task.gradient[own.place]
            own.cost = self.members.cost[own.place]
            own.lower = self.members.lower[own.place]
            own.upper = self.members.upper[own.place]
            own.inverse = 1 / (own.curvature + self.members.ridge)
        return 0

    cdef int arrange(self) except -1 nogil:
        """Sort each class by length, which also makes the ends of the loops predictable."""
        cdef Py_ssize_t i, j, k, place, bucket, level, size = self.hessian.loss.size
        cdef Py_ssize_t cuts[BUCKETS + 1]
        cdef const int64_t* starts = (<SparseColumns> self.members.columns).starts
        cdef Chosen chosen
        cdef Group group
        cdef Class* own
        cdef double cost, allowed
        cdef int64_t length, entries = 0
        if self.roots == NULL:
            self.classes = <Class*> self.resized(NULL, self.members.classes * sizeof(Class))
            self.roots = self.doubles(NULL, 2 * size + 2 * self.rows)
            self.inverse_roots = self.roots + size
            self.residual = self.inverse_roots + size
            self.first_residual = self.residual + self.rows
        self.count = self.members.count
        self.coordinates = <Coordinate*> self.resized(self.coordinates, 2 * self.count * sizeof(Coordinate))
        cdef Coordinate* unsorted = self.coordinates + self.count
        cdef double* buckets = self.members.spare
        for k in range(self.members.group_count):
            group = self.members.groups[k]
            length = 0
            for place in range(group.first, group.last):
                j = self.members.ids[place] % self.members.columns.width
                unsorted[place].place = place
                unsorted[place].length = starts[j + 1] - starts[j]
                unsorted[place].rest = group.last - 1 - place if group.strength else 0
                length += unsorted[place].length
            for place in range(group.first, group.last):  # The sort is stable, so a group stays together.
                buckets[place] = bucket_of(
                    length // (group.last - group.first) if group.strength else unsorted[place].length
                )
        self.sweep_cost = 0
        for k in range(self.members.classes):
            chosen = self.members.of_class(k)
            own = self.classes + k
            own.first = self.members.class_starts[k]
            for bucket in range(BUCKETS + 1):
                cuts[bucket] = 0
            for i in range(chosen.count):
                cuts[<Py_ssize_t> buckets[self.members.sorted_places[own.first + i]] + 1] += 1
            for bucket in range(BUCKETS):
                cuts[bucket + 1] += cuts[bucket]
            cost = 0
            for i in range(chosen.count):
                place = self.members.sorted_places[own.first + i]
                bucket = <Py_ssize_t> buckets[place]
                j = own.first + cuts[bucket]
                cuts[bucket] += 1
                self.coordinates[j] = unsorted[place]
                entries += unsorted[place].length
                cost += PER_ENTRY * unsorted[place].length + PER_COLUMN

            own.ends[0] = own.first + chosen.count
            own.levels = 1
            self.sweep_cost += cost
            for level in range(1, MOST_LEVELS):
                allowed = LEVEL_SHARE * cost
                cost = 0
                j = own.first
                while cost < allowed or (j > own.first and self.coordinates[j - 1].rest):
                    cost += PER_ENTRY * self.coordinates[j].length + PER_COLUMN
                    j += 1
                if 2 * (j - own.first) <= own.ends[level - 1] - own.first or j == own.ends[level - 1]:
                    break
                own.ends[level] = j
                own.levels += 1
                self.sweep_cost += cost * (1 << level)
        self.cycles = 1 + (self.sweep_cost < OVERHEADS * (size + self.count))
        self.sweep_cost = self.cycles * self.sweep_cost + PER_ROW * size
        self.entries = <Entry*> self.resized(self.entries, entries * sizeof(Entry))
        return 0

    cdef void weigh(self) noexcept nogil:
        cdef Py_ssize_t i, j, k, start
        cdef const int64_t* starts = (<SparseColumns> self.members.columns).starts
        cdef const double* values = (<SparseColumns> self.members.columns).values
        cdef const int32_t* rows = (<SparseColumns> self.members.columns).indices
        cdef Entry* entries = self.entries
        cdef Coordinate* own
        cdef const double* roots
        cdef double top, root, value, total, squares
        for i in range(self.hessian.loss.size):
            self.roots[i] = sqrt(max(self.hessian.loss.curvature[i], TINY))
            self.inverse_roots[i] = 1 / self.roots[i]
        for k in range(self.members.classes):
            roots = self.roots + k * self.rows
            self.classes[k].per_mass = 1 / dot(roots, roots, self.rows) if self.hessian.is_centred else 0
            for j in range(self.classes[k].first, self.classes[k].ends[0]):
                own = self.coordinates + j
                start = starts[self.members.ids[own.place] - k * self.members.columns.width]
                top = TINY
                for i in range(start, start + own.length):
                    top = max(top, fabs(values[i]) * roots[rows[i]])
                own.scale = top
                top = 1 / top
                total = squares = 0
                for i in range(own.length):
                    root = roots[rows[start + i]]
                    entries[i] = Entry(<float> (top * root * values[start + i]), rows[start + i])
                    value = entries[i].value
                    total += root * value
                    squares += value * value
                own.entries = entries
                entries += own.length
                own.total = own.scale * total
                squares = max(squares - total * total * self.classes[k].per_mass, LEAST_SPREAD * squares)
                own.curvature = (
                    own.scale * own.scale * squares * (CAUTION if own.length >= LONG else 1) + TINY
                )

    cdef void begin_class(self, Py_ssize_t k, const double* image) noexcept nogil:
        """The classes must come in turn."""
        cdef Py_ssize_t i
        cdef const double* inverse_roots = self.inverse_roots + k * self.rows
        self.hessian.loss.class_product(k, image, self.residual)
        for i in range(self.rows):
            self.residual[i] = self.first_residual[i] = self.residual[i] * inverse_roots[i]
        self.shift = -self.classes[k].per_mass * dot(self.residual, self.roots + k * self.rows, self.rows)

    cdef int sweep(self, double* x, double* image) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double shift
        for k in range(self.members.classes):
            self.begin_class(k, image)
            for i in range(self.cycles):
                self.is_repeat = i > 0
                self.cycle(self.classes + k, 0, x)
            shift = self.shift
            for i in range(self.rows):
                image[k * self.rows + i] += (
                    (self.residual[i] - self.first_residual[i]) * self.inverse_roots[k * self.rows + i]
                    + shift
                )
        return self.hessian.meter.spend(self.sweep_cost)

    cdef void cycle(self, const Class* own, Py_ssize_t level, double* x) noexcept nogil:
        cdef Py_ssize_t j
        cdef const Coordinate* column
        cdef double* residual = self.residual
        cdef double slope, new, change, shift = self.shift
        cdef bint skips_zeros = level or self.is_repeat
        for j in range(own.first, own.ends[level]):
            if skips_zeros and x[j] == 0:
                continue
            column = self.coordinates + j
            slope = column.first_slope + column_dot(column, residual) + shift * column.total
            new = soft_threshold(column.curvature * x[j] - slope, column.cost)
            # Of two equal columns, the second is not to enter on rounding.
            new = (
                clip(new * column.inverse, column.lower, column.upper)
                if fabs(new) > 1e-12 * column.cost
                else 0
            )
            change = new - x[j]
            if change:
                x[j] = new
                shift -= change * column.total * own.per_mass
                add_column(column, change, residual)
        self.shift = shift
        if level + 1 < own.levels:
            self.cycle(own, level + 1, x)
            self.cycle(own, level + 1, x)

    cdef int unload(self, const double* x, const double* image, Subproblem* task) except -1 nogil:
        """Hand over x, with the model's gradient there."""
        cdef Py_ssize_t j, k
        cdef const Coordinate* own
        for k in range(self.members.classes):
            self.begin_class(k, image)
            for j in range(self.classes[k].first, self.classes[k].ends[0]):
                own = self.coordinates + j
                task.x[own.place] = x[j]
                task.gradient[own.place] = (
                    own.first_slope + column_dot(own, self.residual) + self.shift * own.total
                )
        return self.hessian.meter.spend(self.members.pass_cost + PER_ROW * self.hessian.loss.size)

    cdef void project(self, const double* signs, const double* x, double* out) noexcept nogil:
        """Onto the bounds, and onto the orthant of `signs` where there is a kink."""
        cdef Py_ssize_t j
        cdef const Coordinate* own
        for j in range(self.count):
            own = self.coordinates + j
            out[j] = 0 if own.cost and x[j] * signs[j] <= 0 else clip(x[j], own.lower, own.upper)

    cdef void keep_signs(self, const double* signs, double* x, double* image) noexcept nogil:
        """Project x, and make its image follow."""
        cdef Py_ssize_t i, j, k, row
        cdef const Coordinate* own
        cdef double change, shift
        cdef double* projected = self.members.spare
        self.project(signs, x, projected)
        for k in range(self.members.classes):
            shift = 0
            for j in range(self.classes[k].first, self.classes[k].ends[0]):
                change = projected[j] - x[j]
                if change:
                    own = self.coordinates + j
                    x[j] = projected[j]
                    shift -= change * own.total * self.classes[k].per_mass
                    for i in range(own.length):
                        row = k * self.rows + own.entries[i].row
                        image[row] += change * own.scale * own.entries[i].value * self.inverse_roots[row]
            for i in range(self.rows if shift else 0):
                image[k * self.rows + i] += shift

    cdef double group_norms(self, const double* x, const double* start) noexcept nogil:
        """Their value at x, less that at the start."""
        return 0
