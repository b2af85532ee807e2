# build: exact
"""`Columns` for a tall sparse matrix of short rows, such as the dummies of a few factors, stored by rows.

Each column of such a matrix is spread over all the rows, so a pass by columns reads the prediction from
memory many times. A pass by rows reads it once, in order, and the coefficients stay in the first-level cache.

The matrix is held as A = S·diag(scales). If the entries within each column are equal, as those of dummies
are, S has only zeros and ones, and a pass reads only its column indices, at two bytes each. Otherwise S is A.

Every product reads the whole matrix. One pass gives the Gram matrix of all the columns, which is kept until
the weights change, so a column that joins the working set later costs nothing.
"""

from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t, uint16_t
from libc.string cimport memset

from .columns cimport Chosen, Columns, GramRows
from .common cimport index, require
from .level_one cimport fill, total
from .resources cimport Meter

# Costs in nanoseconds, from counts of the loads and stores at 3 GHz.
cdef double PER_ROW = 1.5  # For a row in a product with a vector.
cdef double PER_INDEX = 0.4  # For the column index of an entry in such a product.
cdef double PER_VALUE = 0.4  # For its value, if S has values.
cdef double PER_PAIR = 0.7  # For a pair of entries in one row, in the whole Gram matrix.
cdef double PER_CLEARED_ENTRY = 0.2  # For setting an entry of that matrix to zero.
cdef double PER_GRAM_ENTRY = 1.5  # For copying an entry out of it.


cdef class SparseRows(Columns):
    """A matrix of at most 65,535 columns. It is zero until `load` is called."""

    # S in compressed sparse rows: row i has the entries starts[i] … starts[i + 1] − 1.
    cdef int64_t* starts
    cdef uint16_t* indices  # The column of each entry.
    cdef const double* values  # NULL if every entry of S is 1.
    cdef double* scales  # By column. They are ones if S has values.
    cdef double* scratch  # By column.
    cdef double pairs  # The number of unordered pairs of entries in one row, each entry with itself included.

    # The cache, for the weights W to which `cached_weights` points. That is NULL if the cache is empty.
    cdef const double* cached_weights
    cdef double* gram  # Off the diagonal, SᵀWS is the sum of this matrix and its transpose.
    cdef double* sums  # Sᵀw
    cdef double total_weight
    cdef double uncharged_work  # Work on the cache that no meter has counted yet.

    def __init__(self, Py_ssize_t rows, Py_ssize_t width):
        require(0 < rows < 2**31 and 0 < width < 2**16, "rows within 32 bits, and columns within 16")
        self.rows = rows
        self.width = width
        self.is_in_place = True
        self.has_whole_gram = True
        self.scales = self.doubles(NULL, 3 * width)
        self.scratch = self.scales + width
        self.sums = self.scratch + width
        self.starts = <int64_t*> self.zeros((rows + 2) * sizeof(int64_t))  # `load_csc` needs a spare one.
        fill(self.scales, width, 1)

    def load(
        self,
        const index[::1] starts not None,
        const index[::1] indices not None,
        const double[::1] values not None,
        bint by_rows,
    ):
        """Take the arrays of a CSR matrix if `by_rows`, or else of a CSC one. No entry may be duplicated."""
        cdef Py_ssize_t i, length
        cdef Py_ssize_t faults = 0
        cdef Py_ssize_t pairs = 0
        cdef Py_ssize_t lines = self.rows if by_rows else self.width
        cdef size_t line_length = self.width if by_rows else self.rows
        require(self.indices == NULL and starts.shape[0] == lines + 1, "one matrix, and a pointer a line")
        for i in range(lines):
            faults += starts[i] > starts[i + 1]
        require(not faults and starts[0] == 0, "pointers that rise from zero")
        cdef Py_ssize_t count = starts[lines]
        require(0 < count <= min(values.shape[0], indices.shape[0]), "an entry for each pointer")
        for i in range(count):  # As an unsigned number, a negative index is too large.
            faults |= <size_t> indices[i] >= line_length
        require(not faults, "indices within the matrix")
        self._arrays = values
        self.indices = <uint16_t*> self.resized(NULL, count * sizeof(uint16_t))
        with nogil:
            if by_rows:
                load_csr(self, &starts[0], &indices[0], &values[0])
            else:
                load_csc(self, &starts[0], &indices[0], &values[0])
            for i in range(self.rows):
                length = self.starts[i + 1] - self.starts[i]
                pairs += length * (length + 1) // 2
        self.pairs = pairs
        cdef double per_entry = PER_INDEX if self.values == NULL else PER_INDEX + PER_VALUE
        self.whole_cost = PER_ROW * self.rows + per_entry * count

    cdef void combine(self, Chosen chosen, const double* factors, double* out) noexcept nogil:
        cdef Py_ssize_t i, entry, end
        cdef Py_ssize_t start = 0
        cdef const uint16_t* indices = self.indices
        cdef const double* values = self.values
        cdef double* x = self.scratch  # The vector with Sx = C·factors.
        cdef double row_sum
        fill(x, self.width, 0)
        for i in range(chosen.count):
            x[chosen.columns[i]] += factors[i] * self.scales[chosen.columns[i]]
        for i in range(self.rows):
            end = self.starts[i + 1]
            row_sum = 0
            if values == NULL:
                for entry in range(start, end):
                    row_sum += x[indices[entry]]
            else:
                for entry in range(start, end):
                    row_sum += values[entry] * x[indices[entry]]
            out[i] += row_sum
            start = end

    cdef void correlate(self, Chosen chosen, const double* v, double* out) noexcept nogil:
        cdef Py_ssize_t i
        self.correlate_all(v, 1, self.scratch)
        for i in range(chosen.count):
            out[i] = self.scratch[chosen.columns[i]]

    cdef void correlate_all(self, const double* v, Py_ssize_t classes, double* out) noexcept nogil:
        cdef Py_ssize_t i, k, entry, start, end
        cdef const uint16_t* indices = self.indices
        cdef const double* values = self.values
        cdef double* sums
        cdef double factor
        for k in range(classes):
            sums = out + k * self.width
            fill(sums, self.width, 0)
            start = 0
            for i in range(self.rows):
                end = self.starts[i + 1]
                factor = v[k * self.rows + i]
                if values == NULL:
                    for entry in range(start, end):
                        sums[indices[entry]] += factor
                else:
                    for entry in range(start, end):
                        sums[indices[entry]] += values[entry] * factor
                start = end
            for i in range(self.width):
                sums[i] *= self.scales[i]

    cdef void forget(self) noexcept nogil:
        self.cached_weights = NULL

    cdef int update_cache(self, const double* weights) except -1 nogil:
        """Form SᵀWS as a sum of the rows' outer products, and Sᵀw, unless they are cached for these weights.

        Each pair of entries in a row is visited once. Its product goes to either triangle of `gram`, since
        the entries of a row may be in any order.
        """
        cdef Py_ssize_t i, entry, other, end
        cdef Py_ssize_t start = 0
        cdef Py_ssize_t width = self.width
        cdef const uint16_t* indices = self.indices
        cdef const double* values = self.values
        cdef double* gram_row
        cdef double factor
        if weights == self.cached_weights:
            return 0
        if self.gram == NULL:
            self.gram = self.doubles(NULL, width * width)
        memset(self.gram, 0, width * width * sizeof(double))
        fill(self.sums, width, 0)
        for i in range(self.rows):
            end = self.starts[i + 1]
            if values == NULL:
                factor = weights[i]
                for entry in range(start, end):
                    gram_row = self.gram + indices[entry] * width
                    for other in range(start, entry + 1):
                        gram_row[indices[other]] += factor
            else:
                for entry in range(start, end):
                    gram_row = self.gram + indices[entry] * width
                    factor = weights[i] * values[entry]
                    self.sums[indices[entry]] += factor
                    for other in range(start, entry + 1):
                        gram_row[indices[other]] += factor * values[other]
            start = end
        if values == NULL:  # Zeros and ones are their own squares, so the sums are on the diagonal.
            for i in range(width):
                self.sums[i] = self.gram[i * width + i]
        self.total_weight = total(weights, self.rows)
        self.cached_weights = weights
        self.uncharged_work += self.cache_cost()
        return 0

    cdef int moments(
        self, Chosen chosen, const double* weights, double* sums, double* squares
    ) except -1 nogil:
        cdef Py_ssize_t i, column
        self.update_cache(weights)
        for i in range(chosen.count):
            column = chosen.columns[i]
            sums[i] = self.scales[column] * self.sums[column]
            squares[i] = self.scales[column] * self.scales[column] * self.gram[column * (self.width + 1)]
        return 0

    cdef int form_gram(self, GramRows* task, Meter meter) except -1 nogil:
        """Copy the entries of CᵀWC from the cache, and subtract (Σ weights)·means·meansᵀ."""
        cdef Py_ssize_t position, other, i, j
        cdef Py_ssize_t count = task.chosen.count
        cdef Py_ssize_t width = self.width
        cdef double product
        self.update_cache(task.weights)
        for position in range(task.first, count):
            i = task.chosen.columns[position]
            for other in range(position + 1):
                j = task.chosen.columns[other]
                product = self.gram[i * width + j] + (self.gram[j * width + i] if i != j else 0)
                task.gram[position * task.stride + other] = (
                    self.scales[i] * self.scales[j] * product
                    - self.total_weight * task.means[position] * task.means[other]
                )
        task.is_rough = False
        cdef double work = self.uncharged_work + PER_GRAM_ENTRY * (count - task.first) * count
        self.uncharged_work = 0
        return meter.spend(work)

    cdef double cache_cost(self) noexcept nogil:
        """Estimate the cost of filling the cache."""
        return self.whole_cost + PER_PAIR * self.pairs + PER_CLEARED_ENTRY * self.width * self.width

    cdef double pass_cost(self, Chosen chosen) noexcept nogil:
        return self.whole_cost

    cdef double moments_cost(self, Chosen chosen) noexcept nogil:
        """The moments are read from the cache, whose cost is counted with the Gram matrix."""
        return chosen.count

    cdef double gram_cost(self, Chosen chosen, Py_ssize_t first) noexcept nogil:
        """A request from the first row on is taken to be for new weights, for which the cache is filled."""
        cdef double copying = PER_GRAM_ENTRY * (chosen.count - first) * chosen.count
        if first > 0 and self.cached_weights != NULL:
            return copying
        return copying + self.cache_cost()


cdef void load_csr(
    SparseRows matrix, const index* starts, const index* indices, const double* values
) noexcept nogil:
    """Copy the pattern of a CSR matrix. Its values are read in place, if they are needed."""
    cdef Py_ssize_t i
    cdef double* scales = matrix.scales
    for i in range(matrix.rows + 1):
        matrix.starts[i] = starts[i]
    for i in range(starts[matrix.rows]):
        matrix.indices[i] = <uint16_t> indices[i]

    # A column's scale is NaN until its first entry is seen. Any different entry means that S needs values.
    fill(scales, matrix.width, NAN)
    for i in range(starts[matrix.rows]):
        if scales[indices[i]] != values[i]:
            if not isnan(scales[indices[i]]):
                matrix.values = values
                break
            scales[indices[i]] = values[i]
    for i in range(matrix.width):
        if matrix.values != NULL or isnan(scales[i]):
            scales[i] = 1


cdef int load_csc(
    SparseRows matrix, const index* starts, const index* indices, const double* values
) except -1 nogil:
    """Transpose a CSC matrix by a counting sort."""
    cdef Py_ssize_t i, column, slot
    cdef Py_ssize_t count = starts[matrix.width]
    # ends[i] moves from the start of row i to its end. That is the start of the next row,
    # matrix.starts[i + 1].
    cdef int64_t* ends = matrix.starts + 1
    cdef double* copies = NULL
    cdef bint needs_values = False
    for column in range(matrix.width):
        for i in range(starts[column] + 1, starts[column + 1]):
            needs_values |= values[i] != values[i - 1]
        if starts[column] < starts[column + 1]:
            matrix.scales[column] = values[starts[column]]
    if needs_values:
        fill(matrix.scales, matrix.width, 1)
        copies = matrix.doubles(NULL, count)
        matrix.values = copies

    for i in range(count):
        ends[indices[i] + 1] += 1
    for i in range(matrix.rows):
        ends[i + 1] += ends[i]
    for column in range(matrix.width):
        for i in range(starts[column], starts[column + 1]):
            slot = ends[indices[i]]
            ends[indices[i]] = slot + 1
            matrix.indices[slot] = <uint16_t> column
            if needs_values:
                copies[slot] = values[i]
    return 0
