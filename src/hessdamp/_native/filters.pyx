# build: avx2
"""Short linear filters: differences, convolution and wavelets. Complex entries come as pairs of reals."""

from libc.string cimport memcpy, memset

from .common cimport real, require

cdef enum:
    BLOCK = 1024  # Entries summed at a time, so that a long row stays in the first-level cache.
    TERMS = 5  # Terms added in one sweep, which saves loads and stores. Their weights still fit in registers.


def differences(
    real[:, ::1] out, const real[:, ::1] x, Py_ssize_t stride, real factor, bint periodic, bint add
):
    """In each line, set out[j] to factor (x[j + stride] − x[j]), or add that to it.

    Where j + stride is past the end, the difference is zero unless it is periodic.
    """
    cdef Py_ssize_t line, j, last = x.shape[1] - stride
    require(out.shape[0] == x.shape[0] and out.shape[1] == x.shape[1], "arrays of equal shape")
    require(0 < stride <= x.shape[1], "a stride within the line")
    require(not (add and periodic), "to set periodic differences, not to add them")
    with nogil:
        for line in range(x.shape[0]):
            if add:
                for j in range(last):
                    out[line, j] += factor * (x[line, j + stride] - x[line, j])
                continue
            for j in range(last):
                out[line, j] = factor * (x[line, j + stride] - x[line, j])
            for j in range(stride):
                out[line, last + j] = factor * (x[line, j] - x[line, last + j]) if periodic else 0


def add_adjoint_differences(
    real[:, ::1] out, const real[:, ::1] y, Py_ssize_t stride, real factor, bint periodic
):
    """Add to `out` the adjoint of `differences` at y."""
    cdef Py_ssize_t line, j, last = y.shape[1] - stride
    cdef real wrapped
    require(out.shape[0] == y.shape[0] and out.shape[1] == y.shape[1], "arrays of equal shape")
    require(stride > 0 and last >= 0 and last % stride == 0, "a stride that divides the line")
    if last == 0:
        return
    with nogil:
        for line in range(y.shape[0]):
            for j in range(stride, last):
                out[line, j] += factor * (y[line, j - stride] - y[line, j])
            for j in range(stride):
                wrapped = y[line, last + j] if periodic else 0
                out[line, j] += factor * (wrapped - y[line, j])
                out[line, last + j] += factor * (y[line, last - stride + j] - wrapped)


# Sum s is Σ weights[k] x[offsets[k] :], over starts[s] ≤ k < starts[s + 1].
cdef struct Sums:
    const Py_ssize_t* starts
    const Py_ssize_t* offsets
    const void* weights  # In the precision of x.
    bint is_complex


cdef Sums checked_sums(sums, const real[::1] weights, bint is_complex, Py_ssize_t largest_offset) except *:
    """The result points into the arrays, which the caller must keep."""
    cdef const Py_ssize_t[::1] starts = sums.starts, offsets = sums.offsets
    cdef Py_ssize_t k, count = offsets.shape[0]
    cdef bint is_valid = True
    require(starts.shape[0] > 1 and starts[0] == 0 and starts[starts.shape[0] - 1] == count, "whole sums")
    require(weights.shape[0] == count * (1 + is_complex), "a weight for each offset")
    for k in range(1, starts.shape[0]):
        is_valid &= starts[k - 1] <= starts[k]
    for k in range(count):
        is_valid &= (0 <= offsets[k]) & (offsets[k] <= largest_offset)
    require(is_valid, "sums in order, with offsets within the array")
    if count == 0:
        return Sums(&starts[0], NULL, NULL, is_complex)
    return Sums(&starts[0], &offsets[0], &weights[0], is_complex)


cdef inline void sweep(
    real* out, Py_ssize_t size, const real** sources, const real* weights, int terms, bint add
) noexcept nogil:
    """Set `out` to Σ weights[t] sources[t], or add that to it. `terms` and `add` must be constants."""
    cdef Py_ssize_t i
    cdef int t
    cdef real total
    for i in range(size):
        total = out[i] if add else 0
        for t in range(terms):
            total += weights[t] * sources[t][i]
        out[i] = total


cdef inline void complex_sweep(
    real* out, Py_ssize_t size, const real** sources, const real* weights, int terms
) noexcept nogil:
    """Add Σ weights[t] sources[t] to `out`, where all are pairs. `terms` must be a constant."""
    cdef Py_ssize_t i
    cdef int t
    cdef real re, im
    for i in range(size // 2):
        re = out[2 * i]
        im = out[2 * i + 1]
        for t in range(terms):
            re += weights[2 * t] * sources[t][2 * i] - weights[2 * t + 1] * sources[t][2 * i + 1]
            im += weights[2 * t] * sources[t][2 * i + 1] + weights[2 * t + 1] * sources[t][2 * i]
        out[2 * i] = re
        out[2 * i + 1] = im


cdef inline void add_real_terms(
    real* out, Py_ssize_t size, const real* x, Sums sums, Py_ssize_t first, Py_ssize_t count, bint add
) noexcept nogil:
    """One sweep for `count` terms from `first` on. Terms of weight zero fill it up."""
    cdef const real* sources[TERMS]
    cdef real weights[TERMS]
    cdef int t
    for t in range(TERMS):
        sources[t] = x + sums.offsets[first + t if t < count else first]
        weights[t] = (<const real*>sums.weights)[first + t] if t < count else 0
    if count == 1 and add:
        sweep(out, size, &sources[0], &weights[0], 1, True)
    elif count == 1:
        sweep(out, size, &sources[0], &weights[0], 1, False)
    elif add:
        sweep(out, size, &sources[0], &weights[0], TERMS, True)
    else:
        sweep(out, size, &sources[0], &weights[0], TERMS, False)


cdef inline void add_complex_terms(
    real* out, Py_ssize_t size, const real* x, Sums sums, Py_ssize_t first, Py_ssize_t count, bint add
) noexcept nogil:
    cdef const real* sources[TERMS]
    cdef real weights[2 * TERMS]
    cdef int t
    for t in range(TERMS):
        sources[t] = x + sums.offsets[first + t if t < count else first]
    for t in range(2 * TERMS):
        weights[t] = (<const real*>sums.weights)[2 * first + t] if t < 2 * count else 0
    if not add:
        memset(out, 0, size * sizeof(real))
    if count == 1:
        complex_sweep(out, size, &sources[0], &weights[0], 1)
    else:
        complex_sweep(out, size, &sources[0], &weights[0], TERMS)


cdef void accumulate(
    real* out, Py_ssize_t size, const real* x, const Sums* sums, Py_ssize_t which, bint add
) noexcept nogil:
    """Set `out` to one of the sums, or add that to it."""
    cdef Py_ssize_t k, length, block = 0, first = sums.starts[which], stop = sums.starts[which + 1]
    if first == stop and not add:
        memset(out, 0, size * sizeof(real))
    while block < size:
        length = min(<Py_ssize_t>BLOCK, size - block)
        k = first
        while k < stop:
            if sums.is_complex:
                add_complex_terms(out + block, length, x + block, sums[0], k, stop - k, add or k > first)
            else:
                add_real_terms(out + block, length, x + block, sums[0], k, stop - k, add or k > first)
            k += TERMS
        block += BLOCK


def convolve(
    const real[:, ::1] x,
    real[:, ::1] out,
    real[::1] line,
    real[::1] total,
    mixes,
    filters,
    const Py_ssize_t[::1] outside,
    const Py_ssize_t[::1] inside,
    Py_ssize_t before,
    bint is_complex,
    bint adjoint,
):
    """Each row of `out` is a sum of terms, each of which mixes rows of x into `line` and filters that.

    `mixes` holds a sum for each row and term, and `filters` one for each term, in the arrays of `Sums`.
    An extended row has the length of `total`, with the row itself at `before`, and its places `outside`
    repeat those `inside`. Forward, a mixed row is extended and then filtered. For the adjoint it is filtered
    into `total`, whose overhang is folded back. `line` must be zero, and longer than `total` by the overhang.
    """
    cdef Py_ssize_t row, term, k, rows = x.shape[0], length = x.shape[1], overhang = total.shape[0] - length
    cdef const real[::1] mix_weights = mixes.weights, filter_weights = filters.weights
    cdef Py_ssize_t terms = len(filters.starts) - 1
    require(out.shape[0] == rows > 0 and out.shape[1] == length > 0, "arrays of equal shape, not empty")
    require(0 <= before <= overhang and line.shape[0] == length + 2 * overhang, "room for an extended row")
    require(len(mixes.starts) == rows * terms + 1, "a mix for each row and term")
    require(outside.shape[0] == inside.shape[0], "a source for each place outside")
    for k in range(outside.shape[0]):
        require(0 <= outside[k] < total.shape[0] and 0 <= inside[k] < total.shape[0], "places within a row")
    cdef Sums mixing = checked_sums(mixes, mix_weights, is_complex, (rows - 1) * length)
    cdef Sums filtering = checked_sums(filters, filter_weights, is_complex, overhang)
    with nogil:
        for row in range(rows):
            if adjoint:
                for term in range(terms):
                    accumulate(&line[overhang], length, &x[0, 0], &mixing, row * terms + term, False)
                    accumulate(&total[0], length + overhang, &line[0], &filtering, term, term > 0)
                for k in range(outside.shape[0]):
                    total[inside[k]] += total[outside[k]]
                memcpy(&out[row, 0], &total[before], length * sizeof(real))
            else:
                for term in range(terms):
                    accumulate(&line[before], length, &x[0, 0], &mixing, row * terms + term, False)
                    for k in range(outside.shape[0]):
                        line[outside[k]] = line[inside[k]]
                    accumulate(&out[row, 0], length, &line[0], &filtering, term, term > 0)


# Some neighbouring lines of an array, and their copy, in which each sample takes `width` places.
cdef struct Bundle:
    Py_ssize_t count  # Of the lines.
    Py_ssize_t stride  # From one sample to the next, in the array.
    Py_ssize_t width


cdef inline void copy_in(
    real* copy, const real* lines, Bundle bundle, const Py_ssize_t* samples, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t k, j
    if bundle.width == 1:
        for k in range(size):
            copy[k] = lines[samples[k] * bundle.stride]
        return
    for k in range(size):
        for j in range(bundle.count):
            copy[k * bundle.width + j] = lines[samples[k] * bundle.stride + j]


cdef inline void copy_out(
    const real* copy, real* lines, Bundle bundle, const Py_ssize_t* samples, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t k, j
    if bundle.width == 1:
        for k in range(size):
            lines[samples[k] * bundle.stride] = copy[k]
        return
    for k in range(size):
        for j in range(bundle.count):
            lines[samples[k] * bundle.stride + j] = copy[k * bundle.width + j]


cdef inline void filter_phases(
    real* out, Py_ssize_t size, const real* even, const real* odd, const real* filters, Py_ssize_t taps,
    Py_ssize_t width,
) noexcept nogil:
    """out[m] = Σ_t filters[0, t] even[m + t width] + filters[1, t] odd[m + t width]."""
    cdef const real* sources[4]
    cdef real weights[4]
    cdef Py_ssize_t tap = taps % 2
    cdef int t
    if tap:
        sources[0], sources[1] = even, odd
        weights[0], weights[1] = filters[0], filters[taps]
        sweep(out, size, &sources[0], &weights[0], 2, False)
    while tap < taps:  # Two taps of both phases in a sweep.
        for t in range(2):
            sources[2 * t], sources[2 * t + 1] = even + (tap + t) * width, odd + (tap + t) * width
            weights[2 * t], weights[2 * t + 1] = filters[tap + t], filters[taps + tap + t]
        if tap:
            sweep(out, size, &sources[0], &weights[0], 4, True)
        else:
            sweep(out, size, &sources[0], &weights[0], 4, False)
        tap += 2


cdef bint are_below(const Py_ssize_t[:, ::1] samples, size_t length) noexcept:
    cdef Py_ssize_t side, k
    cdef size_t faults = 0
    for side in range(samples.shape[0]):
        for k in range(samples.shape[1]):
            faults += <size_t>samples[side, k] >= length
    return faults == 0


def filter_bank(
    real[:, :, ::1] lines,
    const real[:, :, ::1] bank,
    const Py_ssize_t[:, ::1] reads,
    const Py_ssize_t[:, ::1] writes,
    real[:, :, ::1] copies,
    Py_ssize_t first,
    Py_ssize_t last,
):
    """A two-channel filter bank in polyphase form, in place along the middle axis of `lines`:

        line[writes[c, k]] = Σ_p Σ_t bank[c, p, t] line[reads[p, k + t]].

    It does the jobs from `first` to `last`. A job is as many neighbouring lines as `copies` is wide. They are
    copied there, so that the filters run along contiguous memory.
    """
    cdef Py_ssize_t inner = lines.shape[2], width = copies.shape[2]
    cdef Py_ssize_t taps = bank.shape[2], pairs = writes.shape[1], spread = reads.shape[1]
    cdef Py_ssize_t job, start, side
    cdef real* corner
    cdef Bundle bundle
    require(bank.shape[0] == bank.shape[1] == reads.shape[0] == writes.shape[0] == 2, "two channels")
    require(taps > 0 and pairs > 0 and spread == pairs + taps - 1, "a sample for each tap")
    require(copies.shape[0] == 3 and copies.shape[1] == spread and 0 < width <= inner, "room for the copies")
    require(are_below(reads, lines.shape[1]) and are_below(writes, lines.shape[1]), "samples within a line")
    cdef Py_ssize_t jobs_across = (inner + width - 1) // width
    require(0 <= first <= last <= lines.shape[0] * jobs_across, "a range of the jobs")
    cdef real* even = &copies[0, 0, 0]
    cdef real* odd = &copies[1, 0, 0]
    cdef real* filtered = &copies[2, 0, 0]
    with nogil:
        for job in range(first, last):
            start = job % jobs_across * width
            corner = &lines[job // jobs_across, 0, start]
            bundle = Bundle(count=min(width, inner - start), stride=inner, width=width)
            copy_in(even, corner, bundle, &reads[0, 0], spread)
            copy_in(odd, corner, bundle, &reads[1, 0], spread)
            for side in range(2):
                filter_phases(filtered, pairs * width, even, odd, &bank[side, 0, 0], taps, width)
                copy_out(filtered, corner, bundle, &writes[side, 0], pairs)
