"""Combinatorial counts: the fill of a sparse Cholesky factor, and Harrell's concordant pairs."""

cimport cython
from libc.stdint cimport INT32_MAX, int32_t, uint8_t

import numpy as np

from .common cimport require

cdef enum:
    NONE = -1  # The end of a list.
    ELEMENT = -1  # In place of a degree: the node is eliminated, and stands for the clique of its neighbours.
    GONE = -2  # In place of a degree: the node is absorbed, or left out.


@cython.final
@cython.internal
cdef class QuotientGraph:
    """Elimination in the approximate minimum degree order (Amestoy, Davis and Duff 1996).

    A node is a variable until it is eliminated, and then an element. From starts[i] on, lengths[i] entries of
    `links` name the variables and elements that a variable meets, or of `pool` the members of an element.
    """

    cdef Py_ssize_t[::1] starts, lengths, degrees
    cdef int32_t[::1] links, pool
    cdef Py_ssize_t[::1] heads, after, before  # A doubly linked list of the variables of each degree.
    cdef Py_ssize_t[::1] marks  # The latest pivot that met each node.
    cdef Py_ssize_t[::1] outside  # An element's members that are not in the newest one.
    cdef Py_ssize_t used  # Of the pool.
    cdef Py_ssize_t left  # Variables.
    cdef Py_ssize_t lowest  # No variable has a lower degree.
    cdef double entries, operations

    cdef int connect(
        self, const Py_ssize_t[::1] first, const Py_ssize_t[::1] second, const uint8_t[::1] is_left_out
    ) except -1:
        cdef Py_ssize_t edge, i, j, count = is_left_out.shape[0], edges = first.shape[0]
        require(second.shape[0] == edges and count < INT32_MAX, "two ends an edge, and under 2**31 nodes")
        self.starts, self.lengths, self.outside = np.zeros((3, count + 1), np.intp)
        self.degrees, self.heads, self.after, self.before, self.marks = np.full((5, count + 1), NONE, np.intp)
        self.links = np.empty(2 * edges, np.int32)
        self.pool = np.empty(12 * edges + 16 * count, np.int32)  # If it runs out, the rest counts as full.
        for edge in range(edges):
            i, j = first[edge], second[edge]
            require(0 <= i < count and 0 <= j < count, "edges between the nodes")
            self.starts[i + 1] += 1
            self.starts[j + 1] += 1
        for i in range(count):
            self.starts[i + 1] += self.starts[i]
        for edge in range(edges):
            i, j = first[edge], second[edge]
            if not (is_left_out[i] or is_left_out[j]):
                self.link(i, j)
                self.link(j, i)
        for i in range(count):
            if is_left_out[i]:
                self.degrees[i] = GONE
            else:
                self.file(i, min(self.lengths[i], count))
                self.left += 1
        return 0

    cdef inline void link(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        self.links[self.starts[i] + self.lengths[i]] = <int32_t>j
        self.lengths[i] += 1

    cdef inline void file(self, Py_ssize_t i, Py_ssize_t degree) noexcept nogil:
        """Put variable i at the head of the list for its degree."""
        cdef Py_ssize_t head = self.heads[degree]
        self.degrees[i] = degree
        self.after[i] = head
        self.before[i] = NONE
        if head != NONE:
            self.before[head] = i
        self.heads[degree] = i
        self.lowest = min(self.lowest, degree)

    cdef inline void unfile(self, Py_ssize_t i) noexcept nogil:
        if self.before[i] == NONE:
            self.heads[self.degrees[i]] = self.after[i]
        else:
            self.after[self.before[i]] = self.after[i]
        if self.after[i] != NONE:
            self.before[self.after[i]] = self.before[i]

    cdef inline void enrol(self, Py_ssize_t i, Py_ssize_t pivot) noexcept nogil:
        """Make node i a member of the pivot's element, if it is a variable and not yet a member."""
        if self.degrees[i] >= 0 and self.marks[i] != pivot:
            self.marks[i] = pivot
            self.pool[self.used] = <int32_t>i
            self.used += 1

    cdef void form_element(self, Py_ssize_t pivot) noexcept nogil:
        """List the pivot's neighbours at the end of the pool, and absorb the pivot's elements."""
        cdef Py_ssize_t at, place, j
        self.degrees[pivot] = ELEMENT
        self.marks[pivot] = pivot
        for at in range(self.starts[pivot], self.starts[pivot] + self.lengths[pivot]):
            j = self.links[at]
            if self.degrees[j] == ELEMENT and j != pivot:
                for place in range(self.starts[j], self.starts[j] + self.lengths[j]):
                    self.enrol(self.pool[place], pivot)
                self.degrees[j] = GONE
            else:
                self.enrol(j, pivot)

    cdef void count_outside(self, Py_ssize_t pivot, Py_ssize_t first) noexcept nogil:
        """Set `outside` for each element that meets the pivot's, whose members start at `first`."""
        cdef Py_ssize_t place, at, i, j
        for place in range(first, self.used):
            i = self.pool[place]
            for at in range(self.starts[i], self.starts[i] + self.lengths[i]):
                j = self.links[at]
                if self.degrees[j] == ELEMENT and j != pivot:
                    self.outside[j] = (self.outside[j] if self.marks[j] == pivot else self.lengths[j]) - 1
                    self.marks[j] = pivot

    cdef Py_ssize_t prune(self, Py_ssize_t i, Py_ssize_t pivot) noexcept nogil:
        """Drop the links of variable i that the pivot's element covers. Gives its degree beyond that."""
        cdef Py_ssize_t at, j, gain, external = 0, start = self.starts[i], kept = 0
        for at in range(start, start + self.lengths[i]):
            j = self.links[at]
            if self.degrees[j] == ELEMENT and j != pivot:
                gain = self.outside[j]
            else:
                gain = self.degrees[j] >= 0 and self.marks[j] != pivot
            if gain:
                self.links[start + kept] = <int32_t>j
                kept += 1
                external += gain
        self.lengths[i] = kept
        return external

    cdef void eliminate(self, Py_ssize_t pivot) noexcept nogil:
        cdef Py_ssize_t place, i, column, external, members = 0, first = self.used
        self.unfile(pivot)
        self.form_element(pivot)
        self.count_outside(pivot, first)
        for place in range(first, self.used):
            i = self.pool[place]
            self.unfile(i)
            external = self.prune(i, pivot)
            if external:
                self.degrees[i] = external
                self.link(i, pivot)
                self.pool[first + members] = <int32_t>i
                members += 1
            else:  # Mass elimination: with no other link, it goes with the pivot.
                self.degrees[i] = GONE
        for column in range(members, self.used - first + 1):
            self.entries += column + 1
            self.operations += <double>column * column
            self.left -= 1
        for place in range(first, first + members):
            i = self.pool[place]
            self.file(i, min(self.degrees[i] + members - 1, self.left - 1))
        self.starts[pivot] = first
        self.lengths[pivot] = members
        self.used = first + members

    cdef void eliminate_sparse_part(self) noexcept nogil:
        """Go on until what is left is full, or the pool is."""
        while self.left:
            while self.heads[self.lowest] == NONE:
                self.lowest += 1
            if self.lowest >= self.left - 1 or self.used + self.left > self.pool.shape[0]:
                return
            self.eliminate(self.heads[self.lowest])


def minimum_degree_fill(
    const Py_ssize_t[::1] first, const Py_ssize_t[::1] second, const uint8_t[::1] is_left_out
):
    """The entries of the Cholesky factor of a graph, and the sum of the squared lengths of its columns."""
    cdef QuotientGraph graph = QuotientGraph()
    graph.connect(first, second, is_left_out)
    with nogil:
        graph.eliminate_sparse_part()
    cdef double side = graph.left
    return graph.entries + side**2 / 2, graph.operations + side**3 / 3


cdef inline void add_at(double* tree, Py_ssize_t size, Py_ssize_t rank, double weight) noexcept nogil:
    """In a tree of partial sums over the ranks 1 to `size` (Fenwick 1994)."""
    while rank <= size:
        tree[rank] += weight
        rank += rank & -rank


cdef inline double sum_up_to(const double* tree, Py_ssize_t rank) noexcept nogil:
    cdef double total = 0
    while rank:
        total += tree[rank]
        rank -= rank & -rank
    return total


def concordant_pairs(
    const Py_ssize_t[::1] ranks, const double[::1] times, const double[::1] events, const double[::1] weights
):
    """The weight of the concordant pairs, with half that of the ties, and the weight of all comparable pairs.

    The rows come from the last time back, with the censored first at each time. Risks are ranked from 1.
    """
    cdef Py_ssize_t i, entered = 0, size = ranks.shape[0]
    cdef double weight, concordant = 0, comparable = 0, later = 0
    cdef double[::1] tree = np.zeros(size + 1)  # The weights of the rows entered, by rank.
    require(times.shape[0] == events.shape[0] == weights.shape[0] == size, "vectors of equal length")
    for i in range(size):
        require(1 <= ranks[i] <= size, "ranks from 1 to the number of rows")
    with nogil:
        for i in range(size):
            while entered < i and (times[entered] > times[i] or events[entered] == 0):
                add_at(&tree[0], size, ranks[entered], weights[entered])
                later += weights[entered]
                entered += 1
            weight = events[i] * weights[i]
            comparable += weight * later
            concordant += weight * (sum_up_to(&tree[0], ranks[i] - 1) + sum_up_to(&tree[0], ranks[i])) / 2
    return concordant, comparable
