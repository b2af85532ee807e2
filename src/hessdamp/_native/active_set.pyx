# build: avx2
"""A primal active-set method for a quadratic with an l1 penalty and bounds.

It is Lawson and Hanson's (1974, chapter 23), as Osborne, Presnell and Turlach (2000) carry it to the Lasso.
A coefficient is fixed at a kink or a bound, or else free on an interval where the penalty is linear.

    1. Take Newton's step on the free coefficients. Where one reaches an end of its interval, stop, fix it,
       and go on with the others.
    2. Free the fixed coefficients that most violate their optimality condition. End if there are none.

No step goes uphill. The Cholesky factor RᵀR of the free block is updated, and kept from call to call.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport dsyrk, dtrsm

from .common cimport clip
from .level_one cimport add_rows, dot, largest
from .ranking cimport sort_falling
from .resources cimport stride_for

# This share of the diagonal is added to each pivot. Among dependent columns the step is then long, and runs
# until one of them drops out.
cdef double SAFETY = 1e-12
cdef double TINY = 1e-300
# BLAS extends the factor by panels of up to 64 columns, if it gets this many and the result is this large.
cdef Py_ssize_t PANEL = 64, LEAST_PANEL = 4, BLAS_FROM = 96
cdef Py_ssize_t MOST_REFINEMENTS = 3


cdef inline bint is_fixed(const Quadratic* q, Py_ssize_t j) noexcept nogil:
    return q.x[j] == q.lower[j] or q.x[j] == q.upper[j] or (q.x[j] == 0 and q.cost[j] > 0)


cdef inline Py_ssize_t next_above(
    const double* v, Py_ssize_t j, Py_ssize_t size, double least
) noexcept nogil:
    """The first such place from j on, or `size`. Sixteen entries are ruled out at a time."""
    cdef Py_ssize_t i, above
    while j + 16 <= size:
        above = 0
        for i in range(j, j + 16):
            above += v[i] > least
        if above:
            break
        j += 16
    while j < size and not v[j] > least:
        j += 1
    return j


cdef class ActiveSet(Owner):
    def __init__(self, Meter meter not None):
        self.meter = meter

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        if size <= self.capacity:
            return 0
        size += size // 2 if self.capacity else 0
        self.order = self.integers(self.order, size)
        self.inverse = self.doubles(self.inverse, size)
        self.solved = self.doubles(self.solved, size)
        self.step = self.doubles(self.step, size)
        self.ranked = <Ranked*> self.resized(self.ranked, size * sizeof(Ranked))
        self.rows = <const double**> self.resized(self.rows, size * sizeof(double*))
        self.pieces = <Piece*> self.resized(self.pieces, size * sizeof(Piece))
        self.rise = self.doubles(self.rise, size)
        self.fall = self.doubles(self.fall, size)
        self.scale = self.doubles(self.scale, size)
        self.excess = self.doubles(self.excess, size)
        self.moved = self.doubles(self.moved, size)
        self.capacity = size
        return 0

    cdef void keep(self, const Py_ssize_t* kept, Py_ssize_t count) noexcept nogil:
        """Renumber the coefficients: those that remain had these rising numbers."""
        cdef Py_ssize_t place, low, high, middle
        for place in range(self.count):
            low = 0
            high = count
            while low < high:
                middle = (low + high) // 2
                if kept[middle] < self.order[place]:
                    low = middle + 1
                else:
                    high = middle
            if low == count or kept[low] != self.order[place]:
                self.count = place  # A leading block of a factor is still a factor.
                return
            self.order[place] = low

    cdef double catching_up_cost(self, const Quadratic* q) noexcept nogil:
        """Of making the factor that of the coefficients that are free at q's point, by updates."""
        cdef Py_ssize_t j, place, free = 0, shared = 0
        cdef double removals = 0
        for j in range(q.size):
            free += not is_fixed(q, j)
        for place in range(self.count if q.ridge == self.ridge else 0):
            if is_fixed(q, self.order[place]):
                removals += 4 * solving_cost(self.count) * (self.count - place) / self.count
            else:
                shared += 1
        return removals + factoring_cost(free) - factoring_cost(shared)

    cdef int minimise(self, Quadratic q, Accuracy accuracy, double most_work) except -1 nogil:
        """Returns whether it reached the minimum."""
        cdef Py_ssize_t j, place, end, first_new, room, refinements = 0, rounds = 0
        cdef double worst, least, slope, last_work = self.meter.work + most_work
        cdef bint is_settled = False
        self.q = q
        self.reserve(q.size)
        end = first_new = self.catch_up()
        cdef double* excess = self.excess
        cdef const double* rise = self.rise
        cdef const double* fall = self.fall
        cdef const double* scale = self.scale
        while True:
            place = self.count if is_settled else 0  # Where it is settled, the gradient is zero.
            self.extend(end)
            # Of copies of one column only the first is needed.
            for j in range(end - 1, first_new, -1):
                if self.inverse[j] * sqrt(100 * SAFETY) > scale[self.order[j]]:
                    self.remove(j)
            for j in range(place, self.count):
                self.solved[j] = -residual_of(self, self.order[j])
            self.forward(self.solved, place)
            self.descend()

            is_settled = True
            for place in range(self.count):
                j = self.order[place]
                slope = fabs(residual_of(self, j))
                is_settled &= (slope - accuracy.share * q.cost[j]) * scale[j] <= accuracy.noise
            for j in range(q.size):
                slope = q.gradient[j] + q.ridge * q.x[j]
                slope = max(slope - fall[j], -slope - rise[j]) - accuracy.share * q.cost[j]
                excess[j] = max(slope, 0.0) * scale[j]
            worst = largest(excess, q.size)
            rounds += 1
            end = first_new = self.count
            if not worst > accuracy.noise:
                refinements += 1
                if is_settled or refinements == MOST_REFINEMENTS:
                    return True
                continue
            if self.meter.work > last_work or rounds > 20 * q.size:
                return False
            # Several at a time save passes over the Gram matrix, but too many would only be fixed again.
            room = self.count // 8
            least = max(worst / 2 if room else worst * (1 - 1e-15), accuracy.noise)
            j = next_above(excess, 0, q.size, least)
            while j < q.size and (room > 0 or worst < INFINITY):
                if room > 0 or excess[j] == worst:
                    self.set_free(j, -q.gradient[j])
                    self.order[end] = j
                    end += 1
                    room -= 1
                    if excess[j] == worst:
                        self.order[end - 1] = self.order[first_new]
                        self.order[first_new] = j
                        worst = INFINITY
                j = next_above(excess, j + 1, q.size, least if room > 0 else max(least, worst * (1 - 1e-15)))

    cdef Py_ssize_t catch_up(self) except -1 nogil:
        """Make `order` list the free coefficients, with those of the factor first. Returns their number."""
        cdef Py_ssize_t j, place, new = 0, free = 0
        cdef Quadratic* q = &self.q
        cdef double diagonal
        for j in range(q.size):
            self.scale[j] = q.gram[j * q.stride + j] + q.ridge
        for j in range(q.size):
            diagonal = self.scale[j]
            self.scale[j] = (diagonal > 0) / sqrt(max(diagonal, TINY))
        for j in range(q.size):
            self.moved[j] = 0
            self.excess[j] = not is_fixed(q, j)  # Here it marks what the factor lacks.
            if self.excess[j]:
                self.set_free(j, 0)
                free += 1
            else:
                self.set_fixed(j)
        if q.ridge != self.ridge or (self.count and self.catching_up_cost(q) > factoring_cost(free)):
            self.count = 0
            self.ridge = q.ridge
        for place in range(self.count):
            self.solved[place] = 0
        for place in range(self.count - 1, -1, -1):
            self.excess[self.order[place]] = 0
            if is_fixed(q, self.order[place]):
                self.remove(place)
        for j in range(q.size):
            if self.excess[j]:
                self.ranked[new] = Ranked(fabs(q.x[j]) / self.scale[j] if self.scale[j] else 0, j)
                new += 1
        sort_falling(self.ranked, new)  # The small ones are the likeliest to go, which is cheap at the end.
        for place in range(new):
            self.order[self.count + place] = self.ranked[place].index
        return self.count + new

    cdef void set_free(self, Py_ssize_t j, double direction) noexcept nogil:
        """If it is at zero, it is to move in this direction."""
        cdef double cost = self.q.cost[j]
        cdef bint is_positive = self.q.x[j] > 0 if self.q.x[j] else direction > 0
        self.pieces[j].low = 0 if cost and is_positive else self.q.lower[j]
        self.pieces[j].high = 0 if cost and not is_positive else self.q.upper[j]
        self.pieces[j].slope = cost if is_positive else -cost
        self.rise[j] = self.fall[j] = INFINITY

    cdef void set_fixed(self, Py_ssize_t j) noexcept nogil:
        cdef double x = self.q.x[j], cost = self.q.cost[j]
        self.rise[j] = INFINITY if x == self.q.upper[j] else cost if x >= 0 else -cost
        self.fall[j] = INFINITY if x == self.q.lower[j] else cost if x <= 0 else -cost

    cdef int extend(self, Py_ssize_t end) except -1 nogil:
        """Add to the factor the coefficients that `order` lists up to `end`."""
        cdef Py_ssize_t i, place, stride
        cdef int first, panel, lead
        cdef double one = 1, minus_one = -1
        cdef const double* row
        cdef double* corner
        if end > self.stride:
            stride = stride_for(min(end + end // 2 + 32, self.capacity))
            self.factor = self.square(self.factor, self.stride, self.count, stride)
            self.stride = stride
        while self.count < end:
            first = self.count
            panel = min(end - first, PANEL)
            if panel < LEAST_PANEL or first + panel < BLAS_FROM:
                row = self.q.gram + self.order[first] * self.q.stride
                for i in range(first + 1):
                    self.step[i] = row[self.order[i]]
                self.append(0)
                self.meter.spend(solving_cost(first))
                continue
            for i in range(first + panel):
                row = self.q.gram + self.order[i] * self.q.stride
                for place in range(max(i, first), first + panel):
                    self.factor[i * self.stride + place] = row[self.order[place]]
            # By columns, as BLAS sees it, the factor is lower triangular.
            lead = self.stride
            corner = self.factor + first * self.stride + first
            dtrsm(
                b"R", b"L", b"T", b"N", &panel, &first, &one, self.factor, &lead, self.factor + first, &lead
            )
            dsyrk(b"L", b"N", &panel, &first, &minus_one, self.factor + first, &lead, &one, corner, &lead)
            for place in range(first, first + panel):
                for i in range(first, place + 1):
                    self.step[i] = self.factor[i * self.stride + place]
                self.append(first)
            self.meter.spend(factoring_cost(first + panel) - factoring_cost(first) + 2 * solving_cost(first))
        return 0

    cdef void append(self, Py_ssize_t first) noexcept nogil:
        """From place `first` on, `step` holds the new column of the Schur complement of the places before."""
        cdef Py_ssize_t i, place = self.count, j = self.order[place]
        cdef double* column = self.step
        solve_transposed(self, column, first, place)
        for i in range(first, place):
            self.factor[i * self.stride + place] = column[i]
        cdef double pivot = column[place] + self.ridge - dot(column + first, column + first, place - first)
        pivot = sqrt(fabs(pivot) + SAFETY * (self.q.gram[j * self.q.stride + j] + self.ridge) + TINY)
        self.factor[place * self.stride + place] = pivot
        self.inverse[place] = 1 / pivot
        self.solved[place] = 0
        self.count += 1

    cdef int remove(self, Py_ssize_t place) except -1 nogil:
        """Delete a column of the factor. Givens rotations make it triangular again.

        The rotations act on `solved` too.
        """
        cdef Py_ssize_t i, j, start, count = self.count - 1
        cdef double c, s, above
        cdef double* upper
        cdef double* lower
        self.set_fixed(self.order[place])
        for i in range(count + 1 if place < count else 0):
            start = max(place, i - 1)
            upper = self.factor + i * self.stride + start
            memmove(upper, upper + 1, (count - start) * sizeof(double))
        for i in range(place, count):
            self.order[i] = self.order[i + 1]
            upper = self.factor + i * self.stride
            lower = upper + self.stride
            self.inverse[i] = 1 / sqrt(upper[i] * upper[i] + lower[i] * lower[i])
            c = upper[i] * self.inverse[i]
            s = lower[i] * self.inverse[i]
            for j in range(i, count):
                above = upper[j]
                upper[j] = c * above + s * lower[j]
                lower[j] = c * lower[j] - s * above
            above = self.solved[i]
            self.solved[i] = c * above + s * self.solved[i + 1]
            self.solved[i + 1] = c * self.solved[i + 1] - s * above
        self.count = count
        return self.meter.spend(4 * solving_cost(count) * (count - place) / max(count, 1))

    cdef int descend(self) except -1 nogil:
        """Step 1 of the method. The gradient is updated once, at its end."""
        cdef Py_ssize_t place, j, blocked = 0, total = self.count
        cdef double fraction, target, end
        cdef double* x = self.q.x
        cdef Piece piece
        while blocked >= 0:
            self.backward(self.solved, self.step)
            self.meter.spend(solving_cost(self.count))
            fraction = 1
            blocked = -1
            for place in range(self.count - 1, -1, -1):
                j = self.order[place]
                target = x[j] + fraction * self.step[place]
                end = clip(target, self.pieces[j].low, self.pieces[j].high)
                if target < end or target > end:
                    fraction = min(fraction, (end - x[j]) / self.step[place])
                    blocked = place
            for place in range(self.count):
                j = self.order[place]
                piece = self.pieces[j]
                end = clip(x[j] + fraction * self.step[place], piece.low, piece.high)
                if place == blocked:
                    end = piece.high if self.step[place] > 0 else piece.low
                self.moved[j] += end - x[j]
                x[j] = end
                self.solved[place] *= 1 - fraction
            if blocked >= 0:
                j = self.order[blocked]
                self.remove(blocked)
                self.order[self.count] = j
        for place in range(total):
            j = self.order[place]
            self.rows[place] = self.q.gram + j * self.q.stride
            self.step[place] = self.moved[j]
            self.moved[j] = 0
        add_rows(self.q.gradient, self.q.size, self.rows, self.step, total)
        return self.meter.spend(2 * solving_cost(total) * self.q.size / max(total, 1) + 2 * self.q.size)

    cdef void forward(self, double* v, Py_ssize_t first) noexcept nogil:
        """Solve with Rᵀ in place, for a right-hand side that is zero before `first`."""
        cdef Py_ssize_t place
        for place in range(first):
            v[place] = 0
        solve_transposed(self, v, first, self.count)

    cdef void backward(self, const double* v, double* out) noexcept nogil:
        """Solve with R, two rows at a time. The two arrays may be the same."""
        cdef Py_ssize_t i, place = self.count - 1
        cdef const double* upper
        cdef const double* lower
        cdef double above, below
        while place > 0:
            lower = self.factor + place * self.stride
            upper = lower - self.stride
            above = v[place - 1]
            below = v[place]
            for i in range(place + 1, self.count):
                above -= upper[i] * out[i]
                below -= lower[i] * out[i]
            out[place] = below * self.inverse[place]
            out[place - 1] = (above - upper[place] * out[place]) * self.inverse[place - 1]
            place -= 2
        if place == 0:
            out[0] = (v[0] - dot(self.factor + 1, out + 1, self.count - 1)) * self.inverse[0]


cdef inline double residual_of(ActiveSet method, Py_ssize_t j) noexcept nogil:
    """The objective's derivative in a free coefficient."""
    return method.q.gradient[j] + method.q.ridge * method.q.x[j] + method.pieces[j].slope


cdef inline void solve_transposed(
    ActiveSet method, double* v, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """With the transpose of the factor's diagonal block from `first` to `last`, two rows at a time."""
    cdef Py_ssize_t i, place
    cdef const double* upper
    cdef const double* lower
    cdef double above, below
    for place in range(first, last - 1, 2):
        upper = method.factor + place * method.stride
        lower = upper + method.stride
        above = v[place] * method.inverse[place]
        below = (v[place + 1] - above * upper[place + 1]) * method.inverse[place + 1]
        v[place] = above
        v[place + 1] = below
        for i in range(place + 2, last):
            v[i] -= above * upper[i] + below * lower[i]
    if (last - first) % 2:
        v[last - 1] *= method.inverse[last - 1]
