"""The choice of an inner solver for the subproblem of a proximal Newton step. See `subproblem.pxd`.

There are two routes. Solvers that use only products with the columns are cheap to start, and slow where the
columns are badly conditioned. Solvers that use the Gram matrix are costly to start, and then fast.

    penalty         by products                           by the Gram matrix
    l1              `damped`; if sparse, `anderson`       `active_set`, after `damped` if the start is poor
    groups          `damped`; if sparse, `anderson`       `damped` and `group_newton` in turn
    sorted l1       `damped`                              `damped`
    a ridge alone   `conjugate_gradients`                 `active_set`, which is then one Cholesky solve

Several right-hand sides on one Gram matrix are left to `damped`, whatever the penalty.

The route is chosen by the break-even rule of the ski-rental problem: the Gram matrix is formed once going
without it has cost as much as forming it would. With exact costs, that is never worse than twice the better
route. Our costs are estimates, in nanoseconds, from counts of operations. No clock is read, so a run can be
repeated exactly.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from .active_set cimport Accuracy, Quadratic, factoring_cost, solving_cost
from .common cimport clip

# Changes of the work are geometric means over the cases of `benchmarks/sensitivity/working_sets.py`.

# A solve is cut short after so many nanoseconds, so that a time limit is answered soon. It may still take
# MIN_PRODUCTS products, or MIN_FACTORISATIONS times the cost of a factor, so that it makes some progress.
cdef const double MAX_WORK = 3e8
cdef const double MIN_PRODUCTS = 50
cdef const double MIN_FACTORISATIONS = 3
# Coordinate descent copies the columns. If a pass takes more nanoseconds than this, the copy would take 2 GB.
cdef const double MAX_COPIED_PASS_COST = 2e8

# The estimates of cost.

# The products that a first solve is expected to take. Chosen by trial. Halving it changes the work by −7%,
# and doubling it by +15% (+120% at worst).
cdef const double FIRST_PRODUCTS = 30

# A solve by products that had to be abandoned counts as this multiple of what it spent. Chosen by trial.
cdef const double ABANDONED_FACTOR = 3
cdef const double STEPS_PER_RENEWAL = 4  # The Newton steps that one Gram matrix serves. Chosen by trial.
# On the Gram matrix, `damped` is expected to take a further step for so many coefficients. Chosen by trial.
cdef const double COEFFICIENTS_PER_STEP = 3

# A warm active-set solve is expected to take so many products, and as many triangular solves. Chosen by
# trial. Halving or doubling it changes the work by under 5% (+62% at worst).
cdef const double ACTIVE_SET_PASSES = 4

# It takes a further triangular solve for so many coefficients, as some enter or leave. Chosen by trial.
# Halving or doubling it changes the work by under 5% (+62% at worst).
cdef const double COEFFICIENTS_PER_SOLVE = 10

# With groups, a turn of `damped` has so many steps, and the time of two factorisations. Chosen by trial.
# Halving or doubling it changes the work by under 5% (+14% at worst).
cdef const double STEPS_PER_TURN = 10

cdef const Py_ssize_t MAX_TURNS = 20  # A safeguard against a cycle between the two solvers.

# A poor start of the active-set method is improved by so many steps of `damped`. Chosen by trial. Halving it
# changes the work by +3%, and doubling it by +6% (+61% at worst).
cdef const Py_ssize_t WARM_UP_STEPS = 20

# One step is added for so many coefficients. Chosen by trial. Halving it changes the work by +16%, and
# doubling it by −4% (+112% at worst).
cdef const Py_ssize_t WARM_UP_RATIO = 8

# The sizes by which `is_warm` judges a start.

# Any start will do for so many coefficients. Chosen by trial. Halving or doubling it changes the work by
# under 5%.
cdef const Py_ssize_t TINY_SET = 32

# A support of this size is quick to factorise. Chosen by trial. Halving it leaves the work as it is, and
# doubling it saves 9%.
cdef const Py_ssize_t SMALL_SUPPORT = 64

# In a set of this size, any number may enter. Chosen by trial. Halving or doubling it changes the work by
# under 5% (+56% at worst).
cdef const Py_ssize_t SMALL_SET = 200

cdef const Py_ssize_t FEW_ENTERING = 10  # In a larger set, so many may enter. Chosen by trial.
cdef const Py_ssize_t ENTERING_RATIO = 8  # One more may enter for so many in the support. Chosen by trial.

# A gradient that exceeds λ·c_i by the fraction e adds about e·g(x) to the gap. So the active-set method
# gets a relative tolerance of this fraction of the relative target, within the two bounds that follow.
cdef const double TOLERANCE_FRACTION = 0.1

cdef const double MIN_TOLERANCE = 1e-13  # Some hundreds of ε, which rounding allows.
cdef const double MAX_TOLERANCE = 1e-8  # About √ε, so that the answer can count as exact.
cdef const double TINY = 1e-300  # It prevents 0/0.


cdef class ModelSolver(Owner):
    """It minimises the quadratic models of one `Hessian`, and learns from each solve what the routes cost.

    Args:
        settings: The parameters of the damped method. See `damped.pxd`.
        max_gram_order: No larger Gram matrix is formed.
    """

    def __init__(self, Hessian hessian not None, settings, Py_ssize_t max_gram_order):
        self.hessian = hessian
        self.working_set = hessian.working_set
        self.meter = hessian.meter
        self.max_gram_order = max_gram_order
        self.max_work = MAX_WORK
        self.usual_products = FIRST_PRODUCTS
        penalty = self.working_set.penalty
        self.can_factorise = hessian.copies == 1 and penalty.is_separable
        self.active_set = ActiveSet(self.meter)
        self.damped = Damped(hessian, settings)
        if penalty.is_smooth:
            self.conjugate_gradients = ConjugateGradients(hessian)
        elif penalty.has_groups:
            self.group_newton = GroupNewton(hessian)
        # Coordinate descent takes the classes in turn, so a group must not span them.
        groups_span_classes = penalty.has_groups and self.working_set.classes > 1
        if hessian.columns.is_sparse and penalty.is_separable and not groups_span_classes:
            self.anderson = Anderson(hessian)

    cdef double factor_cost(self, const double* x) noexcept nogil:
        """Estimate the cost of a new Cholesky factor, for a support midway between x's and the whole set."""
        cdef double count = self.working_set.count
        if not self.can_factorise:
            return 0
        if self.working_set.penalty.is_smooth:
            return factoring_cost(count)
        return factoring_cost((count + self.working_set.support_size(x)) / 2)

    cdef double recurring_gram_cost(self, const double* x) noexcept nogil:
        """Estimate the cost of each solve once there is a Gram matrix, with its part of the renewals."""
        cdef double cost, solves
        cdef double count = self.working_set.count
        cdef double step = self.damped.step_cost(True)
        if not self.can_factorise or self.working_set.penalty.has_groups:
            cost = step * min(self.usual_products, FIRST_PRODUCTS + count / COEFFICIENTS_PER_STEP)
        elif self.working_set.ridge:  # Along a path the ridge changes, and the factor with it.
            cost = ACTIVE_SET_PASSES * step + self.factor_cost(x)
        else:
            solves = ACTIVE_SET_PASSES + count / COEFFICIENTS_PER_SOLVE
            cost = ACTIVE_SET_PASSES * step + solves * solving_cost(self.working_set.support_size(x))
        cost = max(cost, self.usual_gram_cost)
        if not self.hessian.loss.is_quadratic:
            cost += (self.hessian.forming_cost(0) + self.factor_cost(x)) / STEPS_PER_RENEWAL
        return cost

    cdef double next_gram_cost(self, const double* x) noexcept nogil:
        """Estimate the cost of the next solve by the Gram matrix. It is infinite if that is too large."""
        if self.hessian.order() > self.max_gram_order:
            return INFINITY
        cdef double new_rows_cost = self.hessian.forming_cost(self.hessian.known_rows)
        if self.hessian.known_rows and self.by_gram:
            return new_rows_cost + self.recurring_gram_cost(x)
        return max(new_rows_cost + self.factor_cost(x), self.recurring_gram_cost(x))

    cdef bint prefers_gram(self, const double* x) noexcept nogil:
        """Return whether a solve from x would go straight to the Gram matrix."""
        return self.next_gram_cost(x) <= self.usual_products * self.damped.step_cost(False) + self.credit

    cdef int minimise(self, Subproblem* task, double max_products) except -1 nogil:
        """Solve the subproblem. Return False if the solve was cut short, so that more work would help.

        The route by products may cost as much as `max_products` steps of the damped method.
        """
        cdef double product_cost = self.damped.step_cost(False)
        cdef double gram_cost = self.next_gram_cost(task.x)
        self.was_exact = False
        self.by_gram = gram_cost <= self.usual_products * product_cost + self.credit
        if self.by_gram:
            return self.form_gram_and_minimise(task)

        cdef double work_before = self.meter.work
        cdef double budget = min(max(self.max_work, MIN_PRODUCTS * product_cost), max_products * product_cost)
        cdef bint is_solved = self.minimise_by_products(task, min(budget, gram_cost))
        cdef double spent = self.meter.work - work_before
        self.usual_products = (self.usual_products + spent / product_cost) / 2
        if not (is_solved or spent < gram_cost):  # This solve alone has passed the break-even point.
            self.usual_products = max(self.usual_products, ABANDONED_FACTOR * spent / product_cost)
            self.by_gram = True
            return self.form_gram_and_minimise(task)

        cdef double saving = spent
        if is_solved and gram_cost < INFINITY:
            saving -= self.recurring_gram_cost(task.x)
        self.credit = max(self.credit + saving, 0.0)
        return is_solved

    cdef int minimise_by_products(self, Subproblem* task, double max_work) except -1 nogil:
        """Solve without the Gram matrix, in about `max_work` nanoseconds. Return whether that sufficed."""
        cdef double max_steps = max_work / self.damped.step_cost(False)
        if self.conjugate_gradients is not None:
            return self.conjugate_gradients.minimise(task, max_steps)
        if self.anderson is not None and self.working_set.pass_cost < MAX_COPIED_PASS_COST:
            return self.anderson.minimise(task, max_work)
        return self.damped.minimise(task, False, max_steps)

    cdef int form_gram_and_minimise(self, Subproblem* task) except -1 nogil:
        """Update the Gram matrix, solve with it, and revise the estimates. Return whether it is solved."""
        cdef bint had_factor = self.hessian.known_rows and self.active_set.count
        cdef double product_cost = self.damped.step_cost(False)
        cdef double work_before = self.meter.work
        self.hessian.update_gram()
        cdef double work_when_formed = self.meter.work
        cdef bint is_solved = self.minimise_by_gram(task)
        if had_factor:
            self.usual_gram_cost = (self.usual_gram_cost + self.meter.work - work_when_formed) / 2

        # The credit gains what this solve saved, up to the price of a new Gram matrix and factor.
        self.credit += self.usual_products * product_cost - (self.meter.work - work_before)
        self.credit = clip(self.credit, 0.0, self.hessian.forming_cost(0) + self.factor_cost(task.x))
        if self.hessian.known_rows and self.recurring_gram_cost(task.x) > self.usual_products * product_cost:
            self.credit = 0
        return is_solved

    cdef int minimise_by_gram(self, Subproblem* task) except -1 nogil:
        """Solve with the Gram matrix, which must be up to date. Return whether the work allowed sufficed."""
        cdef double max_steps
        if not self.can_factorise:
            max_steps = self.max_work / self.damped.step_cost(True) + MIN_PRODUCTS
            return self.damped.minimise(task, True, max_steps)
        if self.group_newton is not None:
            return self.minimise_with_groups(task)
        return self.minimise_by_active_set(task)

    cdef int minimise_with_groups(self, Subproblem* task) except -1 nogil:
        """Alternate between damped steps, which find the support, and Newton steps on that support."""
        cdef double steps
        cdef double step_cost = self.damped.step_cost(True)
        cdef double work_limit = self.meter.work + self.max_work
        for _ in range(MAX_TURNS):
            steps = STEPS_PER_TURN + 2 * factoring_cost(self.working_set.support_size(task.x)) / step_cost
            if self.damped.minimise(task, True, steps):
                return True
            if self.group_newton.refine(task):
                return True
            if self.meter.work > work_limit:
                break
        return False

    cdef int minimise_by_active_set(self, Subproblem* task) except -1 nogil:
        """Run the active-set method. It changes the support slowly, so a poor start is first improved."""
        cdef Py_ssize_t count = self.working_set.count
        cdef bint is_warm = self.is_warm(task)
        if self.factor_renewals != self.hessian.renewals:  # The factor is that of an earlier Hessian.
            self.factor_renewals = self.hessian.renewals
            self.active_set.count = 0
        if not is_warm and self.damped.minimise(task, True, WARM_UP_STEPS + count // WARM_UP_RATIO):
            return True

        cdef Quadratic quadratic = Quadratic(
            size=count,
            gram=self.hessian.gram,
            stride=self.hessian.stride,
            ridge=self.working_set.ridge,
            l1_strength=self.working_set.l1_strength,
            lower=self.working_set.lower,
            upper=self.working_set.upper,
            x=task.x,
            gradient=task.gradient,
        )
        cdef double objective = task.loss + self.working_set.value(task.x)
        cdef double tolerance = TOLERANCE_FRACTION * task.target / (objective + task.target + TINY)
        cdef Accuracy accuracy = Accuracy(
            relative=clip(tolerance, MIN_TOLERANCE, MAX_TOLERANCE), noise=DBL_EPSILON * sqrt(task.loss)
        )
        cdef double max_work = self.max_work + MIN_FACTORISATIONS * factoring_cost(count)
        self.was_exact = self.active_set.minimise(quadratic, accuracy, max_work)
        return self.was_exact

    cdef bint is_warm(self, const Subproblem* task) noexcept nogil:
        """Return whether the active-set method can start from task.x without the help of damped steps."""
        cdef Py_ssize_t i, entering = 0
        cdef Py_ssize_t count = self.working_set.count
        cdef Py_ssize_t support = self.working_set.support_size(task.x)
        if count <= TINY_SET or self.working_set.penalty.is_smooth:
            return True
        cdef bint has_factor = self.active_set.count > 0
        if not (has_factor or 0 < support <= SMALL_SUPPORT):
            return False
        if count <= SMALL_SET:
            return True
        for i in range(count):
            if task.x[i] == 0 and fabs(task.gradient[i]) > self.working_set.l1_strength[i]:
                entering += 1
        return entering <= FEW_ENTERING + support // ENTERING_RATIO
