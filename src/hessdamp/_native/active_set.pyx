# build: avx2
"""A primal active-set method for a convex quadratic q, of Hessian H, with an l1 penalty and bounds:

    minimise   q(x) + μ/2 ‖x‖² + Σ c_j |x_j|   subject to lower ≤ x ≤ upper.

It is the method for non-negative least squares of Lawson and Hanson (1974), "Solving Least Squares Problems",
chapter 23. Osborne, Presnell and Turlach (2000) give its like for the Lasso, in "A new approach to variable
selection in least squares problems", IMA Journal of Numerical Analysis 20.

Each coefficient is either fixed, at a bound or at the kink 0, or free on an interval where the l1 term is
linear. On the set F of free coefficients the objective is then a quadratic, with the gradient
r = ∇q(x) + μx + c·sign(x). An iteration is:

    1. Solve (H_FF + μI)·d = −r_F, and move along d. If a coefficient reaches an end of its interval before
       the full step, stop there, fix that coefficient, and repeat this step with the smaller F.
    2. Find the fixed coefficients that the objective falls by moving. If there are none, x is optimal.
       Otherwise free those with the largest violations.

No step raises the objective. The Cholesky factor, RᵀR = H_FF + μI, gains and loses columns with F, and is
kept from call to call.

We depart from the sources in three ways. The factor is of H and not of a matrix of data, since H is all that
the callers have. Several coefficients are freed at once, which saves passes over H. Each pivot is raised a
little, so that dependent columns need no separate treatment; step 1 is repeated to refine the answer.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport dsyrk, dtrsm

from .common cimport clip
from .level_one cimport add_rows, dot, largest
from .ranking cimport sort_falling
from .resources cimport stride_for

# Changes of the work are geometric means over the cases of `benchmarks/sensitivity/working_sets.py`.

# This fraction of the diagonal entry, some thousands of ε, is added to each squared pivot. Among dependent
# columns the step is then long but finite, and runs until one of them is fixed.
cdef const double PIVOT_SHIFT = 1e-12

# A column whose squared pivot is within this multiple of that shift depends on those before it.
cdef const double DEPENDENT_SHIFTS = 100
cdef const double TINY = 1e-300  # It prevents division by zero, for a zero column.
cdef const double JUST_BELOW_ONE = 1 - 1e-15  # v > JUST_BELOW_ONE·w is a test for v ≥ w.

# Safeguards against cycling, which rounding can cause: the iterations that find nothing to free, and all
# the iterations, for each coefficient.
cdef const Py_ssize_t MAX_REFINEMENTS = 3
cdef const Py_ssize_t MAX_ITERATIONS_PER_COEFFICIENT = 20

# One coefficient is freed for so many that are free already. More would be fixed again. Chosen by trial.
# Halving it changes the work by +4%, and doubling it by +5% (+57% at worst).
cdef const Py_ssize_t FREEING_RATIO = 8

# A coefficient is freed only if it has this fraction of the largest violation. Chosen by trial. Halving it
# changes the work by +5%. At 1, no coefficient would pass the test.
cdef const double FREEING_THRESHOLD = 0.5

# BLAS extends the factor by panels of MIN_PANEL to MAX_PANEL columns, once its order reaches BLAS_FROM.
# Smaller jobs do not repay the call. All three were chosen by trial.
cdef const Py_ssize_t MIN_PANEL = 4
cdef const Py_ssize_t MAX_PANEL = 64
cdef const Py_ssize_t BLAS_FROM = 96
cdef const Py_ssize_t EXTRA_ROWS = 32  # The factor's storage grows by half and so many rows, to save copying.
cdef const double SOLVES_PER_REMOVAL = 4  # The cost of removing the first column of R, in triangular solves.
cdef const Py_ssize_t SCAN_WIDTH = 16  # The entries that `next_above` tests at once: four AVX2 vectors.


cdef class ActiveSet(Owner):
    """The method, with the factor that it keeps between calls. Its work is charged to `meter`."""

    def __init__(self, Meter meter not None):
        self.meter = meter

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        """Enlarge the vectors for a problem of this size, keeping their contents."""
        if size <= self.capacity:
            return 0
        if self.capacity:  # A problem that has grown once will grow again.
            size += size // 2
        self.free = self.integers(self.free, size)
        self.inverse_pivots = self.doubles(self.inverse_pivots, size)
        self.half_solved = self.doubles(self.half_solved, size)
        self.step = self.doubles(self.step, size)
        self.ranked = <Ranked*> self.resized(self.ranked, size * sizeof(Ranked))
        self.rows = <const double**> self.resized(self.rows, size * sizeof(double*))
        self.pieces = <Piece*> self.resized(self.pieces, size * sizeof(Piece))
        self.slope_up = self.doubles(self.slope_up, size)
        self.slope_down = self.doubles(self.slope_down, size)
        self.scale = self.doubles(self.scale, size)
        self.violation = self.doubles(self.violation, size)
        self.moved = self.doubles(self.moved, size)
        self.capacity = size
        return 0

    cdef void restrict_to(self, const Py_ssize_t* old_numbers, Py_ssize_t count) noexcept nogil:
        """Renumber the coefficients after some were deleted. The `count` others had these rising numbers."""
        cdef Py_ssize_t position, new_number
        for position in range(self.count):
            new_number = bisect(old_numbers, count, self.free[position])
            if new_number == count or old_numbers[new_number] != self.free[position]:
                self.count = position  # The leading block of R is the factor of the leading block of H.
                return
            self.free[position] = new_number

    cdef int minimise(self, Quadratic q, Accuracy accuracy, double max_work) except -1 nogil:
        """Return whether the minimum was reached within about `max_work` nanoseconds."""
        cdef Py_ssize_t position, first_nonzero
        cdef Py_ssize_t refinements = 0, iterations = 0
        cdef double worst
        cdef double work_limit = self.meter.work + max_work
        cdef bint is_stationary = False  # Whether r is zero on the coefficients in the factor.
        self.q = q
        self.reserve(q.size)
        cdef Py_ssize_t free_count = self.start()
        cdef Py_ssize_t first_freed = free_count  # The position of the first that step 2 has just freed.
        while True:
            first_nonzero = self.count if is_stationary else 0
            self.extend(free_count)
            # Of several dependent columns that were freed together, only the first is needed.
            for position in range(free_count - 1, first_freed, -1):
                if is_dependent(self, position):
                    self.remove(position)
            for position in range(first_nonzero, self.count):
                self.half_solved[position] = -free_derivative(self, self.free[position])
            self.forward_substitute(self.half_solved, first_nonzero)
            self.descend()
            iterations += 1

            is_stationary = are_free_stationary(self, accuracy)
            worst = measure_violations(self, accuracy)
            first_freed = self.count
            if worst > accuracy.noise:
                if self.meter.work > work_limit or iterations > MAX_ITERATIONS_PER_COEFFICIENT * q.size:
                    return False
                free_count = free_violators(self, worst, accuracy.noise)
            else:
                refinements += 1
                if is_stationary or refinements == MAX_REFINEMENTS:
                    return True
                free_count = self.count

    cdef Py_ssize_t start(self) except -1 nogil:
        """Classify the coefficients at the starting point, and return the number of free ones.

        The factor of the last call loses the columns that are now fixed, or is dropped if that is cheaper.
        `free` then lists the coefficients in the factor, followed by the other free ones.
        """
        cdef Py_ssize_t j, position
        cdef Py_ssize_t waiting = 0, free_count = 0
        cdef Quadratic* q = &self.q
        cdef double diagonal, size
        cdef double* is_waiting = self.violation  # Scratch: it marks what is free but not in the factor.
        for j in range(q.size):
            self.scale[j] = q.gram[j * q.stride + j] + q.ridge
        for j in range(q.size):  # A loop of its own, without the strided loads, can be vectorised.
            diagonal = self.scale[j]
            self.scale[j] = (1.0 if diagonal > 0 else 0.0) / sqrt(max(diagonal, TINY))
        for j in range(q.size):
            self.moved[j] = 0
            if is_fixed(q, j):
                is_waiting[j] = False
                self.set_fixed(j)
            else:
                is_waiting[j] = True
                self.set_free(j, 0)
                free_count += 1

        if q.ridge != self.ridge or (self.count and self.updating_cost() > factoring_cost(free_count)):
            self.count = 0
            self.ridge = q.ridge
        for position in range(self.count):
            self.half_solved[position] = 0
        for position in range(self.count - 1, -1, -1):
            is_waiting[self.free[position]] = False
            if is_fixed(q, self.free[position]):
                self.remove(position)

        # Small coefficients are the likeliest to be fixed again, and the last columns are cheap to remove.
        for j in range(q.size):
            if is_waiting[j]:
                size = fabs(q.x[j]) / self.scale[j] if self.scale[j] else 0
                self.ranked[waiting] = Ranked(size, j)
                waiting += 1
        sort_falling(self.ranked, waiting)
        for position in range(waiting):
            self.free[self.count + position] = self.ranked[position].index
        return self.count + waiting

    cdef double updating_cost(self) noexcept nogil:
        """Estimate the nanoseconds to turn the kept factor into that of the coefficients now free."""
        cdef Py_ssize_t j, position
        cdef Py_ssize_t free_count = 0, staying = 0
        cdef double removals = 0
        for j in range(self.q.size):
            if not is_fixed(&self.q, j):
                free_count += 1
        for position in range(self.count):
            if is_fixed(&self.q, self.free[position]):
                removals += removal_cost(self.count, position)
            else:
                staying += 1
        return removals + factoring_cost(free_count) - factoring_cost(staying)

    cdef void set_free(self, Py_ssize_t j, double direction) noexcept nogil:
        """Give coefficient j its interval. If it is zero, the sign of `direction` chooses the side."""
        cdef double l1_strength = self.q.l1_strength[j]
        cdef bint is_positive = self.q.x[j] > 0 if self.q.x[j] else direction > 0
        self.pieces[j].low = 0 if l1_strength and is_positive else self.q.lower[j]
        self.pieces[j].high = 0 if l1_strength and not is_positive else self.q.upper[j]
        self.pieces[j].slope = l1_strength if is_positive else -l1_strength
        self.slope_up[j] = INFINITY
        self.slope_down[j] = INFINITY

    cdef void set_fixed(self, Py_ssize_t j) noexcept nogil:
        """Give coefficient j the one-sided derivatives by which its optimality is tested."""
        cdef double x = self.q.x[j]
        cdef double l1_strength = self.q.l1_strength[j]
        cdef double up = l1_strength if x >= 0 else -l1_strength
        cdef double down = l1_strength if x <= 0 else -l1_strength
        self.slope_up[j] = INFINITY if x == self.q.upper[j] else up
        self.slope_down[j] = INFINITY if x == self.q.lower[j] else down

    cdef int descend(self) except -1 nogil:
        """Carry out step 1, given `half_solved`.

        After the fraction t of Newton's step, r_F is (1 − t) times what it was. So `half_solved` is simply
        scaled, and the gradient is updated only once, at the end.
        """
        cdef Py_ssize_t position, j
        cdef Py_ssize_t blocking = 0  # The position of the coefficient that ends the step, or −1.
        cdef Py_ssize_t first_count = self.count
        cdef double fraction, trial, new
        cdef double* x = self.q.x
        cdef Piece piece
        while blocking >= 0:
            self.back_substitute(self.half_solved, self.step)
            self.meter.spend(solving_cost(self.count))

            # The ratio test.
            fraction = 1
            blocking = -1
            for position in range(self.count - 1, -1, -1):
                j = self.free[position]
                trial = x[j] + fraction * self.step[position]
                new = clip(trial, self.pieces[j].low, self.pieces[j].high)
                if trial < new or trial > new:  # Unlike !=, this is false for NaN.
                    fraction = min(fraction, (new - x[j]) / self.step[position])
                    blocking = position

            for position in range(self.count):
                j = self.free[position]
                piece = self.pieces[j]
                new = clip(x[j] + fraction * self.step[position], piece.low, piece.high)
                if position == blocking:
                    new = piece.high if self.step[position] > 0 else piece.low
                self.moved[j] += new - x[j]
                x[j] = new
                self.half_solved[position] *= 1 - fraction
            if blocking >= 0:
                j = self.free[blocking]
                self.remove(blocking)
                self.free[self.count] = j  # It stays listed, for the update of the gradient.

        for position in range(first_count):
            j = self.free[position]
            self.rows[position] = self.q.gram + j * self.q.stride
            self.step[position] = self.moved[j]
            self.moved[j] = 0
        add_rows(self.q.gradient, self.q.size, self.rows, self.step, first_count)
        # Those rows cost as much for each entry as a solve does. The scan that follows is charged here too.
        return self.meter.spend(
            2 * solving_cost(first_count) * self.q.size / max(first_count, 1) + 2 * self.q.size
        )

    cdef int extend(self, Py_ssize_t end) except -1 nogil:
        """Add to the factor the coefficients that `free` lists before position `end`."""
        cdef Py_ssize_t i, stride, first, width
        cdef const double* row
        if end > self.stride:
            stride = stride_for(min(end + end // 2 + EXTRA_ROWS, self.capacity))
            self.factor = self.square(self.factor, self.stride, self.count, stride)
            self.stride = stride
        while self.count < end:
            first = self.count
            width = min(end - first, MAX_PANEL)
            if width >= MIN_PANEL and first + width >= BLAS_FROM:
                self.append_panel(width)
            else:
                row = self.q.gram + self.free[first] * self.q.stride
                for i in range(first + 1):
                    self.step[i] = row[self.free[i]]
                self.append_column(0)
                self.meter.spend(solving_cost(first))
        return 0

    cdef int append_panel(self, int width) except -1 nogil:
        """Add so many columns by a step of the blocked Cholesky factorisation.

        With 1 for the old columns and 2 for the new, R₁₂ = R₁₁⁻ᵀH₁₂, and R₂₂ is the factor of the Schur
        complement H₂₂ + μI − R₁₂ᵀR₁₂.
        """
        cdef Py_ssize_t i, position
        cdef int first = self.count
        cdef int stride = self.stride
        cdef double one = 1, minus_one = -1
        cdef const double* row
        cdef double* R12 = self.factor + first
        cdef double* R22 = self.factor + first * self.stride + first
        for i in range(first + width):
            row = self.q.gram + self.free[i] * self.q.stride
            for position in range(max(i, first), first + width):
                self.factor[i * self.stride + position] = row[self.free[position]]
        # BLAS reads matrices by columns, so it sees the transpose of each, and R as lower triangular.
        dtrsm(b"R", b"L", b"T", b"N", &width, &first, &one, self.factor, &stride, R12, &stride)
        dsyrk(b"L", b"N", &width, &first, &minus_one, R12, &stride, &one, R22, &stride)
        for position in range(first, first + width):
            for i in range(first, position + 1):
                self.step[i] = self.factor[i * self.stride + position]
            self.append_column(first)
        cdef double arithmetic = factoring_cost(first + width) - factoring_cost(first)
        return self.meter.spend(arithmetic + 2 * solving_cost(first))

    cdef void append_column(self, Py_ssize_t first) noexcept nogil:
        """Add the next column to the factor, whose rows before `first` have their entries of it already.

        From position `first` on, `step` holds the new column of H, less what those rows account for.
        """
        cdef Py_ssize_t i
        cdef Py_ssize_t position = self.count
        cdef Py_ssize_t j = self.free[position]
        cdef double* column = self.step
        solve_transposed(self, column, first, position)
        for i in range(first, position):
            self.factor[i * self.stride + position] = column[i]
        cdef double above_pivot = dot(column + first, column + first, position - first)
        cdef double square = column[position] + self.ridge - above_pivot  # Rounding can make it negative.
        cdef double diagonal = self.q.gram[j * self.q.stride + j] + self.ridge
        cdef double pivot = sqrt(fabs(square) + PIVOT_SHIFT * diagonal + TINY)
        self.factor[position * self.stride + position] = pivot
        self.inverse_pivots[position] = 1 / pivot
        self.half_solved[position] = 0
        self.count += 1

    cdef int remove(self, Py_ssize_t position) except -1 nogil:
        """Fix the coefficient at this position, and delete its column of the factor.

        That leaves an upper Hessenberg matrix, which Givens rotations make triangular again. The same
        rotations keep `half_solved` valid for the remaining coefficients.
        """
        cdef Py_ssize_t i, j, start
        cdef Py_ssize_t count = self.count - 1
        cdef double cosine, sine, above
        cdef double* upper
        cdef double* lower
        self.set_fixed(self.free[position])
        if position < count:
            for i in range(count + 1):
                start = max(position, i - 1)
                upper = self.factor + i * self.stride + start
                memmove(upper, upper + 1, (count - start) * sizeof(double))
        for i in range(position, count):
            self.free[i] = self.free[i + 1]
            upper = self.factor + i * self.stride
            lower = upper + self.stride
            self.inverse_pivots[i] = 1 / sqrt(upper[i] * upper[i] + lower[i] * lower[i])
            cosine = upper[i] * self.inverse_pivots[i]
            sine = lower[i] * self.inverse_pivots[i]
            for j in range(i, count):
                above = upper[j]
                upper[j] = cosine * above + sine * lower[j]
                lower[j] = cosine * lower[j] - sine * above
            above = self.half_solved[i]
            self.half_solved[i] = cosine * above + sine * self.half_solved[i + 1]
            self.half_solved[i + 1] = cosine * self.half_solved[i + 1] - sine * above
        self.count = count
        return self.meter.spend(removal_cost(count, position))

    cdef void forward_substitute(self, double* v, Py_ssize_t first) noexcept nogil:
        """Replace v by R⁻ᵀv. The entries of v before `first` are taken to be zero."""
        cdef Py_ssize_t position
        for position in range(first):
            v[position] = 0
        solve_transposed(self, v, first, self.count)

    cdef void back_substitute(self, const double* v, double* out) noexcept nogil:
        """Set `out`, which may be v itself, to R⁻¹v. Two rows of R share each pass over `out`."""
        cdef Py_ssize_t i
        cdef Py_ssize_t row = self.count - 1
        cdef const double* upper
        cdef const double* lower
        cdef double above, below
        while row > 0:
            lower = self.factor + row * self.stride
            upper = lower - self.stride
            above = v[row - 1]
            below = v[row]
            for i in range(row + 1, self.count):
                above -= upper[i] * out[i]
                below -= lower[i] * out[i]
            out[row] = below * self.inverse_pivots[row]
            out[row - 1] = (above - upper[row] * out[row]) * self.inverse_pivots[row - 1]
            row -= 2
        if row == 0:
            out[0] = (v[0] - dot(self.factor + 1, out + 1, self.count - 1)) * self.inverse_pivots[0]


# The parts of an iteration. They are functions, since methods are called through a table and not inlined.

cdef inline bint is_fixed(const Quadratic* q, Py_ssize_t j) noexcept nogil:
    """Return whether coefficient j lies at a bound or at a kink."""
    return q.x[j] == q.lower[j] or q.x[j] == q.upper[j] or (q.x[j] == 0 and q.l1_strength[j] > 0)


cdef inline double free_derivative(ActiveSet method, Py_ssize_t j) noexcept nogil:
    """Return r_j, the objective's derivative in a free coefficient."""
    return method.q.gradient[j] + method.q.ridge * method.q.x[j] + method.pieces[j].slope


cdef inline bint is_dependent(ActiveSet method, Py_ssize_t position) noexcept nogil:
    """Return whether the pivot at this position is little more than the shift that was added to it."""
    cdef double scale = method.scale[method.free[position]]
    return method.inverse_pivots[position] * sqrt(DEPENDENT_SHIFTS * PIVOT_SHIFT) > scale


cdef inline bint are_free_stationary(ActiveSet method, Accuracy accuracy) noexcept nogil:
    """Return whether r_F is zero, to the given accuracy."""
    cdef Py_ssize_t position, j
    cdef double excess
    cdef bint holds = True
    for position in range(method.count):
        j = method.free[position]
        excess = fabs(free_derivative(method, j)) - accuracy.relative * method.q.l1_strength[j]
        holds &= excess * method.scale[j] <= accuracy.noise
    return holds


cdef inline double measure_violations(ActiveSet method, Accuracy accuracy) noexcept nogil:
    """Set `violation`, and return its largest entry. A free coefficient gets zero, by its infinite slopes."""
    cdef Py_ssize_t j
    cdef double derivative, excess
    cdef Quadratic q = method.q
    cdef double* violation = method.violation
    cdef const double* slope_up = method.slope_up
    cdef const double* slope_down = method.slope_down
    cdef const double* scale = method.scale
    for j in range(q.size):
        derivative = q.gradient[j] + q.ridge * q.x[j]
        excess = max(derivative - slope_down[j], -derivative - slope_up[j])
        excess -= accuracy.relative * q.l1_strength[j]
        violation[j] = max(excess, 0.0) * scale[j]
    return largest(violation, q.size)


cdef inline Py_ssize_t free_violators(ActiveSet method, double worst, double noise) noexcept nogil:
    """Carry out step 2, given the largest violation. Return the new length of the list `free`.

    The violators are freed in the order of their numbers, up to a quota. The worst is freed in any case, and
    is put first, so that it is never the one dropped as dependent.
    """
    cdef Py_ssize_t first = method.count
    cdef Py_ssize_t end = first
    cdef Py_ssize_t size = method.q.size
    cdef Py_ssize_t quota = method.count // FREEING_RATIO
    cdef const double* violation = method.violation
    cdef bint is_worst
    cdef bint seeks_worst = worst < INFINITY
    cdef double threshold = max(worst * (FREEING_THRESHOLD if quota else JUST_BELOW_ONE), noise)
    cdef Py_ssize_t j = next_above(violation, 0, size, threshold)
    while j < size and (quota > 0 or seeks_worst):
        is_worst = seeks_worst and violation[j] == worst
        if quota > 0 or is_worst:
            method.set_free(j, -method.q.gradient[j])
            method.free[end] = j
            if is_worst:
                method.free[end] = method.free[first]
                method.free[first] = j
                seeks_worst = False
            end += 1
            quota -= 1
        if quota <= 0:
            if not seeks_worst:
                break
            threshold = max(threshold, worst * JUST_BELOW_ONE)
        j = next_above(violation, j + 1, size, threshold)
    return end


cdef inline Py_ssize_t next_above(
    const double* v, Py_ssize_t j, Py_ssize_t size, double threshold
) noexcept nogil:
    """Return the first index from j on at which v exceeds the threshold, or `size` if there is none."""
    cdef Py_ssize_t i, above
    while j + SCAN_WIDTH <= size:  # Counting is vectorised, and searching is not.
        above = 0
        for i in range(j, j + SCAN_WIDTH):
            above += 1 if v[i] > threshold else 0
        if above:
            break
        j += SCAN_WIDTH
    while j < size and not v[j] > threshold:
        j += 1
    return j


cdef inline Py_ssize_t bisect(const Py_ssize_t* rising, Py_ssize_t size, Py_ssize_t value) noexcept nogil:
    """Return the first index at which a sorted array is at least `value`, or `size` if there is none."""
    cdef Py_ssize_t middle
    cdef Py_ssize_t low = 0
    cdef Py_ssize_t high = size
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline double removal_cost(Py_ssize_t order, Py_ssize_t position) noexcept nogil:
    """Estimate the nanoseconds to delete the column at this position from a factor of this order."""
    return SOLVES_PER_REMOVAL * solving_cost(order) * (order - position) / max(order, 1)


cdef inline void solve_transposed(
    ActiveSet method, double* v, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Solve in place with the transpose of R[first:last, first:last]. Two rows share each pass over v."""
    cdef Py_ssize_t i, row
    cdef const double* upper
    cdef const double* lower
    cdef double above, below
    for row in range(first, last - 1, 2):
        upper = method.factor + row * method.stride
        lower = upper + method.stride
        above = v[row] * method.inverse_pivots[row]
        below = (v[row + 1] - above * upper[row + 1]) * method.inverse_pivots[row + 1]
        v[row] = above
        v[row + 1] = below
        for i in range(row + 2, last):
            v[i] -= above * upper[i] + below * lower[i]
    if (last - first) % 2:
        v[last - 1] *= method.inverse_pivots[last - 1]
