"""A projected Newton method for a `Subproblem` with a group norm, on the groups that are not zero.

The term w‖x_G‖ is smooth away from x_G = 0. With κ = w/‖x_G‖ and u = x_G/‖x_G‖, its gradient is κ·x_G and its
Hessian is κ(I − uuᵀ). Let F hold the coefficients that are at no kink and no bound. With the Hessian H and
the gradient ∇q of the quadratic model, the ridge μ and the l1 strengths c, a step is

    solve  (H + μI + blockdiag κ(I − uuᵀ))_FF · d = −(∇q + μx + κx + c·sign(x))_F,
    x ← Π(x + t·d), for the first t of 1, ½, ¼, … that does not raise the objective.

Π projects onto the bounds, and sets to zero each coefficient or group that would pass through its kink.

The step never makes a zero group nonzero. So `model.pyx` alternates it with first-order steps, which find
the support. The combination is our own, and only its descent is guaranteed.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from .active_set cimport factoring_cost
from .common cimport clip
from .level_one cimport add_multiple, copy, dot, fill
from .restricted cimport Group

cdef const Py_ssize_t MAX_STEPS = 4  # The Newton steps between two turns of damped steps. Chosen by trial.
cdef const Py_ssize_t MAX_HALVINGS = 12  # The lengths that the line search tries. Chosen by trial.
# A step that lowers the objective by less than this fraction of the penalty shows that x is optimal for its
# support, so that only a change of support can help. Chosen by trial.
cdef const double MIN_DECREASE = 1e-9
# The diagonal is raised by this fraction, some thousands of ε, so that dependent columns can be factorised.
cdef const double DIAGONAL_SHIFT = 1e-12
cdef const double TINY = 1e-300  # It prevents division by zero, for a zero column or group.


cdef class GroupNewton(Owner):
    """It needs the Gram matrix of `hessian` to be up to date."""

    def __init__(self, Hessian hessian not None):
        self.hessian = hessian
        self.working_set = hessian.working_set

    cdef int refine(self, Subproblem* task) except -1 nogil:
        """Take a few steps, and return whether the subproblem's gap has reached its target."""
        cdef Py_ssize_t i, halvings
        cdef Py_ssize_t n = self.working_set.count
        cdef double penalty, decrease, gap
        self.moving = self.integers(self.moving, n)
        self.direction = self.doubles(self.direction, 4 * n)
        self.trial = self.direction + n
        self.move = self.trial + n
        self.product = self.move + n
        for _ in range(MAX_STEPS):
            if not self.find_direction(task):
                return False
            penalty = self.working_set.value(task.x)
            for halvings in range(MAX_HALVINGS):
                self.set_trial(task.x, 0.5**halvings)
                for i in range(n):
                    self.move[i] = self.trial[i] - task.x[i]
                fill(self.product, n, 0)
                self.hessian.add_product(self.move, True, self.product)
                decrease = penalty - self.working_set.value(self.trial)
                decrease -= dot(self.move, task.gradient, n) + dot(self.move, self.product, n) / 2
                if decrease >= -2 * DBL_EPSILON * penalty:  # Each value of the penalty has its rounding.
                    break
            else:
                return False
            copy(task.x, n, self.trial)
            add_multiple(task.gradient, n, 1, self.product)
            gap = self.working_set.model_gap(task.x, task.gradient, self.hessian.diagonal, task.loss)
            if gap <= task.target:
                return True
            if decrease <= MIN_DECREASE * penalty:
                break
        return False

    cdef int find_direction(self, const Subproblem* task) except -1 nogil:
        """Solve Newton's system. Return False if F is empty or the factorisation fails."""
        cdef int one = 1
        cdef int failure = 0
        self.list_moving(task.x)
        cdef int order = self.count
        if not order:
            return False
        self.matrix = self.doubles(self.matrix, self.count * self.count)
        self.assemble(task)
        # LAPACK reads by columns, so it sees the upper triangle.
        dpotrf(b"U", &order, self.matrix, &order, &failure)
        self.hessian.meter.spend(factoring_cost(order))
        if not failure:
            dpotrs(b"U", &order, &one, self.matrix, &order, self.direction, &order, &failure)
        return not failure

    cdef void list_moving(self, const double* x) noexcept nogil:
        """Set `moving` and `count` to F. A penalised zero stays out, even if its group moves."""
        cdef Py_ssize_t i, g
        cdef Group group
        cdef bint is_interior, is_penalised
        self.count = 0
        for g in range(self.working_set.group_count):
            group = self.working_set.groups[g]
            for i in range(group.first, group.last):
                is_interior = self.working_set.lower[i] < x[i] < self.working_set.upper[i]
                is_penalised = group.strength != 0 or self.working_set.l1_strength[i] != 0
                if is_interior and (x[i] != 0 or not is_penalised):
                    self.moving[self.count] = i
                    self.count += 1

    cdef void assemble(self, const Subproblem* task) noexcept nogil:
        """Write Newton's system into `matrix` and `direction`."""
        cdef Py_ssize_t j, g, group_start, position
        cdef Py_ssize_t i = 0
        cdef Group group
        cdef double norm, kappa, l1_strength
        cdef double ridge = self.working_set.ridge
        cdef const double* x = task.x
        cdef const double* gram_row
        cdef double* row
        for g in range(self.working_set.group_count):
            group = self.working_set.groups[g]
            group_start = i
            norm = sqrt(dot(x + group.first, x + group.first, group.last - group.first)) + TINY
            kappa = group.strength / norm
            while i < self.count and self.moving[i] < group.last:
                position = self.moving[i]
                row = self.matrix + i * self.count
                gram_row = self.hessian.gram + position * self.hessian.stride
                for j in range(i + 1):
                    row[j] = gram_row[self.moving[j]]
                row[i] = (1 + DIAGONAL_SHIFT) * (row[i] + kappa + ridge) + TINY
                if kappa:
                    for j in range(group_start, i + 1):
                        row[j] -= kappa * (x[position] / norm) * (x[self.moving[j]] / norm)
                self.direction[i] = -task.gradient[position] - (kappa + ridge) * x[position]
                l1_strength = self.working_set.l1_strength[position]
                self.direction[i] -= l1_strength if x[position] > 0 else -l1_strength
                i += 1

    cdef void set_trial(self, const double* x, double length) noexcept nogil:
        """Set `trial` to Π(x + length·d). A group that turns by a right angle or more is zeroed."""
        cdef Py_ssize_t i, g, position, size
        cdef Group group
        cdef double new
        copy(self.trial, self.working_set.count, x)
        for i in range(self.count):
            position = self.moving[i]
            new = x[position] + length * self.direction[i]
            new = clip(new, self.working_set.lower[position], self.working_set.upper[position])
            if self.working_set.l1_strength[position] and new * x[position] < 0:
                new = 0
            self.trial[position] = new
        for g in range(self.working_set.group_count):
            group = self.working_set.groups[g]
            size = group.last - group.first
            if group.strength and dot(self.trial + group.first, x + group.first, size) <= 0:
                fill(self.trial + group.first, size, 0)
