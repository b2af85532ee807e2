# build: avx2
"""The working set: the coefficients that may be nonzero, their columns, and the penalty on them.

Two dual points bound the optimum. One is the loss's gradient, scaled into the domain of the conjugate of the
norms, with the ridge counted as further rows of data. The other, if there is a ridge, is the gradient itself.
"""

from libc.math cimport INFINITY, fabs, sqrt

from .common cimport clip, require, soft_threshold
from .level_one cimport dot, largest
from .penalty cimport first_entry, id_at, steepness, strength_of


cdef class Members(Owner):
    def __init__(self, Columns columns not None, Penalty penalty not None):
        require(penalty.size % columns.width == 0, "a coefficient for each column and class")
        self.columns = columns
        self.penalty = penalty
        self.classes = penalty.size // columns.width
        self.class_starts = self.integers(NULL, self.classes + 2)
        self.lam = 1
        self.reserve(64)
        self.index()

    cdef int reserve(self, Py_ssize_t count) except -1 nogil:
        self.blocks = self.integers(self.blocks, count)
        self.groups = <Group*> self.resized(self.groups, count * sizeof(Group))
        self.ids = self.integers(self.ids, count)
        self.sorted_places = self.integers(self.sorted_places, count)
        self.sorted_columns = self.integers(self.sorted_columns, count)
        self.x = self.doubles(self.x, count)
        self.x_before = self.doubles(self.x_before, count)
        self.gradient = self.doubles(self.gradient, count)
        self.cost = self.doubles(self.cost, count)
        self.lower = self.doubles(self.lower, count)
        self.upper = self.doubles(self.upper, count)
        self.spare = self.doubles(self.spare, count)
        self.capacity = count
        return 0

    cdef int admit(self, Py_ssize_t block, const double* gradient) except -1 nogil:
        """Append a block at zero, given the gradient in all coefficients. `index` must follow."""
        cdef Py_ssize_t entry, first = first_entry(self.penalty, block)
        cdef Py_ssize_t last = first_entry(self.penalty, block + 1)
        if self.count + last - first > self.capacity:
            self.reserve(2 * (self.count + last - first))
        self.blocks[self.block_count] = block
        self.block_count += 1
        for entry in range(first, last):
            self.ids[self.count] = id_at(self.penalty, entry)
            self.x[self.count] = self.x_before[self.count] = 0
            self.gradient[self.count] = gradient[self.ids[self.count]]
            self.count += 1
        return 0

    cdef Py_ssize_t dismiss(self, const char* goes, Py_ssize_t* kept) noexcept nogil:
        """Drop the marked ones of `blocks`, and list the former places of the members that stay.

        Returns the former count. `index` must follow.
        """
        cdef Py_ssize_t i, place, size, block, first = 0, blocks = self.block_count
        self.count = self.block_count = 0
        for i in range(blocks):
            block = self.blocks[i]
            size = first_entry(self.penalty, block + 1) - first_entry(self.penalty, block)
            if not goes[i]:
                self.blocks[self.block_count] = block
                self.block_count += 1
                for place in range(first, first + size):
                    kept[self.count] = place
                    self.ids[self.count] = self.ids[place]
                    self.x[self.count] = self.x[place]
                    self.x_before[self.count] = self.x_before[place]
                    self.gradient[self.count] = self.gradient[place]
                    self.count += 1
            first += size
        return first

    cdef int index(self) except -1 nogil:
        """Bring up to date all that follows from the list of members."""
        cdef Py_ssize_t place, k, at, width = self.columns.width
        cdef Py_ssize_t* starts = self.class_starts
        for k in range(self.classes + 2):
            starts[k] = 0
        for place in range(self.count):  # A counting sort.
            starts[class_of(self.ids[place], width) + 2] += 1
        for k in range(self.classes):
            starts[k + 2] += starts[k + 1]
        for place in range(self.count):
            k = class_of(self.ids[place], width)
            self.sorted_places[starts[k + 1]] = place
            self.sorted_columns[starts[k + 1]] = self.ids[place] - k * width
            starts[k + 1] += 1
            at = self.penalty.step * self.ids[place]
            self.lower[place] = self.penalty.lower[at]
            self.upper[place] = self.penalty.upper[at]
        self.set_weights(self.lam, self.ridge)
        self.columns.hold(Chosen(self.sorted_columns, self.count))
        self.pass_cost = 0
        for k in range(self.classes):
            self.pass_cost += self.columns.pass_cost(self.of_class(k))
        self.changes += 1
        return 0

    cdef void set_weights(self, double lam, double ridge) noexcept nogil:
        cdef Py_ssize_t i, block, last, first = 0
        self.lam = lam
        self.ridge = ridge
        for i in range(self.count):
            self.cost[i] = lam * self.penalty.cost[self.penalty.step * self.ids[i]]
        if not self.penalty.has_groups:
            self.group_count = 1
            self.groups[0] = Group(0, self.count, 0)
            return
        self.group_count = self.block_count
        for i in range(self.block_count):
            block = self.blocks[i]
            last = first + first_entry(self.penalty, block + 1) - first_entry(self.penalty, block)
            self.groups[i] = Group(first, last, lam * strength_of(self.penalty, block))
            first = last

    cdef Chosen of_class(self, Py_ssize_t k) noexcept nogil:
        return Chosen(
            self.sorted_columns + self.class_starts[k], self.class_starts[k + 1] - self.class_starts[k]
        )

    cdef void forward(self, const double* x, double* image) noexcept nogil:
        """Add the members' columns, times x, to a prediction."""
        cdef Py_ssize_t i, k
        if self.classes == 1:
            self.columns.combine(self.of_class(0), x, image)
            return
        for i in range(self.count):
            self.spare[i] = x[self.sorted_places[i]]
        for k in range(self.classes):
            self.columns.combine(
                self.of_class(k), self.spare + self.class_starts[k], image + k * self.columns.rows
            )

    cdef void adjoint(self, const double* v, double* out) noexcept nogil:
        cdef Py_ssize_t i, k
        if self.classes == 1:
            self.columns.correlate(self.of_class(0), v, out)
            return
        for k in range(self.classes):
            self.columns.correlate(
                self.of_class(k), v + k * self.columns.rows, self.spare + self.class_starts[k]
            )
        for i in range(self.count):
            out[self.sorted_places[i]] = self.spare[i]

    cdef double value(self, const double* x) noexcept nogil:
        """The penalty, at a point within the bounds."""
        cdef Py_ssize_t i
        cdef Group group
        cdef double total = 0, half_ridge = self.ridge / 2
        for i in range(self.count):
            total += fabs(x[i]) * (self.cost[i] + half_ridge * fabs(x[i]))
        for i in range(self.group_count):
            group = self.groups[i]
            if group.strength:
                total += group.strength * length_of(x, group)
        return total

    cdef void prox(self, double* v, const double* inverse_metric, double step) noexcept nogil:
        """In place, in a diagonal metric that is uniform within each group."""
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double threshold, length, factor, ridge = self.ridge
        for i in range(self.count):
            v[i] = soft_threshold(v[i], step * inverse_metric[i] * self.cost[i])
        for i in range(self.count if ridge else 0):
            v[i] /= 1 + step * inverse_metric[i] * ridge
        for i in range(self.count):
            v[i] = clip(v[i], self.lower[i], self.upper[i])
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                threshold = group.strength / (1 / (step * inverse_metric[group.first]) + ridge)
                length = length_of(v, group)
                factor = 1 - threshold / length if length > threshold else 0
                for i in range(group.first, group.last):
                    v[i] *= factor

    cdef double highest_score(self, const double* x, const double* gradient) noexcept nogil:
        """Divided by this, the gradient with the ridge is feasible for the norms' conjugate.

        A coefficient at a bound may press against it. One that costs nothing is left out.
        """
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double squares, excess, ridge = self.ridge
        cdef double* rates = self.spare
        cdef const double* cost = self.cost
        cdef const double* lower = self.lower
        cdef const double* upper = self.upper
        for i in range(self.count):
            rates[i] = steepness(
                gradient[i] + ridge * x[i], lower[i] < min(x[i], 0.0), upper[i] > max(x[i], 0.0)
            )
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                squares = 0
                for i in range(group.first, group.last):
                    excess = max(rates[i] - cost[i], 0.0)
                    squares += excess * excess
                    rates[i] = 0
                rates[group.first] = sqrt(squares) / group.strength
            else:
                for i in range(group.first, group.last):
                    rates[i] /= cost[i] if cost[i] else INFINITY
        return largest(rates, self.count)

    cdef double scaled_slack(self, const double* x, const double* gradient, double scale) noexcept nogil:
        """The penalty's Fenchel-Young slack at the scaled gradient. Free coefficients are left out.

        A coefficient's term is negative only at a bound, and there the conjugate makes it up to zero.
        """
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double term, block, ridge = self.ridge
        cdef double total = (1 - scale) * (1 - scale) * ridge / 2 * dot(x, x, self.count) if ridge else 0
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                block = group.strength * length_of(x, group)
                for i in range(group.first, group.last):
                    block += self.cost[i] * fabs(x[i]) + scale * (gradient[i] + ridge * x[i]) * x[i]
                total += max(block, 0.0)
            else:
                for i in range(group.first, group.last):
                    term = self.cost[i] * fabs(x[i]) + scale * (gradient[i] + ridge * x[i]) * x[i]
                    total += max(term, 0.0) if self.cost[i] else 0.0
        return total

    cdef double ridge_slack(self, const double* x, const double* gradient, double scale) noexcept nogil:
        """The same by the conjugate of the whole penalty: how far x is from minimising g(t) + ⟨v, t⟩."""
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double shrink, length, t, total = 0, ridge = self.ridge
        cdef double* best = self.spare
        for i in range(self.count):
            best[i] = clip(
                soft_threshold(-scale * gradient[i], self.cost[i]) / ridge, self.lower[i], self.upper[i]
            )
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                length = length_of(best, group)
                shrink = 1 - group.strength / (ridge * length) if ridge * length > group.strength else 0
                total += group.strength * (length_of(x, group) - shrink * length)
                for i in range(group.first, group.last):
                    best[i] *= shrink
        for i in range(self.count):
            t = best[i]
            total += (x[i] - t) * (scale * gradient[i] + ridge / 2 * (x[i] + t))
            total += self.cost[i] * (fabs(x[i]) - fabs(t))
        return total

    cdef double free_error(
        self, const double* x, const double* gradient, const double* diagonal
    ) noexcept nogil:
        """A guess, not a bound, of what the coefficients that cost nothing add to the gap."""
        cdef Py_ssize_t i, g
        cdef double rate, total = 0
        for g in range(self.group_count if self.penalty.has_free else 0):
            for i in range(self.groups[g].first, self.groups[g].last):
                if not (self.cost[i] or self.groups[g].strength):
                    rate = steepness(
                        gradient[i] + self.ridge * x[i], x[i] > self.lower[i], x[i] < self.upper[i]
                    )
                    total += rate * fabs(x[i]) + (rate * rate / diagonal[i] if diagonal[i] else 0)
        return total

    cdef double model_gap(
        self, const double* x, const double* gradient, const double* diagonal, double loss
    ) noexcept nogil:
        """The gap if the members were all, and the loss were a sum of squares of this value."""
        cdef double scale, gap = self.ridge_slack(x, gradient, 1) if self.ridge else INFINITY
        if self.ridge and self.penalty.has_free:
            return gap
        scale = 1 / max(self.highest_score(x, gradient), 1.0)
        loss *= (1 - scale) * (1 - scale)
        return min(gap, loss + self.scaled_slack(x, gradient, scale) + self.free_error(x, gradient, diagonal))


cdef inline Py_ssize_t class_of(Py_ssize_t id, Py_ssize_t width) noexcept nogil:
    return 0 if id < width else id // width


cdef inline double length_of(const double* x, Group group) noexcept nogil:
    cdef Py_ssize_t i
    cdef double squares = 0
    for i in range(group.first, group.last):
        squares += x[i] * x[i]
    return sqrt(squares)
