# build: exact
"""Dual coordinate descent for a loss of two straight pieces with a ridge (Hsieh et al., 2008).

The loss of row i has the slope left_i up to y_i, and right_i beyond. Its dual u_i lies between the two, and
x = −Aᵀu/ridge. The rows come in random order, and with z_i = ⟨a_i, x⟩ + b:

    u_i ← clip(u_i + ω(z_i − y_i)/(‖a_i‖²/ridge + ρ), left_i, right_i)

An intercept b asks that Σu = 0, which the method of multipliers enforces with the weight ρ: b moves by −ρ
times each change of u, and by −ρ Σu after each pass. A row that presses on its bound by more than any row's
violation in the pass before is left out, until all are taken up again.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint64_t

from .common cimport clip, require
from .resources cimport Meter, Owner

cdef extern from "prefetch.h":
    void prefetch(const void* address) nogil

# Both were measured on word counts.
cdef double RELAXATION = 1.5
cdef double FALL_BETWEEN_WHOLE_PASSES = 100  # Rows that were left out too early show only in a whole pass.
cdef double PER_ENTRY = 1.0, PER_ROW = 25  # Nanoseconds.

cdef struct Row:
    int64_t start
    int32_t length, number
    double y, left, right
    double u, step


cdef class DualCoordinates(Owner):
    """Args:
    values, indices, starts: The matrix in CSR form.
    pieces: The rows y, left and right.
    rho: Zero if there is no intercept.
    x: Zeros, which it updates in place.
    """

    cdef const double* values
    cdef const int32_t* indices
    cdef double* x
    cdef object _arrays  # Keeps those alive.
    cdef Row* rows  # The active ones first.
    cdef Py_ssize_t count, active
    cdef double ridge, rho, imbalance
    cdef double violation  # The largest in the last pass.
    cdef double dual_objective
    cdef double wanted  # The slack of the active rows at which all are taken up again.
    cdef double work_when_whole
    cdef uint64_t seed
    cdef readonly double intercept
    cdef readonly Meter meter

    def __init__(
        self,
        const double[::1] values not None,
        const int32_t[::1] indices not None,
        const int64_t[::1] starts not None,
        const double[:, ::1] pieces not None,
        double ridge,
        double rho,
        double[::1] x not None,
    ):
        cdef Py_ssize_t i, entry, faults = 0
        cdef double squares
        self.count = self.active = starts.shape[0] - 1
        require(0 < self.count < 2**31 and 0 < x.shape[0] < 2**31, "rows and columns that 32 bits can count")
        require(pieces.shape[0] == 3 and pieces.shape[1] == self.count, "a loss for each row")
        require(ridge > 0 and rho >= 0, "a ridge")
        for i in range(self.count):
            faults += not 0 <= starts[i + 1] - starts[i] <= x.shape[0]
        require(not faults and starts[0] == 0, "row pointers that rise from zero")
        require(0 < starts[self.count] <= min(values.shape[0], indices.shape[0]), "an entry for each pointer")
        for entry in range(starts[self.count]):
            faults += <unsigned int> indices[entry] >= <unsigned int> x.shape[0]
        require(not faults, "column indices within the matrix")
        self._arrays = values, indices, x
        self.values = &values[0]
        self.indices = &indices[0]
        self.x = &x[0]
        self.ridge = ridge
        self.rho = rho
        self.violation = INFINITY
        self.meter = Meter()
        self.rows = <Row*> self.resized(NULL, self.count * sizeof(Row))
        for i in range(self.count):
            squares = 0
            for entry in range(starts[i], starts[i + 1]):
                squares += values[entry] * values[entry]
            self.rows[i] = Row(
                starts[i], starts[i + 1] - starts[i], i, pieces[0, i], pieces[1, i], pieces[2, i], 0,
                1 / max(squares / ridge + rho, 1e-200),
            )

    def descend(self, double tol, double most_work):
        """Until a pass over all rows promises a relative gap of `tol`, or the work is done."""
        cdef double slack, last_work = self.meter.work + most_work
        cdef bint is_whole
        with nogil:
            while self.meter.work < last_work:
                is_whole = self.active == self.count
                slack = self.take_pass()
                if is_whole:
                    self.work_when_whole = self.meter.work
                    if slack <= tol * self.dual_objective:
                        break
                    self.wanted = max(0.7 * tol * self.dual_objective, slack / FALL_BETWEEN_WHOLE_PASSES)
                elif slack <= self.wanted or self.meter.work > 3 * self.work_when_whole:
                    self.active = self.count

    def read_dual(self, double[::1] u not None):
        cdef Py_ssize_t i
        require(u.shape[0] == self.count, "a place for each row")
        for i in range(self.count):
            u[self.rows[i].number] = self.rows[i].u

    cdef double take_pass(self) except? -1 nogil:
        """Returns the sum of the rows' Fenchel-Young slacks, each as it was when its turn came."""
        cdef Py_ssize_t i = 0, j, entries = 0, visited = self.active
        cdef Row* row
        cdef const double* values
        cdef const int32_t* columns
        cdef double* x = self.x
        cdef double residual, new, change, end, slack = 0, violation = 0, per_ridge = 1 / self.ridge
        self.shuffle()
        while i < self.active:
            row = self.rows + min(i + 2, self.active - 1)
            for j in range(0, min(row.length, 64), 8):
                prefetch(self.values + row.start + j)
                prefetch(self.indices + row.start + j)
            row = self.rows + i
            values = self.values + row.start
            columns = self.indices + row.start
            residual = sparse_dot(values, columns, row.length, x) + self.intercept - row.y
            entries += row.length
            end = row.right if residual > 0 else row.left
            if row.u == end:
                if fabs(residual) > self.violation or row.left == row.right:
                    self.active -= 1
                    row[0], self.rows[self.active] = self.rows[self.active], row[0]
                else:
                    i += 1
                continue
            slack += (end - row.u) * residual
            violation = max(violation, fabs(residual))
            new = clip(row.u + RELAXATION * row.step * residual, row.left, row.right)
            change = new - row.u
            row.u = new
            self.dual_objective += change * (
                residual - self.intercept - change * (1 / row.step - self.rho) / 2
            )
            self.imbalance += change
            self.intercept -= self.rho * change
            change *= per_ridge
            for j in range(row.length):
                x[columns[j]] -= change * values[j]
            i += 1
        self.intercept -= self.rho * self.imbalance
        self.violation = violation
        self.meter.spend(PER_ENTRY * entries + PER_ROW * visited + 50)
        return slack + (fabs(self.imbalance) * (1 + fabs(self.intercept)) if self.rho else 0)

    cdef void shuffle(self) noexcept nogil:
        """Fisher and Yates's, by a linear congruential generator with Knuth's constants."""
        cdef Py_ssize_t i, other
        for i in range(self.active - 1, 0, -1):
            self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
            other = ((self.seed >> 32) * <uint64_t> (i + 1)) >> 32
            self.rows[i], self.rows[other] = self.rows[other], self.rows[i]


cdef inline double sparse_dot(
    const double* values, const int32_t* columns, Py_ssize_t length, const double* x
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double even = 0, odd = values[length - 1] * x[columns[length - 1]] if length % 2 else 0
    for j in range(length // 2):
        even += values[2 * j] * x[columns[2 * j]]
        odd += values[2 * j + 1] * x[columns[2 * j + 1]]
    return even + odd
