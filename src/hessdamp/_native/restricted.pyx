# build: avx2
"""The problem restricted to the working set W: its coefficients, their columns A_W, and their penalty.

Coefficients outside W are zero. Those in W are stored block after block, and the index of one in that order
is called its position. `penalty.pyx` defines g and its symbols.

This module also computes the penalty's part of the duality gap. For a dual point u, let v = A_Wᵀu, which is
`gradient` in the code. The part is the Fenchel-Young slack g(x) + g*(−sv) + s⟨v, x⟩ at a scale 0 ≤ s ≤ 1.
It is bounded in two ways.

1. `scaled_slack` counts the ridge as further rows √μ·I of a least-squares loss, whose dual variable is
   s√μ·x. Those rows have the slack (1 − s)² μ/2 ‖x‖², and turn v into v + μx. What remains of g is a norm
   within bounds. If s is at most 1/`highest_score`, the conjugate of the norm is zero, and its slack is

       Σ_i (λ c_i |x_i| + s (v_i + μ x_i) x_i) + Σ_G λ w_G ‖x_G‖.

   A coefficient at a bound other than zero may have a gradient of any size that points out of the box. The
   supremum that defines the conjugate is then attained at that bound, which raises its negative term to 0.

2. `ridge_slack` needs μ > 0, and then holds for every s, since g* is finite everywhere. With the minimiser t
   of g(t) + s⟨v, t⟩, which is a proximal point, the slack is g(x) − g(t) + s⟨v, x − t⟩.

The first is the tighter where the ridge is small. Only the second covers free coefficients, whose c_i is 0.
"""

from libc.math cimport INFINITY, fabs, sqrt

from .common cimport clip, require, soft_threshold
from .level_one cimport dot, largest
from .penalty cimport block_size, first_entry, id_at, index_of, descent_rate, strength_of

cdef const Py_ssize_t FIRST_CAPACITY = 64  # It only saves reallocations: the arrays grow as needed.


cdef class WorkingSet(Owner):
    """The working set, which starts empty."""

    def __init__(self, Columns columns not None, Penalty penalty not None):
        require(penalty.size % columns.width == 0, "a coefficient for each column and class")
        self.columns = columns
        self.penalty = penalty
        self.classes = penalty.size // columns.width
        self.class_starts = self.integers(NULL, self.classes + 2)
        self.lam = 1
        self.reserve(FIRST_CAPACITY)
        self.reindex()

    cdef int reserve(self, Py_ssize_t capacity) except -1 nogil:
        """Resize the arrays for so many coefficients, keeping their contents."""
        self.blocks = self.integers(self.blocks, capacity)
        self.groups = <Group*> self.resized(self.groups, capacity * sizeof(Group))
        self.ids = self.integers(self.ids, capacity)
        self.sorted_positions = self.integers(self.sorted_positions, capacity)
        self.sorted_columns = self.integers(self.sorted_columns, capacity)
        self.x = self.doubles(self.x, capacity)
        self.x_previous = self.doubles(self.x_previous, capacity)
        self.gradient = self.doubles(self.gradient, capacity)
        self.l1_strength = self.doubles(self.l1_strength, capacity)
        self.lower = self.doubles(self.lower, capacity)
        self.upper = self.doubles(self.upper, capacity)
        self.spare = self.doubles(self.spare, capacity)
        self.capacity = capacity
        return 0

    cdef int add_block(self, Py_ssize_t block, const double* gradient) except -1 nogil:
        """Append a block at zero, given the gradient in all coefficients. `reindex` must follow."""
        cdef Py_ssize_t entry
        cdef Py_ssize_t needed = self.count + block_size(self.penalty, block)
        if needed > self.capacity:
            self.reserve(2 * needed)
        self.blocks[self.block_count] = block
        self.block_count += 1
        for entry in range(first_entry(self.penalty, block), first_entry(self.penalty, block + 1)):
            self.ids[self.count] = id_at(self.penalty, entry)
            self.x[self.count] = 0
            self.x_previous[self.count] = 0
            self.gradient[self.count] = gradient[self.ids[self.count]]
            self.count += 1
        return 0

    cdef void remove_blocks(self, const char* is_removed, Py_ssize_t* old_positions) noexcept nogil:
        """Remove each blocks[i] for which is_removed[i] is set. `reindex` must follow.

        The other coefficients keep their order, and `old_positions` receives the position that each had.
        """
        cdef Py_ssize_t i, position, size, block
        cdef Py_ssize_t first = 0
        cdef Py_ssize_t old_block_count = self.block_count
        self.count = 0
        self.block_count = 0
        for i in range(old_block_count):
            block = self.blocks[i]
            size = block_size(self.penalty, block)
            if not is_removed[i]:
                self.blocks[self.block_count] = block
                self.block_count += 1
                for position in range(first, first + size):
                    old_positions[self.count] = position
                    self.ids[self.count] = self.ids[position]
                    self.x[self.count] = self.x[position]
                    self.x_previous[self.count] = self.x_previous[position]
                    self.gradient[self.count] = self.gradient[position]
                    self.count += 1
            first += size

    cdef int reindex(self) except -1 nogil:
        """Recompute everything that follows from `ids` and `blocks`, after W has changed."""
        cdef Py_ssize_t position, k, at
        self.sort_by_class()
        for position in range(self.count):
            at = index_of(self.penalty, self.ids[position])
            self.lower[position] = self.penalty.lower[at]
            self.upper[position] = self.penalty.upper[at]
        self.set_weights(self.lam, self.ridge)
        self.columns.hold(Chosen(self.sorted_columns, self.count))
        self.pass_cost = 0
        for k in range(self.classes):
            self.pass_cost += self.columns.pass_cost(self.of_class(k))
        self.version += 1
        return 0

    cdef void sort_by_class(self) noexcept nogil:
        """Set `class_starts`, `sorted_positions` and `sorted_columns` by a stable counting sort."""
        cdef Py_ssize_t position, k
        cdef Py_ssize_t width = self.columns.width
        cdef Py_ssize_t* starts = self.class_starts
        for k in range(self.classes + 2):
            starts[k] = 0
        for position in range(self.count):
            starts[class_of(self.ids[position], width) + 2] += 1
        for k in range(self.classes):
            starts[k + 2] += starts[k + 1]
        # starts[k + 1] is now the next free slot of class k, and ends as the start of class k + 1.
        for position in range(self.count):
            k = class_of(self.ids[position], width)
            self.sorted_positions[starts[k + 1]] = position
            self.sorted_columns[starts[k + 1]] = self.ids[position] - k * width
            starts[k + 1] += 1

    cdef void set_weights(self, double lam, double ridge) noexcept nogil:
        """Set λ and μ, and with them `l1_strength` and `groups`."""
        cdef Py_ssize_t i, block, last
        cdef Py_ssize_t first = 0
        self.lam = lam
        self.ridge = ridge
        for i in range(self.count):
            self.l1_strength[i] = lam * self.penalty.l1_strength[index_of(self.penalty, self.ids[i])]
        if not self.penalty.has_groups:
            self.group_count = 1
            self.groups[0] = Group(0, self.count, 0)
            return
        self.group_count = self.block_count
        for i in range(self.block_count):
            block = self.blocks[i]
            last = first + block_size(self.penalty, block)
            self.groups[i] = Group(first, last, lam * strength_of(self.penalty, block))
            first = last

    cdef Py_ssize_t support_size(self, const double* x) noexcept nogil:
        """Count the entries of x that are not zero."""
        cdef Py_ssize_t i, nonzeros = 0
        for i in range(self.count):
            if x[i] != 0:
                nonzeros += 1
        return nonzeros

    cdef Chosen of_class(self, Py_ssize_t k) noexcept nogil:
        """Return the columns whose coefficient for class k is in W."""
        cdef Py_ssize_t start = self.class_starts[k]
        return Chosen(self.sorted_columns + start, self.class_starts[k + 1] - start)

    cdef void forward(self, const double* x, double* prediction) noexcept nogil:
        """Add A_W·x to `prediction`, which holds one class after the other."""
        cdef Py_ssize_t i, k
        cdef Py_ssize_t rows = self.columns.rows
        if self.classes == 1:
            self.columns.combine(self.of_class(0), x, prediction)
            return
        for i in range(self.count):
            self.spare[i] = x[self.sorted_positions[i]]
        for k in range(self.classes):
            self.columns.combine(self.of_class(k), self.spare + self.class_starts[k], prediction + k * rows)

    cdef void adjoint(self, const double* v, double* out) noexcept nogil:
        """Set `out` to A_Wᵀv."""
        cdef Py_ssize_t i, k
        cdef Py_ssize_t rows = self.columns.rows
        if self.classes == 1:
            self.columns.correlate(self.of_class(0), v, out)
            return
        for k in range(self.classes):
            self.columns.correlate(self.of_class(k), v + k * rows, self.spare + self.class_starts[k])
        for i in range(self.count):
            out[self.sorted_positions[i]] = self.spare[i]

    cdef double value(self, const double* x) noexcept nogil:
        """Return g(x), for an x within the bounds."""
        cdef Py_ssize_t i
        cdef Group group
        cdef double total = 0
        cdef double half_ridge = self.ridge / 2
        for i in range(self.count):
            total += fabs(x[i]) * (self.l1_strength[i] + half_ridge * fabs(x[i]))
        for i in range(self.group_count):
            group = self.groups[i]
            if group.strength:
                total += group.strength * group_norm(x, group)
        return total

    cdef void prox(self, double* v, const double* inverse_metric, double step) noexcept nogil:
        """Replace v by the minimiser of step·g(x) + ½ (x − v)ᵀM(x − v).

        M is diagonal and constant within each group, and `inverse_metric` is the diagonal of M⁻¹. The
        minimiser is the composition of soft thresholding, the ridge's scaling, the projection onto the
        bounds, and block soft thresholding.
        """
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double threshold, norm, factor
        cdef double ridge = self.ridge
        for i in range(self.count):
            v[i] = soft_threshold(v[i], step * inverse_metric[i] * self.l1_strength[i])
        if ridge:
            for i in range(self.count):
                v[i] /= 1 + step * inverse_metric[i] * ridge
        for i in range(self.count):
            v[i] = clip(v[i], self.lower[i], self.upper[i])
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                threshold = group.strength / (1 / (step * inverse_metric[group.first]) + ridge)
                norm = group_norm(v, group)
                factor = 1 - threshold / norm if norm > threshold else 0
                for i in range(group.first, group.last):
                    v[i] *= factor

    cdef double highest_score(self, const double* x, const double* gradient) noexcept nogil:
        """Return the highest score in W of v + μx, as `penalty.pyx` defines scores.

        Free coefficients are left out, and so is a gradient that points out of the box at a bound.
        """
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double squares, excess
        cdef double ridge = self.ridge
        cdef double* rates = self.spare  # They are turned into scores in place.
        cdef const double* l1_strength = self.l1_strength
        cdef const double* lower = self.lower
        cdef const double* upper = self.upper
        for i in range(self.count):
            rates[i] = descent_rate(
                gradient[i] + ridge * x[i], lower[i] < min(x[i], 0.0), upper[i] > max(x[i], 0.0)
            )
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                squares = 0
                for i in range(group.first, group.last):
                    excess = max(rates[i] - l1_strength[i], 0.0)
                    squares += excess * excess
                    rates[i] = 0
                rates[group.first] = sqrt(squares) / group.strength
            else:
                for i in range(group.first, group.last):
                    rates[i] /= l1_strength[i] if l1_strength[i] else INFINITY
        return largest(rates, self.count)

    cdef double scaled_slack(self, const double* x, const double* gradient, double scale) noexcept nogil:
        """Return the first slack of the module's docstring, at s = `scale`, without the free coefficients."""
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double term
        cdef double ridge = self.ridge
        cdef double total = (1 - scale) * (1 - scale) * ridge / 2 * dot(x, x, self.count) if ridge else 0
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                term = group.strength * group_norm(x, group)
                for i in range(group.first, group.last):
                    term += self.l1_strength[i] * fabs(x[i]) + scale * (gradient[i] + ridge * x[i]) * x[i]
                total += max(term, 0.0)
            else:
                for i in range(group.first, group.last):
                    term = self.l1_strength[i] * fabs(x[i]) + scale * (gradient[i] + ridge * x[i]) * x[i]
                    total += max(term, 0.0) if self.l1_strength[i] else 0.0
        return total

    cdef double ridge_slack(self, const double* x, const double* gradient, double scale) noexcept nogil:
        """Return the second slack of the module's docstring, at s = `scale`. The ridge must be positive."""
        cdef Py_ssize_t i, g
        cdef Group group
        cdef double factor, norm, t
        cdef double total = 0
        cdef double ridge = self.ridge
        cdef double* minimiser = self.spare
        for i in range(self.count):
            t = soft_threshold(-scale * gradient[i], self.l1_strength[i]) / ridge
            minimiser[i] = clip(t, self.lower[i], self.upper[i])
        for g in range(self.group_count):
            group = self.groups[g]
            if group.strength:
                norm = group_norm(minimiser, group)
                factor = 1 - group.strength / (ridge * norm) if ridge * norm > group.strength else 0
                total += group.strength * (group_norm(x, group) - factor * norm)
                for i in range(group.first, group.last):
                    minimiser[i] *= factor
        for i in range(self.count):
            t = minimiser[i]
            total += (x[i] - t) * (scale * gradient[i] + ridge / 2 * (x[i] + t))
            total += self.l1_strength[i] * (fabs(x[i]) - fabs(t))
        return total

    cdef double free_error(
        self, const double* x, const double* gradient, const double* diagonal
    ) noexcept nogil:
        """Estimate what the free coefficients add to the gap. The estimate is not a bound.

        With r_i the rate at which the objective can fall in such a coefficient, and `diagonal` that of the
        Hessian H, it is Σ r_i |x_i| + r_i²/H_ii. The first term covers the product ⟨v, x⟩ in the slack, and
        the second is twice the decrease by a Newton step on that coefficient alone.
        """
        cdef Py_ssize_t i, g
        cdef double rate, derivative
        cdef double total = 0
        if not self.penalty.has_free:
            return 0
        for g in range(self.group_count):
            for i in range(self.groups[g].first, self.groups[g].last):
                if not (self.l1_strength[i] or self.groups[g].strength):
                    derivative = gradient[i] + self.ridge * x[i]
                    rate = descent_rate(derivative, x[i] > self.lower[i], x[i] < self.upper[i])
                    total += rate * fabs(x[i]) + (rate * rate / diagonal[i] if diagonal[i] else 0)
        return total

    cdef double model_gap(
        self, const double* x, const double* gradient, const double* diagonal, double loss
    ) noexcept nogil:
        """Estimate the gap of a `Subproblem` at x, given the gradient of its quadratic model there.

        The model is treated as half a sum of squares of the value `loss`. Scaling its residual by s then
        gives the slack (1 − s)²·loss. The estimate only stops the inner solvers, and is never reported.
        """
        cdef double unscaled_gap = self.ridge_slack(x, gradient, 1) if self.ridge else INFINITY
        if self.ridge and self.penalty.has_free:
            return unscaled_gap
        cdef double scale = 1 / max(self.highest_score(x, gradient), 1.0)
        cdef double loss_slack = loss * ((1 - scale) * (1 - scale))
        cdef double scaled_gap = loss_slack + self.scaled_slack(x, gradient, scale)
        return min(unscaled_gap, scaled_gap + self.free_error(x, gradient, diagonal))


cdef inline Py_ssize_t class_of(Py_ssize_t id, Py_ssize_t width) noexcept nogil:
    """Return id // width, without the division in the usual case of one class."""
    return 0 if id < width else id // width


cdef inline double group_norm(const double* x, Group group) noexcept nogil:
    cdef Py_ssize_t i
    cdef double squares = 0
    for i in range(group.first, group.last):
        squares += x[i] * x[i]
    return sqrt(squares)
