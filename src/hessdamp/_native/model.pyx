"""The choice of how to minimise the quadratic model on the working set.

Methods that use only products with the columns are cheap to begin, and slow where those are badly
conditioned. Methods on the Gram matrix are the reverse. The Gram matrix is formed once going without it has
cost as much as forming it would, which is never worse than twice the better choice (the rule for renting
skis).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from .active_set cimport Accuracy, Quadratic, factoring_cost, solving_cost
from .common cimport clip

cdef double MOST_WORK = 3e8  # Nanoseconds in a call, so that a time limit is answered soon,
cdef double FEWEST_PRODUCTS = 50  # unless this many products take longer.
cdef double MOST_COPIED = 2e8  # Nanoseconds in a pass over sparse columns. Their copy would take 2 GB.
# The rest were measured on the benchmarks.
cdef double FIRST_GUESS = 30  # Of the products in a solve.
cdef double STEPS_PER_RENEWAL = 4  # Newton steps that one Gram matrix serves.
cdef Py_ssize_t ALWAYS_WARM = 32, SMALL_SUPPORT = 64, SMALL_SET = 200  # See `is_warm`.


cdef class Model(Owner):
    """Args:
    settings: Those of the damped method.
    most_side: The limit on the side of the Gram matrix.
    """

    def __init__(self, Hessian hessian not None, settings, Py_ssize_t most_side):
        self.hessian = hessian
        self.members = hessian.members
        self.meter = hessian.meter
        self.most_side = most_side
        self.most_work = MOST_WORK
        self.has_factor = hessian.repeat == 1 and self.members.penalty.is_separable
        self.active_set = ActiveSet(self.meter)
        self.damped = Damped(hessian, settings)
        if self.members.penalty.is_smooth:
            self.conjugate = Conjugate(hessian)
        elif self.members.penalty.has_groups:
            self.group_newton = GroupNewton(hessian)
        # Sweeps take the classes in turn, so a group must not span them.
        if hessian.columns.is_sparse and self.members.penalty.is_separable and (
            self.group_newton is None or self.members.classes == 1
        ):
            self.anderson = Anderson(hessian)
        self.usual_products = FIRST_GUESS

    cdef Py_ssize_t support(self, const double* x) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.members.count):
            count += x[i] != 0
        return count

    cdef double factor_cost(self, const double* x) noexcept nogil:
        """Of the support that is to be expected."""
        cdef double side = self.members.count
        if not self.has_factor:
            return 0
        return factoring_cost(side if self.members.penalty.is_smooth else (side + self.support(x)) / 2)

    cdef double upkeep(self, const double* x) noexcept nogil:
        """Of a solve, once there is a Gram matrix."""
        cdef double side = self.members.count, cost = self.damped.step_cost(True)
        if not self.has_factor or self.members.penalty.has_groups:
            cost *= min(self.usual_products, FIRST_GUESS + side / 3)
        elif self.members.ridge:  # Along a path the ridge changes, and the factor with it.
            cost = 4 * cost + self.factor_cost(x)
        else:  # A few in a hundred coefficients come or go.
            cost = 4 * cost + (4 + side / 10) * solving_cost(self.support(x))
        cost = max(cost, self.last_solve)
        if not self.hessian.loss.is_quadratic:
            cost += (self.hessian.forming_cost(0) + self.factor_cost(x)) / STEPS_PER_RENEWAL
        return cost

    cdef double entry_cost(self, const double* x) noexcept nogil:
        """Of the next solve by the Gram matrix; infinite if that is too large."""
        if self.members.count // self.hessian.repeat > self.most_side:
            return INFINITY
        cdef double cost = self.hessian.forming_cost(self.hessian.formed)
        if self.hessian.formed and self.by_gram:
            return cost + self.upkeep(x)
        return max(cost + self.factor_cost(x), self.upkeep(x))

    cdef bint prefers_gram(self, const double* x) noexcept nogil:
        return self.entry_cost(x) <= self.usual_products * self.damped.step_cost(False) + self.credit

    cdef int minimise(self, Subproblem* task, double most_products) except -1 nogil:
        """Returns False if it was cut short, and more of the same would help."""
        cdef double product = self.damped.step_cost(False), entry = self.entry_cost(task.x)
        cdef double allowed, spent, before = self.meter.work
        cdef bint is_done, is_kept
        self.was_exact = False
        self.by_gram = entry <= self.usual_products * product + self.credit
        if not self.by_gram:
            allowed = min(max(self.most_work, FEWEST_PRODUCTS * product), most_products * product)
            is_done = self.minimise_by_products(task, min(allowed, entry))
            spent = self.meter.work - before
            self.usual_products = (self.usual_products + spent / product) / 2
            if is_done or spent < entry:
                spent -= self.upkeep(task.x) if is_done and entry < INFINITY else 0
                self.credit = max(self.credit + spent, 0.0)
                return is_done
            self.usual_products = max(self.usual_products, 3 * spent / product)
            self.by_gram = True
            before = self.meter.work
        is_kept = self.hessian.formed and self.active_set.count
        self.hessian.form()
        spent = self.meter.work
        is_done = self.minimise_by_gram(task)
        if is_kept:
            self.last_solve = (self.last_solve + self.meter.work - spent) / 2
        self.credit += self.usual_products * product - (self.meter.work - before)
        self.credit = clip(self.credit, 0.0, self.hessian.forming_cost(0) + self.factor_cost(task.x))
        if self.hessian.formed and self.upkeep(task.x) > self.usual_products * product:
            self.credit = 0
        return is_done

    cdef int minimise_by_products(self, Subproblem* task, double most_work) except -1 nogil:
        cdef double most_steps = most_work / self.damped.step_cost(False)
        if self.conjugate is not None:
            return self.conjugate.minimise(task, most_steps)
        if self.anderson is not None and self.members.pass_cost < MOST_COPIED:
            return self.anderson.minimise(task, most_work)
        return self.damped.minimise(task, False, most_steps)

    cdef int minimise_by_gram(self, Subproblem* task) except -1 nogil:
        cdef Py_ssize_t count = self.members.count
        cdef double step = self.damped.step_cost(True), steps, last_work
        if not self.has_factor:
            return self.damped.minimise(task, True, self.most_work / step + FEWEST_PRODUCTS)
        if self.group_newton is not None:
            last_work = self.meter.work + self.most_work
            for _ in range(20):
                steps = 10 + 2 * factoring_cost(self.support(task.x)) / step  # As long as two Newton steps.
                if self.damped.minimise(task, True, steps) or self.group_newton.refine(task):
                    return True
                if self.meter.work > last_work:
                    break
            return False

        cdef bint is_warm = self.is_warm(task)
        if self.renewals != self.hessian.renewals:
            self.renewals = self.hessian.renewals
            self.active_set.count = 0
        # The active set changes by little at a time, so first-order steps find most of the support.
        if not is_warm and self.damped.minimise(task, True, 20 + count // 8):
            return True
        cdef Quadratic quadratic = Quadratic(
            count, self.hessian.gram, self.hessian.stride, self.members.ridge, self.members.cost,
            self.members.lower, self.members.upper, task.x, task.gradient,
        )
        cdef double share = (
            0.1 * task.target / (task.loss + self.members.value(task.x) + task.target + 1e-300)
        )
        cdef Accuracy accuracy = Accuracy(clip(share, 1e-13, 1e-8), DBL_EPSILON * sqrt(task.loss))
        self.was_exact = self.active_set.minimise(
            quadratic, accuracy, self.most_work + 3 * factoring_cost(count)
        )
        return self.was_exact

    cdef bint is_warm(self, const Subproblem* task) noexcept nogil:
        """Whether the active-set method needs no help: the set is small, or few coefficients are to enter."""
        cdef Py_ssize_t i, entering = 0, count = self.members.count, support = self.support(task.x)
        if count <= ALWAYS_WARM or self.members.penalty.is_smooth:
            return True
        if not (self.active_set.count or 0 < support <= SMALL_SUPPORT):
            return False
        for i in range(count):
            entering += task.x[i] == 0 and fabs(task.gradient[i]) > self.members.cost[i]
        return count <= SMALL_SET or entering <= 10 + support // 8
