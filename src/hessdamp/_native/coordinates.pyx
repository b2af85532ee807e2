# build: exact
"""Cyclic coordinate descent, for a `Subproblem` on a sparse matrix. `anderson.pyx` drives the sweeps.

The update is that of Friedman, Hastie and Tibshirani (2010), "Regularization paths for generalized linear
models via coordinate descent", Journal of Statistical Software 33. Let D be the diagonal of ∇²ℓ, let
ã_j = D^½·a_j for the column a_j, and let σ_j = Σ_i D_ii a_ij. With the l1 strength c_j and the ridge μ:

    ∂_j = ∇q(x⁰)_j + ⟨ã_j, ρ⟩ + β·σ_j
    x_j ← clip(soft_threshold(h_j x_j − ∂_j, c_j)/(h_j + μ), lower_j, upper_j)
    ρ ← ρ + Δx_j·ã_j,   β ← β − Δx_j·σ_j/Σ D_ii.

h_j = ‖ã_j‖² − σ_j²/Σ D_ii is the diagonal of H. β is the change of the intercept, which is so kept optimal
after every update without touching the other rows. Between sweeps the state is Δz (`dz`), the change of the
prediction since x⁰, and a sweep starts from ρ = D^−½·∇²ℓ·Δz. Classes are swept in turn. If ∇²ℓ is not
diagonal, the sweep of a class uses D in its place.

We depart from the source in three ways, all made for matrices of word counts.

- The columns ã_j are copied in single precision. That perturbs H, but not ∇q(x⁰), so Newton's method still
  converges to the exact answer.
- Long columns share a direction, along which full updates undo each other. They are under-relaxed.
- Short columns are often nearly equal, which slows the descent, but they are cheap. So the columns are sorted
  by length, and a cycle is nested like a W-cycle of multigrid: a pass over one level is followed by two
  cycles of the next, which is a prefix of shorter columns. These further passes skip the zeros.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from .columns cimport SparseColumns
from .common cimport clip, soft_threshold
from .level_one cimport dot
from .restricted cimport Group

# Changes of the work are geometric means over the cases of `benchmarks/sensitivity/working_sets.py`.

# A column of so many entries is under-relaxed. Chosen by trial. Halving or doubling it changes the work by
# under 5%.
cdef const Py_ssize_t LONG_COLUMN = 12

# Its h_j is multiplied by this. Chosen by trial. Halving it changes the work by 0%, and doubling it by +9%
# (+112% at worst).
cdef const double UNDER_RELAXATION = 1.5

# A level takes this fraction of the time of the one before, and must have over half of its columns. Chosen by
# trial. Halving it changes the work by 0%, and doubling it by +12% (+180% at worst).
cdef const double LEVEL_FRACTION = 0.33

# A sweep has two cycles if one takes fewer nanoseconds than this for each entry of x and Δz. Otherwise most
# of the time would go to extrapolating. Chosen by trial.
cdef const double TWO_CYCLES_BELOW = 20

# Costs in nanoseconds: of a pass, for each stored entry and each column, and of a sweep, for each row.
cdef const double ENTRY_COST = 1.2
cdef const double COLUMN_COST = 8
cdef const double ROW_COST = 1.5
cdef const double PASSES_PER_COPY = 3  # The cost of `copy_columns`, in products with the columns.

# h_j is computed as a difference. It is kept above this fraction of ‖ã_j‖², so that a nearly constant column
# takes no huge step on rounding errors.
cdef const double MIN_CENTRED_FRACTION = 1e-10

# A coefficient stays zero unless it exceeds its threshold by this fraction, some thousands of ε. Otherwise
# the second of two equal columns would enter on rounding errors.
cdef const double THRESHOLD_MARGIN = 1e-12

cdef const double TINY = 1e-200  # A floor on curvatures and scales, whose reciprocals are then still finite.

cdef enum:
    BUCKETS = 64  # The columns are sorted by `bucket_of` their lengths.
    EXACT_BUCKETS = 16  # Each length below this has a bucket of its own.


cdef class Coordinates(Owner):
    """The sweeps for an l1 penalty. Every x here is in the order of `coordinates`, not of the working set."""

    def __init__(self, Hessian hessian not None):
        self.hessian = hessian
        self.working_set = hessian.working_set
        self.rows = hessian.loss.rows
        self.version = -1

    cdef int load(self, const Subproblem* task, double* x) except -1 nogil:
        """Prepare for a subproblem, and write its start to x. The columns are copied only if they changed."""
        cdef Py_ssize_t j
        cdef Coordinate* column
        cdef bint is_new_set = self.version != self.working_set.version
        if is_new_set:
            self.arrange()
        if is_new_set or self.renewals != self.hessian.renewals:
            self.copy_columns()
            self.hessian.meter.spend(PASSES_PER_COPY * self.working_set.pass_cost)
        self.version = self.working_set.version
        self.renewals = self.hessian.renewals
        for j in range(self.count):
            column = self.coordinates + j
            x[j] = task.x[column.position]
            column.start_gradient = task.gradient[column.position]
            column.l1_strength = self.working_set.l1_strength[column.position]
            column.lower = self.working_set.lower[column.position]
            column.upper = self.working_set.upper[column.position]
            column.inverse_curvature = 1 / (column.curvature + self.working_set.ridge)
        return 0

    cdef int arrange(self) except -1 nogil:
        """Sort the columns of each class by length, choose the levels, and allocate the copy.

        The order also lets the processor predict where the loop over a column ends.
        """
        cdef Py_ssize_t i, k, position
        cdef Py_ssize_t size = self.hessian.loss.size
        cdef int64_t entries = 0
        cdef double cost
        if self.roots == NULL:
            self.classes = <Class*> self.resized(NULL, self.working_set.classes * sizeof(Class))
            self.roots = self.doubles(NULL, 2 * size + 2 * self.rows)
            self.inverse_roots = self.roots + size
            self.residual = self.inverse_roots + size
            self.start_residual = self.residual + self.rows
        self.count = self.working_set.count
        self.coordinates = <Coordinate*> self.resized(self.coordinates, 2 * self.count * sizeof(Coordinate))
        cdef Coordinate* unsorted = self.coordinates + self.count
        cdef double* buckets = self.working_set.spare
        self.describe_columns(unsorted, buckets)

        self.sweep_cost = 0
        for k in range(self.working_set.classes):
            self.sort_class(k, unsorted, buckets)
            cost = 0
            for i in range(self.classes[k].first, self.classes[k].ends[0]):
                position = self.working_set.sorted_positions[i]
                entries += unsorted[position].length
                cost += update_cost(unsorted + position)
            self.choose_levels(self.classes + k, cost)
        self.cycles = 2 if self.sweep_cost < TWO_CYCLES_BELOW * (size + self.count) else 1
        self.sweep_cost = self.cycles * self.sweep_cost + ROW_COST * size
        self.entries = <Entry*> self.resized(self.entries, entries * sizeof(Entry))
        return 0

    cdef void describe_columns(self, Coordinate* unsorted, double* buckets) noexcept nogil:
        """Set the length, the followers and the bucket of each position in the working set.

        A group takes the bucket of its mean length. The sort is stable, so the group stays together.
        """
        cdef Py_ssize_t g, j, position
        cdef const int64_t* starts = (<SparseColumns> self.working_set.columns).starts
        cdef Group group
        cdef int64_t group_length
        for g in range(self.working_set.group_count):
            group = self.working_set.groups[g]
            group_length = 0
            for position in range(group.first, group.last):
                j = self.working_set.ids[position] % self.working_set.columns.width
                unsorted[position].position = position
                unsorted[position].length = starts[j + 1] - starts[j]
                unsorted[position].followers = group.last - 1 - position if group.strength else 0
                group_length += unsorted[position].length
            for position in range(group.first, group.last):
                if group.strength:
                    buckets[position] = bucket_of(group_length // (group.last - group.first))
                else:
                    buckets[position] = bucket_of(unsorted[position].length)

    cdef void sort_class(
        self, Py_ssize_t k, const Coordinate* unsorted, const double* buckets
    ) noexcept nogil:
        """Fill class k's part of `coordinates`, by a counting sort on the buckets."""
        cdef Py_ssize_t i, bucket, position
        cdef Py_ssize_t first = self.working_set.class_starts[k]
        cdef Py_ssize_t end = self.working_set.class_starts[k + 1]
        cdef Py_ssize_t next_slot[BUCKETS + 1]
        for bucket in range(BUCKETS + 1):
            next_slot[bucket] = 0
        for i in range(first, end):
            bucket = <Py_ssize_t> buckets[self.working_set.sorted_positions[i]]
            next_slot[bucket + 1] += 1
        for bucket in range(BUCKETS):
            next_slot[bucket + 1] += next_slot[bucket]
        for i in range(first, end):
            position = self.working_set.sorted_positions[i]
            bucket = <Py_ssize_t> buckets[position]
            self.coordinates[first + next_slot[bucket]] = unsorted[position]
            next_slot[bucket] += 1
        self.classes[k].first = first
        self.classes[k].ends[0] = end

    cdef void choose_levels(self, Class* part, double cost) noexcept nogil:
        """Set the levels of a class, one pass over which has this cost. Add its cycle to `sweep_cost`."""
        cdef Py_ssize_t level, end, previous_end
        cdef double budget
        part.levels = 1
        self.sweep_cost += cost
        for level in range(1, MAX_LEVELS):
            budget = LEVEL_FRACTION * cost
            cost = 0
            end = part.first
            # A level does not end inside a group.
            while cost < budget or (end > part.first and self.coordinates[end - 1].followers):
                cost += update_cost(self.coordinates + end)
                end += 1
            previous_end = part.ends[level - 1]
            if 2 * (end - part.first) <= previous_end - part.first or end == previous_end:
                break
            part.ends[level] = end
            part.levels += 1
            self.sweep_cost += cost * (1 << level)  # A cycle passes over this level 2^level times.

    cdef void copy_columns(self) noexcept nogil:
        """Compute ã_j, σ_j and h_j for every column. The last two are those of the rounded copy."""
        cdef Py_ssize_t i, j, k, start
        cdef const int64_t* starts = (<SparseColumns> self.working_set.columns).starts
        cdef const double* values = (<SparseColumns> self.working_set.columns).values
        cdef const int32_t* rows = (<SparseColumns> self.working_set.columns).indices
        cdef Entry* entries = self.entries
        cdef Coordinate* column
        cdef const double* roots
        cdef double scale, inverse_scale, inverse_total, root, value, total, squares, centred, relaxation
        for i in range(self.hessian.loss.size):
            self.roots[i] = sqrt(max(self.hessian.loss.curvature[i], TINY))
            self.inverse_roots[i] = 1 / self.roots[i]
        for k in range(self.working_set.classes):
            roots = self.roots + k * self.rows
            inverse_total = 1 / dot(roots, roots, self.rows) if self.hessian.is_centred else 0
            self.classes[k].inverse_total = inverse_total
            for j in range(self.classes[k].first, self.classes[k].ends[0]):
                column = self.coordinates + j
                start = starts[self.working_set.ids[column.position] - k * self.working_set.columns.width]
                scale = TINY
                for i in range(start, start + column.length):
                    scale = max(scale, fabs(values[i]) * roots[rows[i]])
                inverse_scale = 1 / scale
                total = 0
                squares = 0
                for i in range(column.length):
                    root = roots[rows[start + i]]
                    entries[i] = Entry(<float> (inverse_scale * root * values[start + i]), rows[start + i])
                    value = entries[i].value
                    total += root * value
                    squares += value * value
                centred = max(squares - total * total * inverse_total, MIN_CENTRED_FRACTION * squares)
                relaxation = UNDER_RELAXATION if column.length >= LONG_COLUMN else 1
                column.entries = entries
                column.scale = scale
                column.weighted_sum = scale * total
                column.curvature = scale * scale * centred * relaxation + TINY
                entries += column.length

    cdef void begin_class(self, Py_ssize_t k, const double* dz) noexcept nogil:
        """Compute ρ and β for class k from Δz. The classes must come in turn, as `class_product` needs."""
        cdef Py_ssize_t i
        cdef const double* roots = self.roots + k * self.rows
        cdef const double* inverse_roots = self.inverse_roots + k * self.rows
        cdef double scaled
        self.hessian.loss.class_product(k, dz, self.residual)
        for i in range(self.rows):
            scaled = self.residual[i] * inverse_roots[i]
            self.residual[i] = scaled
            self.start_residual[i] = scaled
        self.shift = -self.classes[k].inverse_total * dot(self.residual, roots, self.rows)

    cdef int sweep(self, double* x, double* dz) except -1 nogil:
        """Cycle through each class in turn, and update x and Δz in place."""
        cdef Py_ssize_t i, k, first_row
        cdef double shift, change
        for k in range(self.working_set.classes):
            self.begin_class(k, dz)
            for i in range(self.cycles):
                self.is_repeat = i > 0
                self.cycle(self.classes + k, 0, x)
            shift = self.shift
            first_row = k * self.rows
            for i in range(self.rows):
                change = self.residual[i] - self.start_residual[i]
                dz[first_row + i] += change * self.inverse_roots[first_row + i] + shift
        return self.hessian.meter.spend(self.sweep_cost)

    cdef void cycle(self, const Class* part, Py_ssize_t level, double* x) noexcept nogil:
        """Update each coordinate of this level once, and then cycle twice through the next level."""
        cdef Py_ssize_t j
        cdef const Coordinate* column
        cdef double* residual = self.residual
        cdef double derivative, shrunk, new, change
        cdef double shift = self.shift
        cdef bint skips_zeros = level > 0 or self.is_repeat
        for j in range(part.first, part.ends[level]):
            if skips_zeros and x[j] == 0:
                continue
            column = self.coordinates + j
            derivative = derivative_in(column, residual, shift)
            shrunk = soft_threshold(column.curvature * x[j] - derivative, column.l1_strength)
            if fabs(shrunk) > THRESHOLD_MARGIN * column.l1_strength:
                new = clip(shrunk * column.inverse_curvature, column.lower, column.upper)
            else:
                new = 0
            change = new - x[j]
            if change:
                x[j] = new
                shift -= change * column.weighted_sum * part.inverse_total
                add_column(column, change, residual)
        self.shift = shift
        if level + 1 < part.levels:
            self.cycle(part, level + 1, x)
            self.cycle(part, level + 1, x)

    cdef int unload(self, const double* x, const double* dz, Subproblem* task) except -1 nogil:
        """Write x and ∇q(x) to `task`, in the order of the working set."""
        cdef Py_ssize_t j, k
        cdef const Coordinate* column
        for k in range(self.working_set.classes):
            self.begin_class(k, dz)
            for j in range(self.classes[k].first, self.classes[k].ends[0]):
                column = self.coordinates + j
                task.x[column.position] = x[j]
                task.gradient[column.position] = derivative_in(column, self.residual, self.shift)
        return self.hessian.meter.spend(self.working_set.pass_cost + ROW_COST * self.hessian.loss.size)

    cdef void project(self, const double* signs, const double* x, double* out) noexcept nogil:
        """Project x onto the bounds. A coefficient with an l1 strength must also keep the sign of `signs`."""
        cdef Py_ssize_t j
        cdef const Coordinate* column
        for j in range(self.count):
            column = self.coordinates + j
            if column.l1_strength and x[j] * signs[j] <= 0:
                out[j] = 0
            else:
                out[j] = clip(x[j], column.lower, column.upper)

    cdef void project_state(self, const double* signs, double* x, double* dz) noexcept nogil:
        """Apply `project` to x in place, and change Δz to match."""
        cdef Py_ssize_t i, j, k, row
        cdef const Coordinate* column
        cdef double change, shift
        cdef double* projected = self.working_set.spare
        self.project(signs, x, projected)
        for k in range(self.working_set.classes):
            shift = 0
            for j in range(self.classes[k].first, self.classes[k].ends[0]):
                change = projected[j] - x[j]
                if change:
                    column = self.coordinates + j
                    x[j] = projected[j]
                    shift -= change * column.weighted_sum * self.classes[k].inverse_total
                    for i in range(column.length):
                        row = k * self.rows + column.entries[i].row
                        dz[row] += change * column.scale * column.entries[i].value * self.inverse_roots[row]
            if shift:
                for i in range(self.rows):
                    dz[k * self.rows + i] += shift

    cdef double group_norms_change(self, const double* x, const double* start) noexcept nogil:
        """Return the group norms at x, less those at `start`. This class has none."""
        return 0


cdef inline double update_cost(const Coordinate* column) noexcept nogil:
    """Estimate the nanoseconds for the update of one coordinate."""
    return ENTRY_COST * column.length + COLUMN_COST


cdef inline Py_ssize_t bucket_of(int64_t length) noexcept nogil:
    """Return a key that rises with the length: the length itself up to 15, and then two for each doubling."""
    if length < EXACT_BUCKETS:
        return length
    # Write the length as about m·2^e with m = 2 or 3. The first length to get here, 16, has m = 2 and e = 3.
    cdef Py_ssize_t exponent = 3
    cdef int64_t mantissa = length >> exponent
    while mantissa > 3:
        mantissa >>= 1
        exponent += 1
    return min(EXACT_BUCKETS + 2 * (exponent - 3) + (mantissa - 2), <Py_ssize_t> BUCKETS - 1)
