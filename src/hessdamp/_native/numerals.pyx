# build: avx2
"""Passes over the text of a table."""

from libc.stdint cimport uint8_t

from .common cimport index, require


def count_byte(const uint8_t[::1] text not None, uint8_t wanted):
    cdef Py_ssize_t i, count = 0
    with nogil:
        for i in range(text.shape[0]):
            count += text[i] == wanted
    return count


def mark_plain_numbers(
    const uint8_t[::1] text not None,
    const index[::1] offsets not None,
    uint8_t point,
    uint8_t[::1] out not None,
):
    r"""Which cells match -?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d\d?)?, with this decimal point.

    Cell i is text[offsets[i]:offsets[i + 1]], as Arrow stores strings.
    """
    cdef Py_ssize_t i, faults = 0, count = out.shape[0]
    require(offsets.shape[0] == count + 1, "an offset for each cell")
    for i in range(count):
        faults += offsets[i] > offsets[i + 1]
    require(
        not faults and 0 <= offsets[0] and offsets[count] <= text.shape[0], "rising offsets within the text"
    )
    cdef const uint8_t* start = &text[0] if text.shape[0] else NULL
    with nogil:
        for i in range(count):
            out[i] = is_plain_number(start + offsets[i], start + offsets[i + 1], point)


cdef inline Py_ssize_t digits(const uint8_t* at, const uint8_t* end) noexcept nogil:
    cdef Py_ssize_t count = 0
    while at + count < end and c"0" <= at[count] <= c"9":
        count += 1
    return count


cdef inline bint is_plain_number(const uint8_t* at, const uint8_t* end, uint8_t point) noexcept nogil:
    if at == end:
        return False
    at += at[0] == c"-"
    cdef Py_ssize_t count = digits(at, end)
    if count == 0 or (count > 1 and at[0] == c"0"):
        return False
    at += count
    if at < end and at[0] == point:
        count = digits(at + 1, end)
        if count == 0:
            return False
        at += 1 + count
    if at < end and (at[0] == c"e" or at[0] == c"E"):
        at += 1
        at += at < end and (at[0] == c"-" or at[0] == c"+")
        count = digits(at, end)
        return 0 < count <= 2 and at + count == end
    return at == end
