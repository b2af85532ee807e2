# build: avx2
"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), where the penalty is a ridge alone."""

from .level_one cimport add_multiple, dot, fill

# The preconditioner is the ridge plus this share of the Hessian's diagonal (Hsia, Chiang and Lin, 2018).
# The whole diagonal would scatter the eigenvalues that the ridge gathers in one cluster.
cdef double DIAGONAL_SHARE = 0.01
cdef double PER_MEMBER = 3  # Nanoseconds in a step, beside the product.


cdef class Conjugate(Owner):
    def __init__(self, Hessian hessian not None):
        self.hessian = hessian

    cdef int minimise(self, Subproblem* task, double most_steps) except -1 nogil:
        """Returns whether the gap, ‖slope‖²/(2·ridge), is below the target."""
        cdef Py_ssize_t i, n = self.hessian.members.count
        cdef double slope, squares, steepness, share, length, curvature, before = 0
        cdef double ridge = self.hessian.members.ridge
        self.hessian.describe()
        self.vectors = self.doubles(self.vectors, 4 * n)
        cdef double* inverse = self.vectors
        cdef double* scaled = inverse + n
        cdef double* direction = scaled + n
        cdef double* product = direction + n
        for i in range(n):
            inverse[i] = 1 / (ridge + DIAGONAL_SHARE * self.hessian.diagonal[i])
        fill(direction, n, 0)
        while True:
            squares = steepness = 0
            for i in range(n):
                slope = task.gradient[i] + ridge * task.x[i]
                scaled[i] = inverse[i] * slope
                squares += slope * slope
                steepness += slope * scaled[i]
            if squares <= 2 * ridge * task.target or not steepness > 0:
                return True
            if most_steps <= 0:
                return False
            most_steps -= 1
            share = steepness / before if before else 0
            before = steepness
            for i in range(n):
                direction[i] = share * direction[i] - scaled[i]
            fill(product, n, 0)
            self.hessian.add_product(direction, False, product)
            self.hessian.meter.spend(PER_MEMBER * n)
            curvature = max(dot(direction, product, n), 0.0) + ridge * dot(direction, direction, n)
            if not curvature > 0:
                return True
            length = steepness / curvature
            add_multiple(task.x, n, length, direction)
            add_multiple(task.gradient, n, length, product)
