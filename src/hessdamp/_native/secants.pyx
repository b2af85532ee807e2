# build: avx2
"""What the latest steps have shown of an old Hessian's error, as in Broyden's multisecant methods.

After a step s, the gradient differs from the model's by r = (true Hessian − old one)·s. A new step d is
written as nearly as possible as Σ c_i s_i, and Σ c_i r_i is then the error to expect of it.
"""

from libc.math cimport INFINITY, sqrt

from .level_one cimport add_rows, dot, fill, solve_small

# Added to the products of the steps, which have length 1. It keeps the c_i small where steps are nearly
# alike, since the true Hessian is not quite the same for all.
cdef double REGULARISATION = 1e-3


cdef class Secants(Owner):
    cdef int extend(self, Py_ssize_t count) except -1 nogil:
        """To so many members. Nothing is known of the new ones."""
        cdef Py_ssize_t i
        if count > self.capacity:
            self.capacity = 2 * count
            self.scaled = self.doubles(self.scaled, self.capacity)
            for i in range(PAIRS):
                self.steps[i] = self.doubles(self.steps[i], self.capacity)
                self.errors[i] = self.doubles(self.errors[i], self.capacity)
        for i in range(min(self.known, <Py_ssize_t> PAIRS)):
            fill(self.steps[i] + self.count, count - self.count, 0)
            fill(self.errors[i] + self.count, count - self.count, 0)
        self.count = count
        return 0

    cdef void add(self, const double* step, const double* error, const double* metric) noexcept nogil:
        """Lengths are in this diagonal metric."""
        cdef Py_ssize_t i, slot = self.known % PAIRS
        for i in range(self.count):
            self.scaled[i] = sqrt(metric[i]) * step[i]
        cdef double length = sqrt(dot(self.scaled, self.scaled, self.count))
        if 0 < length < INFINITY:
            for i in range(self.count):
                self.steps[slot][i] = self.scaled[i] / length
                self.errors[slot][i] = error[i] / length
            self.known += 1

    cdef void correct(self, const double* step, const double* metric, double* slope) noexcept nogil:
        """Add the error to expect of this step to the model's slope."""
        cdef Py_ssize_t i, j, known = min(self.known, <Py_ssize_t> PAIRS)
        cdef double system[PAIRS * (PAIRS + 1)]
        cdef double shares[PAIRS]
        for i in range(self.count):
            self.scaled[i] = sqrt(metric[i]) * step[i]
        for i in range(known):
            for j in range(i):
                system[i * (known + 1) + j] = dot(self.steps[i], self.steps[j], self.count)
                system[j * (known + 1) + i] = system[i * (known + 1) + j]
            system[i * (known + 1) + i] = 1 + REGULARISATION
            system[i * (known + 1) + known] = dot(self.steps[i], self.scaled, self.count)
        solve_small(system, known)
        for i in range(known):
            shares[i] = system[i * (known + 1) + known]
        add_rows(slope, self.count, <const double**> self.errors, shares, known)
