"""Copies of one sparse column, such as the words that occur in one document alone.

Under a plain l1 norm the first copy can carry all the weight, and the others then sit at a score of 1 for
ever. They are told by their score, length and first row, in a hash table. A column that is wrongly taken for
a copy is left out only while its score equals a member's, so it spoils no gap.
"""

from libc.string cimport memset

from .columns cimport SparseColumns
from .elementary cimport bits_of

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # 2⁶⁴ over the golden ratio, for Fibonacci hashing.


cdef class Twins(Owner):
    def __init__(self, Members members not None):
        if not isinstance(members.columns, SparseColumns) or members.penalty.ids != NULL:
            raise ValueError("a compiled loop needs sparse columns without blocks")
        self.members = members

    cdef int begin(self, const double* own_scores, Py_ssize_t candidates) except -1 nogil:
        """Enter the members."""
        cdef Py_ssize_t i
        self.size = 64
        while self.size < 2 * (self.members.count + candidates):
            self.size *= 2
        self.table = <uint64_t*> self.resized(self.table, self.size * sizeof(uint64_t))
        memset(self.table, 0, self.size * sizeof(uint64_t))
        for i in range(self.members.count):
            self.is_new(self.members.ids[i], own_scores[i])
        return 0

    cdef bint is_new(self, Py_ssize_t id, double score) noexcept nogil:
        """It enters the coefficient too."""
        cdef Py_ssize_t column = id % self.members.columns.width
        cdef Py_ssize_t start = (<SparseColumns> self.members.columns).starts[column]
        cdef Py_ssize_t length = (<SparseColumns> self.members.columns).starts[column + 1] - start
        cdef uint64_t key = (<SparseColumns> self.members.columns).indices[start] if length else 0
        key = ((key * GOLDEN + length + id - column) * GOLDEN ^ bits_of(score)) * GOLDEN | 1
        cdef Py_ssize_t slot = (key >> 32) & (self.size - 1)
        while self.table[slot]:
            if self.table[slot] == key:
                return False
            slot = (slot + 1) & (self.size - 1)
        self.table[slot] = key
        return True
