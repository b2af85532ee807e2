# build: exact
"""Products with chosen columns of a matrix: the interface, and its form for a sparse matrix.

Costs are estimates in nanoseconds on one core. They only choose between routes to the same answer.
Sums over sparse columns are kept as written: reordered, they become vector gathers, which are slower.
"""

from libc.string cimport memset

from .common cimport require

# Measured on the word counts of the benchmarks.
cdef double PER_ENTRY = 0.7
cdef double PER_COLUMN = 8
cdef double PER_PAIR = 0.9  # Of entries in one row.
cdef double PASSES_TO_TRANSPOSE = 5


cdef class Columns(Owner):
    cdef int hold(self, Chosen chosen) except -1 nogil:
        """Make these columns ready for the other methods, in place of those held so far."""
        return 0

    cdef void combine(self, Chosen chosen, const double* factors, double* out) noexcept nogil:
        """Add C·factors to `out`."""

    cdef void correlate(self, Chosen chosen, const double* v, double* out) noexcept nogil:
        """out = Cᵀv."""

    cdef void correlate_three(self, Chosen chosen, const double** vs, double** outs) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(3):
            self.correlate(chosen, vs[i], outs[i])

    cdef void correlate_all(self, const double* v, Py_ssize_t classes, double* out) noexcept nogil:
        """out = Aᵀv for the whole matrix. Both hold one class after the other."""

    cdef int moments(self, Chosen chosen, const double* weights, double* sums, double* squares) except -1 nogil:
        """The weighted sums of each column's entries, and of their squares."""
        return 0

    cdef int form_gram(self, GramRows* task, Meter meter) except -1 nogil:
        return 0

    cdef double pass_cost(self, Chosen chosen) noexcept nogil:
        """Of `combine` or `correlate`."""
        return 0

    cdef double gram_cost(self, Chosen chosen, Py_ssize_t first) noexcept nogil:
        return 0


cdef inline double column_dot(SparseColumns matrix, Py_ssize_t column, const double* v) noexcept nogil:
    cdef int64_t entry = matrix.starts[column], last = matrix.starts[column + 1]
    cdef const double* values = matrix.values
    cdef const int32_t* rows = matrix.indices
    cdef double a = 0, b = 0, c = 0, d = 0
    while entry + 3 < last:
        a += values[entry] * v[rows[entry]]
        b += values[entry + 1] * v[rows[entry + 1]]
        c += values[entry + 2] * v[rows[entry + 2]]
        d += values[entry + 3] * v[rows[entry + 3]]
        entry += 4
    while entry < last:
        a += values[entry] * v[rows[entry]]
        entry += 1
    return (a + b) + (c + d)


cdef class SparseColumns(Columns):
    """The three arrays of a CSC matrix without duplicate entries, which are read in place."""

    def __init__(
        self,
        Py_ssize_t rows,
        const double[::1] values not None,
        const int32_t[::1] indices not None,
        const int64_t[::1] starts not None,
    ):
        cdef Py_ssize_t i, faults = 0
        self.rows = rows
        self.width = starts.shape[0] - 1
        require(0 < rows < 2**31 and 0 < self.width < 2**31, "rows and columns that 32 bits can count")
        for i in range(self.width):
            faults += starts[i] > starts[i + 1]
        require(not faults and starts[0] == 0, "column pointers that rise from zero")
        require(starts[self.width] <= min(values.shape[0], indices.shape[0]), "an entry for each pointer")
        self._arrays = values, indices, starts
        self.starts = &starts[0]
        if starts[self.width]:
            self.values = &values[0]
            self.indices = &indices[0]
        for i in range(starts[self.width]):
            faults += <unsigned int> self.indices[i] >= <unsigned int> rows
        require(not faults, "row indices within the matrix")
        self.is_sparse = self.reads_any = True
        self.whole_cost = PER_ENTRY * starts[self.width] + PER_COLUMN * self.width

    cdef double entries(self, Chosen chosen) noexcept nogil:
        cdef Py_ssize_t i, total = 0
        for i in range(chosen.count):
            total += self.starts[chosen.columns[i] + 1] - self.starts[chosen.columns[i]]
        return total

    cdef void combine(self, Chosen chosen, const double* factors, double* out) noexcept nogil:
        cdef Py_ssize_t i, entry
        cdef double factor
        for i in range(chosen.count):
            factor = factors[i]
            if factor:
                for entry in range(self.starts[chosen.columns[i]], self.starts[chosen.columns[i] + 1]):
                    out[self.indices[entry]] += factor * self.values[entry]

    cdef void correlate(self, Chosen chosen, const double* v, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(chosen.count):
            out[i] = column_dot(self, chosen.columns[i], v)

    cdef void correlate_all(self, const double* v, Py_ssize_t classes, double* out) noexcept nogil:
        cdef Py_ssize_t k, column
        for k in range(classes):
            for column in range(self.width):
                out[k * self.width + column] = column_dot(self, column, v + k * self.rows)

    cdef int moments(self, Chosen chosen, const double* weights, double* sums, double* squares) except -1 nogil:
        cdef Py_ssize_t i, entry
        cdef double term, total, square
        for i in range(chosen.count):
            total = square = 0
            for entry in range(self.starts[chosen.columns[i]], self.starts[chosen.columns[i] + 1]):
                term = weights[self.indices[entry]] * self.values[entry]
                total += term
                square += term * self.values[entry]
            sums[i] = total
            squares[i] = square
        return 0

    cdef int form_gram(self, GramRows* task, Meter meter) except -1 nogil:
        """Gustavson's product (1978): each column meets the earlier ones row by row, and then joins them."""
        cdef Py_ssize_t place, entry, row, other, at, column, entries = <Py_ssize_t> self.entries(task.chosen)
        cdef double factor, mass = 0
        cdef double* out
        self.row_ends = self.integers(self.row_ends, 2 * self.rows)
        self.row_places = <int32_t*> self.resized(self.row_places, entries * sizeof(int32_t))
        self.row_values = self.doubles(self.row_values, entries)
        cdef Py_ssize_t* ends = self.row_ends
        cdef Py_ssize_t* begins = self.row_ends + self.rows
        cdef int32_t* places = self.row_places
        cdef double* values = self.row_values
        memset(ends, 0, self.rows * sizeof(Py_ssize_t))
        for place in range(task.chosen.count):
            column = task.chosen.columns[place]
            for entry in range(self.starts[column], self.starts[column + 1]):
                ends[self.indices[entry]] += 1
        at = 0
        for row in range(self.rows):
            begins[row] = at
            at += ends[row]
            ends[row] = begins[row]
            mass += task.weights[row]
        for place in range(task.chosen.count):
            column = task.chosen.columns[place]
            for entry in range(self.starts[column], self.starts[column + 1]):
                row = self.indices[entry]
                places[ends[row]] = place
                values[ends[row]] = self.values[entry]
                ends[row] += 1
            if place < task.first:
                continue
            out = task.gram + place * task.stride
            factor = -mass * task.means[place]
            for other in range(place + 1):
                out[other] = factor * task.means[other]
            at = 0
            for entry in range(self.starts[column], self.starts[column + 1]):
                row = self.indices[entry]
                factor = task.weights[row] * self.values[entry]
                at += ends[row] - begins[row] + 4
                for other in range(begins[row], ends[row]):
                    out[places[other]] += factor * values[other]
            meter.spend(PER_PAIR * at + place)
        return meter.spend(PASSES_TO_TRANSPOSE * PER_ENTRY * entries + 2 * self.rows)

    cdef double pass_cost(self, Chosen chosen) noexcept nogil:
        return PER_ENTRY * self.entries(chosen) + PER_COLUMN * chosen.count

    cdef double gram_cost(self, Chosen chosen, Py_ssize_t first) noexcept nogil:
        """Rows differ in length, so the row of a typical entry is taken to be twice as long as the mean."""
        cdef double entries = self.entries(chosen), new = entries - self.entries(Chosen(chosen.columns, first))
        cdef double row = min(2 * entries / self.rows, chosen.count)
        cdef double pairs = new * (4 + row * (1 - 0.5 * new / max(entries, 1)))
        cdef double transposing = PASSES_TO_TRANSPOSE * PER_ENTRY * entries + 2 * self.rows
        return transposing + PER_PAIR * pairs + (chosen.count - first) * chosen.count
