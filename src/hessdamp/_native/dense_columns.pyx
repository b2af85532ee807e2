# build: avx2
"""Products with chosen columns of a dense matrix.

A matrix of doubles that is stored by columns is read where it is. Of any other, the chosen columns are
copied, until the copies would take too much memory. From then on every product reads the whole matrix.
"""

from cpython.mem cimport PyMem_RawFree
from libc.math cimport sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk, sgemm, ssyrk

from .columns cimport Chosen, Columns, GramRows
from .common cimport real, require
from .level_one cimport add_rows, fill
from .resources cimport Meter, reallocated

# Nanoseconds for each entry, measured on the dense cases of the benchmarks.
cdef double IN_CACHE = 0.08
cdef double FROM_MEMORY = 0.25
cdef double PER_BAND_ENTRY = 0.7  # Weighting it, and BLAS's packing.
cdef double PER_MULTIPLICATION = 0.025  # In a product of matrices.
cdef double CACHED_ENTRIES = 2**17  # A megabyte.
cdef Py_ssize_t BAND_ENTRIES = 2**17
cdef Py_ssize_t LEAST_BAND_HEIGHT = 256  # Below that, BLAS spends its time on storing the result.
cdef Py_ssize_t TILE = 16  # Rows that are transposed at a time.


cdef class DenseColumns(Columns):
    """Args:
    matrix: Contiguous in either order, in single or double precision.
    most_copies: The number of columns that may be copied.
    """

    cdef const double* doubles_
    cdef const float* floats
    cdef bint is_by_columns
    cdef Py_ssize_t most_copies
    cdef double** copies  # By column; NULL where there is none.
    cdef char* is_chosen  # By column; all false between calls.
    cdef Py_ssize_t* held
    cdef Py_ssize_t held_count
    cdef double** pointers  # By place among the chosen columns.
    cdef double* whole  # An entry for each column.
    cdef double* gathered
    cdef double* band
    cdef double* roots
    cdef float* rough_gram

    def __init__(self, matrix, Py_ssize_t most_copies):
        cdef const double[:, ::1] doubles
        cdef const float[:, ::1] floats
        require(matrix.ndim == 2 and 0 < min(matrix.shape) <= max(matrix.shape) < 2**31, "a matrix")
        self.rows, self.width = matrix.shape
        self.is_by_columns = matrix.flags.f_contiguous
        self._arrays = stored = matrix.T if self.is_by_columns else matrix
        if matrix.itemsize == 8:
            doubles = stored
            self.doubles_ = &doubles[0, 0]
        else:
            floats = stored
            self.floats = &floats[0, 0]
        self.most_copies = most_copies
        self.reads_any = self.is_by_columns and self.floats == NULL
        self.whole_cost = entry_cost(<double> self.rows * self.width) * self.rows * self.width
        if not self.reads_any:
            self.copies = <double**> self.zeros(self.width * sizeof(double*))
            self.is_chosen = <char*> self.zeros(self.width)

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.held_count):
            PyMem_RawFree(self.copies[self.held[i]])

    cdef int hold(self, Chosen chosen) except -1 nogil:
        cdef Py_ssize_t i, column, distinct = 0, kept = 0
        self.pointers = <double**> self.resized(self.pointers, chosen.count * sizeof(double*))
        if self.reads_any or self.is_in_place:
            return 0
        for i in range(chosen.count):
            distinct += not self.is_chosen[chosen.columns[i]]
            self.is_chosen[chosen.columns[i]] = True
        self.is_in_place = distinct > self.most_copies
        for i in range(self.held_count):
            column = self.held[i]
            if self.is_chosen[column] and not self.is_in_place:
                self.held[kept] = column
                kept += 1
            else:
                PyMem_RawFree(self.copies[column])
                self.copies[column] = NULL
        self.held_count = kept
        for i in range(chosen.count):
            self.is_chosen[chosen.columns[i]] = False
        if self.is_in_place:
            self.whole = self.doubles(NULL, self.width)
            return 0
        self.held = self.integers(self.held, distinct)
        for i in range(chosen.count):
            column = chosen.columns[i]
            if self.copies[column] == NULL:
                self.copies[column] = <double*> reallocated(NULL, self.rows * sizeof(double))
                self.pointers[self.held_count - kept] = self.copies[column]
                self.held[self.held_count] = column
                self.held_count += 1
        self.gather(Chosen(self.held + kept, self.held_count - kept), 0, self.rows)
        return 0

    cdef void gather(self, Chosen chosen, Py_ssize_t first_row, Py_ssize_t height) noexcept nogil:
        """Copy some rows of these columns to `pointers`."""
        if self.floats != NULL:
            gather_from(self, self.floats, chosen, first_row, height)
        else:
            gather_from(self, self.doubles_, chosen, first_row, height)

    cdef inline const double* column(self, Py_ssize_t column) noexcept nogil:
        return self.doubles_ + column * self.rows if self.reads_any else self.copies[column]

    cdef int view(self, Chosen chosen, Py_ssize_t first_row, Py_ssize_t height) except -1 nogil:
        """Make `pointers` show some rows of these columns."""
        cdef Py_ssize_t i
        if self.is_in_place:
            self.gathered = self.doubles(self.gathered, chosen.count * height)
            for i in range(chosen.count):
                self.pointers[i] = self.gathered + i * height
            self.gather(chosen, first_row, height)
        else:
            for i in range(chosen.count):
                self.pointers[i] = <double*> self.column(chosen.columns[i]) + first_row
        return 0

    cdef void combine(self, Chosen chosen, const double* factors, double* out) noexcept nogil:
        cdef Py_ssize_t i
        if not self.is_in_place:
            for i in range(chosen.count):
                self.pointers[i] = <double*> self.column(chosen.columns[i])
            add_rows(out, self.rows, <const double**> self.pointers, factors, chosen.count)
            return
        fill(self.whole, self.width, 0)
        for i in range(chosen.count):
            self.whole[chosen.columns[i]] = factors[i]
        self.multiply(self.whole, False, out)

    cdef void multiply(self, const double* v, bint transposed, double* out) noexcept nogil:
        """Add Av, or Aᵀv, to `out`."""
        cdef int lines = self.width if self.is_by_columns else self.rows
        cdef int length = self.rows if self.is_by_columns else self.width
        cdef int unit = 1
        cdef double one = 1
        cdef bint by_dots = transposed == self.is_by_columns
        cdef char* form = b"T" if by_dots else b"N"
        if self.floats == NULL:
            dgemv(
                form,
                &length,
                &lines,
                &one,
                <double*> self.doubles_,
                &length,
                <double*> v,
                &unit,
                &one,
                out,
                &unit,
            )
        elif by_dots:
            add_float_dots(self.floats, lines, length, v, out)
        else:
            add_float_lines(self.floats, lines, length, v, out)

    cdef void correlate(self, Chosen chosen, const double* v, double* out) noexcept nogil:
        """Four columns at a time. Where fewer are left, the last stands in for the rest."""
        cdef Py_ssize_t i, first, place, last = chosen.count - 1
        cdef const double* four[4]
        cdef double sums[4]
        if self.is_in_place:
            self.correlate_all(v, 1, self.whole)
            for i in range(chosen.count):
                out[i] = self.whole[chosen.columns[i]]
            return
        for first in range(0, chosen.count, 4):
            for i in range(4):
                four[i] = self.column(chosen.columns[min(first + i, last)])
            four_dots(four, v, self.rows, sums)
            for place in range(first, min(first + 4, chosen.count)):
                out[place] = sums[place - first]

    cdef void correlate_three(self, Chosen chosen, const double** vs, double** outs) noexcept nogil:
        cdef Py_ssize_t i, first, place, last = chosen.count - 1
        cdef const double* four[4]
        cdef double sums[12]
        if self.is_in_place:
            Columns.correlate_three(self, chosen, vs, outs)
            return
        for first in range(0, chosen.count, 4):
            for i in range(4):
                four[i] = self.column(chosen.columns[min(first + i, last)])
            twelve_dots(four, vs, self.rows, sums)
            for place in range(first, min(first + 4, chosen.count)):
                for i in range(3):
                    outs[i][place] = sums[4 * i + place - first]

    cdef void correlate_all(self, const double* v, Py_ssize_t classes, double* out) noexcept nogil:
        cdef Py_ssize_t k
        cdef int rows = self.rows, width = self.width, sides = classes
        cdef int length = rows if self.is_by_columns else width
        cdef double one = 1, zero = 0
        cdef char* form = b"T" if self.is_by_columns else b"N"
        if classes > 2 and self.floats == NULL:
            dgemm(
                form, b"N", &width, &sides, &rows, &one, <double*> self.doubles_, &length, <double*> v, &rows,
                &zero, out, &width,
            )
            return
        fill(out, classes * self.width, 0)
        for k in range(classes):
            self.multiply(v + k * self.rows, True, out + k * self.width)

    cdef Py_ssize_t band_height(self, Py_ssize_t count) noexcept nogil:
        """An odd number of cache lines, as in `stride_for`."""
        return min(max(BAND_ENTRIES // max(count, 1), LEAST_BAND_HEIGHT) // 32 * 32 + 16, self.rows)

    cdef int moments(
        self, Chosen chosen, const double* weights, double* sums, double* squares
    ) except -1 nogil:
        cdef Py_ssize_t i, row, height, first_row = 0
        cdef double term, total, square
        cdef const double* column
        fill(sums, chosen.count, 0)
        fill(squares, chosen.count, 0)
        while first_row < self.rows:
            height = (
                min(self.band_height(chosen.count), self.rows - first_row) if self.is_in_place else self.rows
            )
            self.view(chosen, first_row, height)
            for i in range(chosen.count):
                column = self.pointers[i]
                total = square = 0
                for row in range(height):
                    term = weights[first_row + row] * column[row]
                    total += term
                    square += term * column[row]
                sums[i] += total
                squares[i] += square
            first_row += height
        return 0

    cdef int form_gram(self, GramRows* task, Meter meter) except -1 nogil:
        """A band of rows at a time is centred and weighted, and goes to BLAS."""
        cdef Py_ssize_t i, j, count = task.chosen.count, new = count - task.first, first_row = 0
        cdef Py_ssize_t height = self.band_height(count)
        cdef double cost = self.gram_cost(task.chosen, task.first) * height / self.rows
        self.band = self.doubles(self.band, count * height)
        self.roots = self.doubles(self.roots, height)
        if task.is_rough:
            self.rough_gram = <float*> self.resized(self.rough_gram, new * count * sizeof(float))
        for i in range(task.first, count):
            fill(task.gram + i * task.stride, count, 0)
        while first_row < self.rows:
            height = min(height, self.rows - first_row)
            self.view(task.chosen, first_row, height)
            for i in range(height):
                self.roots[i] = sqrt(task.weights[first_row + i])
            if task.is_rough:
                memset(self.rough_gram, 0, new * count * sizeof(float))
                add_band(self, task, <float*> self.band, height, self.rough_gram, count)
                for i in range(new):
                    for j in range(task.first + i + 1):
                        task.gram[(task.first + i) * task.stride + j] += self.rough_gram[i * count + j]
            else:
                add_band(self, task, self.band, height, task.gram + task.first * task.stride, task.stride)
            first_row += height
            meter.spend(cost)
        return 0

    cdef double pass_cost(self, Chosen chosen) noexcept nogil:
        cdef double entries = <double> chosen.count * self.rows
        return self.whole_cost if self.is_in_place else entry_cost(entries) * entries + 3 * chosen.count

    cdef double gram_cost(self, Chosen chosen, Py_ssize_t first) noexcept nogil:
        cdef double pairs = (chosen.count - first) * (chosen.count + first) / 2.0
        cdef double gathering = 2 * self.whole_cost if self.is_in_place else 0
        return (
            1000
            + gathering
            + self.rows * (PER_BAND_ENTRY * chosen.count + PER_MULTIPLICATION * pairs)
            + pairs
        )


cdef inline double entry_cost(double entries) noexcept nogil:
    return IN_CACHE if entries < CACHED_ENTRIES else FROM_MEMORY


cdef void gather_from(
    DenseColumns matrix, const real* entries, Chosen chosen, Py_ssize_t first_row, Py_ssize_t height
) noexcept nogil:
    cdef Py_ssize_t i, row, first = 0, width = matrix.width
    cdef const real* source
    cdef double* target
    if matrix.is_by_columns:
        for i in range(chosen.count):
            source = entries + chosen.columns[i] * matrix.rows + first_row
            target = matrix.pointers[i]
            for row in range(height):
                target[row] = source[row]
        return
    while first < height:
        for i in range(chosen.count):
            source = entries + first_row * width + chosen.columns[i]
            target = matrix.pointers[i]
            for row in range(first, min(first + TILE, height)):
                target[row] = source[row * width]
        first += TILE


cdef void add_band(
    DenseColumns matrix, GramRows* task, real* band, int height, real* out, int stride
) noexcept nogil:
    """Add the products of the rows in view to the new rows of the Gram matrix, which begin at `out`."""
    cdef Py_ssize_t i, row
    cdef int old = task.first, new = task.chosen.count - task.first
    cdef real one = 1
    cdef double mean
    cdef const double* column
    cdef const double* roots = matrix.roots
    cdef real* later = band + task.first * height
    for i in range(task.chosen.count):
        column = matrix.pointers[i]
        mean = task.means[i]
        for row in range(height):
            band[i * height + row] = <real> (roots[row] * (column[row] - mean))
    if real is float:
        ssyrk(b"U", b"T", &new, &height, &one, later, &height, &one, out + old, &stride)
        if old:
            sgemm(b"T", b"N", &old, &new, &height, &one, band, &height, later, &height, &one, out, &stride)
    else:
        dsyrk(b"U", b"T", &new, &height, &one, later, &height, &one, out + old, &stride)
        if old:
            dgemm(b"T", b"N", &old, &new, &height, &one, band, &height, later, &height, &one, out, &stride)


cdef void add_float_dots(
    const float* entries, Py_ssize_t lines, Py_ssize_t length, const double* v, double* out
) noexcept nogil:
    """BLAS has no product of floats with doubles."""
    cdef Py_ssize_t line, i, half = length // 2
    cdef double first, second
    for line in range(lines):
        first = entries[length - 1] * v[length - 1] if length % 2 else 0
        second = 0
        for i in range(half):
            first += entries[i] * v[i]
            second += entries[half + i] * v[half + i]
        out[line] += first + second
        entries += length


cdef void add_float_lines(
    const float* entries, Py_ssize_t lines, Py_ssize_t length, const double* v, double* out
) noexcept nogil:
    cdef Py_ssize_t line, i
    cdef double first, second
    cdef const float* other
    for line in range(0, lines, 2):
        other = entries + length if line + 1 < lines else entries
        first = v[line]
        second = v[line + 1] if line + 1 < lines else 0
        for i in range(length):
            out[i] += first * entries[i] + second * other[i]
        entries += 2 * length


cdef inline void four_dots(
    const double** columns, const double* v, Py_ssize_t size, double* sums
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a = 0, b = 0, c = 0, d = 0
    for i in range(size):
        a += columns[0][i] * v[i]
        b += columns[1][i] * v[i]
        c += columns[2][i] * v[i]
        d += columns[3][i] * v[i]
    sums[0], sums[1], sums[2], sums[3] = a, b, c, d


cdef inline void twelve_dots(
    const double** columns, const double** vs, Py_ssize_t size, double* sums
) noexcept nogil:
    """Of three vectors with four columns, which fills the sixteen registers of AVX2."""
    cdef Py_ssize_t i
    cdef double u, v, w, entry
    cdef double ua = 0, ub = 0, uc = 0, ud = 0, va = 0, vb = 0, vc = 0, vd = 0, wa = 0, wb = 0, wc = 0, wd = 0
    for i in range(size):
        u, v, w = vs[0][i], vs[1][i], vs[2][i]
        entry = columns[0][i]
        ua, va, wa = ua + u * entry, va + v * entry, wa + w * entry
        entry = columns[1][i]
        ub, vb, wb = ub + u * entry, vb + v * entry, wb + w * entry
        entry = columns[2][i]
        uc, vc, wc = uc + u * entry, vc + v * entry, wc + w * entry
        entry = columns[3][i]
        ud, vd, wd = ud + u * entry, vd + v * entry, wd + w * entry
    sums[0], sums[1], sums[2], sums[3] = ua, ub, uc, ud
    sums[4], sums[5], sums[6], sums[7] = va, vb, vc, vd
    sums[8], sums[9], sums[10], sums[11] = wa, wb, wc, wd
