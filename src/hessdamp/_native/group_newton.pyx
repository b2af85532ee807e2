"""Newton's method on the groups that are not zero, where the group norm is smooth.

The Hessian of strength·‖x‖ is strength/‖x‖ · (I − uuᵀ), with u = x/‖x‖. First-order steps settle the support.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from .active_set cimport factoring_cost
from .common cimport clip
from .level_one cimport add_multiple, copy, dot, fill
from .members cimport Group

cdef Py_ssize_t MOST_STEPS = 4, MOST_HALVINGS = 12
cdef double SAFETY = 1e-12  # The share of the diagonal that is added to it, for dependent columns.
cdef double TINY = 1e-300


cdef class GroupNewton(Owner):
    def __init__(self, Hessian hessian not None):
        self.hessian = hessian
        self.members = hessian.members

    cdef int refine(self, Subproblem* task) except -1 nogil:
        """Take steps that lower the objective. Returns whether the gap is below the target."""
        cdef Py_ssize_t i, halvings, n = self.members.count
        cdef double before, fall
        self.used = self.integers(self.used, n)
        self.direction = self.doubles(self.direction, 4 * n)
        self.trial = self.direction + n
        self.move = self.trial + n
        self.product = self.move + n
        for _ in range(MOST_STEPS):
            if not self.find_direction(task):
                return False
            before = self.members.value(task.x)
            for halvings in range(MOST_HALVINGS):
                self.go(task.x, 0.5**halvings)
                for i in range(n):
                    self.move[i] = self.trial[i] - task.x[i]
                fill(self.product, n, 0)
                self.hessian.add_product(self.move, True, self.product)
                fall = before - self.members.value(self.trial)
                fall -= dot(self.move, task.gradient, n) + dot(self.move, self.product, n) / 2
                if fall >= -2 * DBL_EPSILON * before:
                    break
            else:
                return False
            copy(task.x, n, self.trial)
            add_multiple(task.gradient, n, 1, self.product)
            if self.members.model_gap(task.x, task.gradient, self.hessian.diagonal, task.loss) <= task.target:
                return True
            if fall <= 1e-9 * before:  # What is left is the support's fault.
                break
        return False

    cdef int find_direction(self, const Subproblem* task) except -1 nogil:
        """Returns whether there is one."""
        cdef Py_ssize_t i, j, g, first, place, count = 0
        cdef Group group
        cdef double length, curvature, ridge = self.members.ridge
        cdef const double* x = task.x
        cdef const double* source
        cdef double* row
        cdef int side, one = 1, failure = 0
        for g in range(self.members.group_count):
            group = self.members.groups[g]
            for i in range(group.first, group.last):
                self.used[count] = i
                count += self.members.lower[i] < x[i] < self.members.upper[i] and (
                    x[i] != 0 or not (group.strength or self.members.cost[i])
                )
        side = self.count = count
        if not count:
            return False
        self.matrix = self.doubles(self.matrix, count * count)
        i = 0
        for g in range(self.members.group_count):
            group = self.members.groups[g]
            first = i
            length = sqrt(dot(x + group.first, x + group.first, group.last - group.first)) + TINY
            curvature = group.strength / length
            while i < count and self.used[i] < group.last:
                place = self.used[i]
                row = self.matrix + i * count
                source = self.hessian.gram + place * self.hessian.stride
                for j in range(i + 1):
                    row[j] = source[self.used[j]]
                row[i] = (1 + SAFETY) * (row[i] + curvature + ridge) + TINY
                for j in range(first, i + 1 if curvature else 0):
                    row[j] -= curvature * (x[place] / length) * (x[self.used[j]] / length)
                self.direction[i] = -task.gradient[place] - (curvature + ridge) * x[place]
                self.direction[i] -= self.members.cost[place] if x[place] > 0 else -self.members.cost[place]
                i += 1
        dpotrf(b"U", &side, self.matrix, &side, &failure)
        self.hessian.meter.spend(factoring_cost(count))
        if not failure:
            dpotrs(b"U", &side, &one, self.matrix, &side, self.direction, &side, &failure)
        return not failure

    cdef void go(self, const double* x, double length) noexcept nogil:
        """Set the trial point. A coefficient or a group that would pass through zero stops there."""
        cdef Py_ssize_t i, g, place
        cdef Group group
        cdef double moved
        copy(self.trial, self.members.count, x)
        for i in range(self.count):
            place = self.used[i]
            moved = clip(
                x[place] + length * self.direction[i], self.members.lower[place], self.members.upper[place]
            )
            self.trial[place] = 0 if self.members.cost[place] and moved * x[place] < 0 else moved
        for g in range(self.members.group_count):
            group = self.members.groups[g]
            if (
                group.strength
                and dot(self.trial + group.first, x + group.first, group.last - group.first) <= 0
            ):
                fill(self.trial + group.first, group.last - group.first, 0)
