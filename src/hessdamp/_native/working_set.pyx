"""The working-set proximal Newton method for sparse models, for one fit or along a path of weights.

It minimises ℓ(Ax + b) + g(x) over x and the intercepts b, for a smooth loss ℓ and the penalty g of
`penalty.pyx`. Only the blocks of x in a working set W may be nonzero. A round is:

    1. If a block outside W violates its optimality condition, that is, scores above 1, add the most urgent
       blocks to W, and remove the idle ones (`selection.pyx`).
    2. Take proximal Newton steps on W (`newton.pyx`), until the gap of that restricted problem is small.
    3. Multiply the dual point by Aᵀ. That gives the gap of the whole problem, and the next scores.

The working sets follow Massias, Gramfort and Salmon (2018), "Celer: a fast solver for the Lasso with dual
extrapolation", ICML. As there, a W that may still change is solved only to a fraction of the gap. We do not
extrapolate the dual point, since Newton's method makes the gradient accurate. Nor do we screen blocks out for
good. Their proof of convergence does not cover our rules for removing blocks, but the gap of `point.pyx` is a
bound whatever W is.

Along a path, let τ = (λ_k − λ_{k−1})/(λ_{k−1} − λ_{k−2}), which is `trend` in the code. The gradient at λ_k
is predicted from the last two as ∇_{k−1} + τ(∇_{k−1} − ∇_{k−2}), and x likewise. The first round takes its
scores from that prediction. For the Lasso it is exact as long as the support does not change.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY

from .columns cimport Columns
from .common cimport clip, require
from .hessian cimport Hessian
from .level_one cimport copy, largest
from .losses cimport Loss
from .model cimport ModelSolver
from .newton cimport Newton
from .penalty cimport Penalty, first_entry, id_at
from .point cimport Point
from .resources cimport Meter, Owner
from .restricted cimport WorkingSet
from .selection cimport Selector
from .sorted_norm cimport SortedWorkingSet

# Changes of the work are geometric means over the cases of `benchmarks/sensitivity/working_sets.py`.

# Step 1: changing the working set.

# A block is a candidate, and is not idle, if its score is within this of 1. Chosen by trial. Halving it
# changes the work by −6%, and doubling it by +15% (+67% at worst).
cdef const double SCORE_MARGIN = 0.1

# The same along a path, which predicts scores. Chosen by trial. Halving or doubling it changes the work by
# under 5%.
cdef const double PATH_SCORE_MARGIN = 0.03

# Step 2. The forcing term is the factor by which a Newton step is asked to reduce the gap.

# The forcing term while W may still change. Chosen by trial. Halving it changes the work by +13%, and
# doubling it by +8% (+117% at worst).
cdef const double MAX_FORCING = 0.1

# Otherwise the forcing term is the relative gap, but at least this. Chosen by trial. Halving or doubling it
# changes the work by under 5%.
cdef const double MIN_FORCING = 0.003

# A subproblem need not be solved beyond this fraction of the round's target. Chosen by trial. Halving or
# doubling it changes the work by under 5% (+12% at worst).
cdef const double TARGET_MARGIN = 0.7

# Above this relative gap, subproblems are cut short. Chosen by trial. Halving or doubling it changes the work
# by under 5%.
cdef const double LARGE_GAP = 0.02

# A subproblem may then take so many products. Chosen by trial. Halving or doubling it changes the work by
# under 5% (+19% at worst).
cdef const double FIRST_MAX_PRODUCTS = 28

# That maximum grows by this factor in each round that leaves W as it is. Chosen by trial. Halving or doubling
# it changes the work by under 5%.
cdef const double MAX_PRODUCTS_GROWTH = 1.25

# The intercepts are fitted to this fraction of the subproblem's target. Chosen by trial. Halving or doubling
# it changes the work by under 5% (+6% at worst).
cdef const double INTERCEPT_FRACTION = 0.01

# If the gap has reached the target but the caller goes on, its own gap is larger. The next target is then the
# gap divided by this. Chosen by trial.
cdef const double FURTHER_REDUCTION = 10

cdef const double MIN_TOL = 1e-15  # A few ε. No smaller relative gap can be reached.
cdef const double ROUNDING_ULPS = 8  # A relative decrease of the objective below so many ε may be rounding.
cdef const Py_ssize_t MAX_STEPS = 20  # A safeguard: the Newton steps in a round, after which all is checked.

# What is learnt from a step. One that does not halve the gap counts as slow.

# If a solved subproblem leaves the gap too large, `target_factor` is divided by this. Chosen by trial.
cdef const double TIGHTENING = 4
cdef const double MIN_TARGET_FACTOR = 1e-9  # A safeguard against targets that rounding does not allow.

# A step of least squares should be exact. If it divides the gap by less than this, single precision is
# blamed and given up. Chosen by trial.
cdef const double SINGLE_PRECISION_GAIN = 30

# Single precision is tried only if the largest diagonal entry of the Hessian lies in this range, far from the
# underflow and overflow of a float.
cdef const double MIN_SINGLE_DIAGONAL = 1e-10
cdef const double MAX_SINGLE_DIAGONAL = 1e20

# The first fit of the free coefficients. Its tolerances are relative to the objective. They only need to
# be far below any usual `tol`, and above rounding.
cdef const double FREE_TOL = 1e-9
cdef const double FREE_INTERCEPT_TOL = 1e-14
cdef const double FREE_MIN_DECREASE = 1e-12
cdef const Py_ssize_t MAX_FREE_STEPS = 30  # A safeguard, for separable data, which have no minimiser.

# A problem whose pass over the matrix takes under TINY_PASS nanoseconds is solved on to POLISHED_TOL, with up
# to POLISHING_WORK nanoseconds for a subproblem. Its digits then cost less than the call from Python does.
cdef const double TINY_PASS = 1000
cdef const double POLISHED_TOL = 1e-12
cdef const double POLISHING_WORK = 5e5

cdef const double MAX_TREND = 2  # A longer extrapolation along a path is not trusted. Chosen by trial.
cdef const Py_ssize_t MAX_ROUNDS = 60  # A safeguard: a path hands back a weight that takes so many rounds.
cdef const double INTERPRETER_COST = 2e4  # The nanoseconds that Python spends on each round of a single fit.
cdef const double WORK_PER_CALL = 2e8  # Nanoseconds before a return, so that a time limit is answered soon.
cdef const double HUGE = 1e200  # It keeps a tolerance finite where the objective is not.


cdef class WorkingSetSolver(Owner):
    """The method, with its state. It is built at the start, with the gap and the scores there.

    Args:
        loss, hessian_loss: Two separate objects for the same loss. The second keeps the Hessian.
        column_squares, offset, intercept, usual_curvature: See `Point`.
        settings, max_gram_order: See `ModelSolver`.
        lam, ridge: The weights λ and μ.
        x0: The start, one class after the other. The default is zero.
        first_intercept: The start of the intercept, if there is just one.
    """

    def __init__(
        self,
        Columns columns not None,
        Penalty penalty not None,
        Loss loss not None,
        Loss hessian_loss not None,
        column_squares,
        offset,
        bint intercept,
        double usual_curvature,
        settings,
        Py_ssize_t max_gram_order,
        double lam,
        double ridge,
        const double[::1] x0=None,
        double first_intercept=0,
    ):
        cdef bint is_unpenalised = penalty.is_smooth and not ridge
        require(0 < lam < INFINITY and 0 <= ridge < INFINITY, "a positive weight and a finite ridge")
        require(not is_unpenalised or columns.width <= max_gram_order, "a penalty, or few columns")
        require(x0 is None or x0.shape[0] == penalty.size, "a start for each coefficient")
        require(penalty.is_separable or not ridge, "no ridge beside a sorted norm")
        self.penalty = penalty
        self.meter = Meter()
        if penalty.is_separable:
            self.working_set = WorkingSet(columns, penalty)
        else:
            self.working_set = SortedWorkingSet(columns, penalty)
        self.point = Point(
            self.working_set, loss, self.meter, column_squares, offset, intercept, usual_curvature
        )

        # Without a penalty, nothing limits the condition number, which single precision might not survive.
        cdef double diagonal = largest(self.point.column_squares, columns.width) * usual_curvature
        cdef bint may_use_single = MIN_SINGLE_DIAGONAL < diagonal < MAX_SINGLE_DIAGONAL and not is_unpenalised
        self.hessian = Hessian(self.working_set, hessian_loss, self.meter, intercept, may_use_single)
        if self.hessian.copies > 1:
            require(has_whole_rows(penalty, loss.classes), "blocks of whole rows of x")
        self.model = ModelSolver(self.hessian, settings, max_gram_order)
        if is_unpenalised:  # Conjugate gradients have no gap without a ridge, so the Gram matrix is forced.
            self.model.usual_products = INFINITY
        self.newton = Newton(self.point, self.model)
        self.target_factor = 1
        self.old_hessian_rate = 1
        self.max_products = FIRST_MAX_PRODUCTS

        self.working_set.set_weights(lam, ridge)
        self.selector = Selector(self.point, self.hessian)
        if intercept and loss.classes == 1:
            self.point.intercepts[0] = first_intercept
        cdef const double* start = NULL if x0 is None else &x0[0]
        with nogil:
            self.begin(start)

    @property
    def loss(self):
        """The value of the loss at the iterate."""
        return self.point.loss.value

    @property
    def count(self):
        """The number of coefficients in the working set."""
        return self.working_set.count

    def read(self, Py_ssize_t[::1] ids not None, double[::1] x not None, double[::1] intercepts not None):
        """Copy out the ids and the values of the coefficients in the working set, and the intercepts."""
        cdef Py_ssize_t i
        require(ids.shape[0] == x.shape[0] == self.working_set.count, "a place for each of the working set")
        require(intercepts.shape[0] == self.working_set.classes, "a place for each class")
        for i in range(self.working_set.count):
            ids[i] = self.working_set.ids[i]
            x[i] = self.working_set.x[i]
        copy(&intercepts[0], self.working_set.classes, self.point.intercepts)

    def read_gradient(self, double[::1] gradient not None):
        """Copy out Aᵀu for the dual point u, one class after the other."""
        require(gradient.shape[0] == self.penalty.size, "a place for each coefficient")
        copy(&gradient[0], self.penalty.size, self.point.gradient)

    def read_dual(self, double[::1] dual not None):
        """Copy out the dual point u before its scaling, one class after the other."""
        require(dual.shape[0] == self.point.loss.size, "a place for each prediction")
        copy(&dual[0], dual.shape[0], self.point.dual)

    def highest_score(self):
        """Return the highest score outside the working set. Times λ, it is the weight at which one enters."""
        return largest(self.point.scores, self.penalty.blocks)

    def set_weight(self, double lam):
        """Change λ, and update the objective, the scores and the gap at the same iterate."""
        require(0 < lam < INFINITY, "a positive weight")
        self.working_set.set_weights(lam, self.working_set.ridge)
        self.point.update_objective()
        self.point.score(self.point.gradient)
        self.point.update_gap(True)

    def step(self, double tol):
        """Carry out one round, which aims at the relative gap `tol`."""
        cdef bint has_grown
        self.newton.negligible_work = INTERPRETER_COST
        with nogil:
            has_grown = self.grow_for_fit()
            self.descend(tol, has_grown and self.working_set.count < self.penalty.size, 0)
            self.polish(tol)

    def follow(
        self,
        const double[:, ::1] weights not None,
        double tol,
        Py_ssize_t max_rounds,
        double max_work,
        double[:, :, ::1] answers not None,
        double[:, ::1] intercepts not None,
        double[:, ::1] figures not None,
    ):
        """Solve at the weights from number `solved` on. Return True after a pause, to be called again.

        It gives up at a weight that takes more than `max_rounds` rounds or `max_work` nanoseconds, or at
        which rounding errors alone exceed the tolerance. `solved` then tells how far it got.

        Args:
            weights: A row of λ and μ for each point of the path.
            answers: Zeros, which receive x. They are indexed by weight, column and class.
            intercepts: They receive b, and are indexed by weight and class.
            figures: They receive the objective, the gap and the number of rounds, for each weight.
        """
        cdef Py_ssize_t w
        cdef Py_ssize_t count = weights.shape[0]
        cdef double trend
        cdef double work_limit = self.meter.work + WORK_PER_CALL
        cdef bint gives_up = False
        require(weights.shape[1] == 2, "a weight and a ridge in each row")
        self.check_path_arrays(weights, answers, intercepts, figures)
        if self.expected_gradient == NULL:
            self.expected_gradient = self.doubles(NULL, self.penalty.size)
            self.previous_gradient = <double*> self.zeros(self.penalty.size * sizeof(double))
        with nogil:
            while self.solved < count and self.meter.work < work_limit and not gives_up:
                w = self.solved
                if self.rounds == 0:
                    trend = trend_of(weights[w - 2, 0], weights[w - 1, 0], weights[w, 0]) if w > 1 else 0
                    trend = self.begin_weight(weights[w, 0], weights[w, 1], trend)
                else:
                    trend = 0
                    self.selector.grow(self.newton, 1 - PATH_SCORE_MARGIN, 1)
                self.descend(tol, False, trend)
                if w == count - 1:
                    self.polish(tol)
                self.rounds += 1

                if self.point.gap <= tol * self.point.objective:
                    self.write_answer(&answers[w, 0, 0], &intercepts[w, 0])
                    figures[w, 0] = self.point.objective
                    figures[w, 1] = self.point.gap
                    figures[w, 2] = self.rounds
                    self.solved += 1
                    self.rounds = 0
                else:
                    gives_up = (
                        self.rounds >= min(max_rounds, MAX_ROUNDS)
                        or self.meter.work > self.work_at_weight_start + max_work
                        or not self.point.rounding < tol * self.point.objective
                    )
        return self.solved < count and not gives_up

    cdef int check_path_arrays(
        self, const double[:, ::1] weights, double[:, :, ::1] answers, double[:, ::1] intercepts,
        double[:, ::1] figures,
    ) except -1:
        """Check the arguments of `follow`. The caller has checked that `weights` has the columns λ and μ."""
        cdef Py_ssize_t w
        cdef Py_ssize_t count = weights.shape[0]
        require(answers.shape[0] == intercepts.shape[0] == figures.shape[0] == count, "a row for each weight")
        require(answers.shape[1] == self.working_set.columns.width, "a place for each column")
        require(answers.shape[2] == intercepts.shape[1] == self.working_set.classes, "a place for each class")
        require(figures.shape[1] == 3, "three figures for each weight")
        for w in range(count):
            require(0 < weights[w, 0] < INFINITY and 0 <= weights[w, 1] < INFINITY, "positive weights")
        return 0

    cdef void write_answer(self, double* x, double* intercepts) noexcept nogil:
        """Write the iterate into a matrix of zeros, with a row for each column of A, and copy out b."""
        cdef Py_ssize_t i, id
        cdef Py_ssize_t width = self.working_set.columns.width
        cdef Py_ssize_t classes = self.working_set.classes
        for i in range(self.working_set.count):
            id = self.working_set.ids[i]
            x[id % width * classes + id // width] = self.working_set.x[i]
        copy(intercepts, classes, self.point.intercepts)

    cdef int begin(self, const double* x0) except -1 nogil:
        """Set up the first working set and iterate, from x0 or, if that is NULL, from zero."""
        cdef Py_ssize_t i, block
        if self.penalty.is_smooth:  # Every coefficient is about to be added.
            self.working_set.reserve(self.penalty.size + 1)
        if x0 != NULL or self.penalty.has_free:
            for block in range(self.penalty.blocks):
                if self.is_in_first_set(block, x0):
                    self.working_set.add_block(block, self.point.gradient)
        self.working_set.reindex()
        if x0 != NULL:
            for i in range(self.working_set.count):
                self.working_set.x[i] = clip(
                    x0[self.working_set.ids[i]], self.working_set.lower[i], self.working_set.upper[i]
                )
        self.point.predict()
        self.point.evaluate()
        self.point.fit_intercepts(DBL_EPSILON * DBL_EPSILON * min(self.point.objective, HUGE))
        if not self.point.objective < INFINITY:
            self.point.gap = INFINITY
            return 0

        cdef bint has_all = self.working_set.count == self.penalty.size
        if has_all:
            self.point.check_working_set()
        elif self.working_set.count and x0 == NULL:
            self.point.check_working_set()
            self.fit_free_coefficients()
        return self.point.check_all(has_all)

    cdef bint is_in_first_set(self, Py_ssize_t block, const double* x0) noexcept nogil:
        """Return whether the block has a free coefficient, or one that is not zero in x0."""
        cdef Py_ssize_t entry
        if self.penalty.has_free and self.penalty.is_free(block):
            return True
        if x0 != NULL:
            for entry in range(first_entry(self.penalty, block), first_entry(self.penalty, block + 1)):
                if x0[id_at(self.penalty, entry)] != 0:
                    return True
        return False

    cdef int fit_free_coefficients(self) except -1 nogil:
        """Run Newton's method on the free coefficients. Until they are fitted, other scores mean little."""
        cdef double before
        for _ in range(MAX_FREE_STEPS):
            before = self.point.objective
            self.newton.force_renewal()
            self.newton.step(FREE_TOL * before, FIRST_MAX_PRODUCTS, NULL, 0)
            self.point.fit_intercepts(FREE_INTERCEPT_TOL * before)
            self.point.check_working_set()
            if self.point.loss.is_quadratic or not self.point.objective < before * (1 - FREE_MIN_DECREASE):
                break
        return 0

    cdef double begin_weight(self, double lam, double ridge, double trend) except -1 nogil:
        """Move on to the next weight of a path, and carry out step 1 with the predicted scores.

        Return the trend that the first Newton step is to follow, which is zero if x has been extrapolated
        here, or need not be.
        """
        cdef Py_ssize_t i
        cdef const double* gradient = self.point.gradient
        self.work_at_weight_start = self.meter.work
        self.target_factor = min(2 * self.target_factor, 1.0)  # What earlier weights taught fades.
        self.working_set.set_weights(lam, ridge)
        self.point.update_objective()
        for i in range(self.penalty.size):
            self.expected_gradient[i] = gradient[i] + trend * (gradient[i] - self.previous_gradient[i])
            self.previous_gradient[i] = gradient[i]
        self.point.score(self.expected_gradient)
        self.selector.grow(self.newton, 1 - PATH_SCORE_MARGIN, 1 - PATH_SCORE_MARGIN)
        self.point.gap = INFINITY

        if trend and not self.model.prefers_gram(self.working_set.x):
            # An iterative inner solver gains from a good start.
            if self.newton.extrapolate(trend):
                self.point.update_dual()
                self.point.check_working_set()
            copy(self.working_set.x_previous, self.working_set.count, self.newton.start)
            return 0
        if trend and not self.point.loss.is_quadratic:
            # An exact one gains from a good model. `descend` updates x_previous after that step.
            return trend
        copy(self.working_set.x_previous, self.working_set.count, self.working_set.x)
        return 0

    cdef int grow_for_fit(self) except -1 nogil:
        """Carry out step 1 with the scores at the iterate. Return whether any block was added."""
        return self.selector.grow(self.newton, 1 - SCORE_MARGIN, 1)

    cdef int descend(self, double tol, bint is_provisional, double trend) except -1 nogil:
        """Carry out steps 2 and 3. The working set `is_provisional` if it is likely to change again."""
        cdef double objective_before, max_products
        cdef double gap_before = 0, inner_target = 0
        cdef double work_before = self.meter.work
        cdef bint is_far, is_exact, has_stalled
        cdef bint is_solved = False, is_set_checked = False
        self.max_products = FIRST_MAX_PRODUCTS if is_provisional else MAX_PRODUCTS_GROWTH * self.max_products
        if not self.working_set.count:
            return self.point.check_all(False)
        cdef double target = max(tol, MIN_TOL) * self.point.objective
        if self.point.gap <= target:
            target = self.point.gap / FURTHER_REDUCTION
        # A provisional set gets about as much work as the pass of step 3 costs.
        cdef double budget = WORK_PER_CALL
        if is_provisional:
            budget = min(budget, self.working_set.columns.whole_cost)

        for _ in range(MAX_STEPS):
            gap_before = self.point.gap
            objective_before = self.point.objective
            inner_target = self.subproblem_target(target, is_provisional)
            is_far = LARGE_GAP < gap_before / objective_before < INFINITY
            max_products = self.max_products if is_far and self.expected_gradient == NULL else INFINITY
            # A step that follows a trend needs no new Hessian, and a last step would not repay one.
            self.newton.postpones_renewal = trend != 0 or self.old_hessian_rate * gap_before < target
            is_solved = self.newton.step(inner_target, max_products, self.expected_gradient, trend)
            if trend:
                copy(self.working_set.x_previous, self.working_set.count, self.newton.start)
                trend = 0
            self.point.fit_intercepts(INTERCEPT_FRACTION * inner_target)

            # For least squares the subproblem is the restricted problem itself, so step 3 can follow at once.
            is_exact = self.point.loss.is_quadratic and is_solved and not self.hessian.used_single
            is_set_checked = not is_exact or self.working_set.count == self.penalty.size
            if not is_set_checked:
                break
            self.point.check_working_set()
            self.newton.add_secant()
            self.adapt(gap_before, inner_target, target, is_solved)
            if not (is_solved and self.point.gap > target):
                break
            has_stalled = not self.point.objective < objective_before * (1 - ROUNDING_ULPS * DBL_EPSILON)
            if has_stalled and self.point.gap > gap_before / 2:
                break
            if self.meter.work > work_before + budget:
                break

        self.point.check_all(is_set_checked)
        # With no violator outside, the whole gap is the restricted one, from which nothing was learnt yet.
        if not is_set_checked and largest(self.point.scores, self.penalty.blocks) <= 1:
            self.adapt(gap_before, inner_target, target, is_solved)
        return 0

    cdef double subproblem_target(self, double target, bint is_provisional) noexcept nogil:
        """Return the gap to which the next subproblem is solved, given the round's target.

        As in an inexact Newton method, it is the present gap times a forcing term that falls with the gap.
        """
        cdef double forcing
        cdef double forced = 0
        cdef double gap = self.point.gap
        if is_provisional:
            forcing = MAX_FORCING
        elif self.point.loss.is_quadratic:  # The model is exact, so it is solved to the end at once.
            forcing = 0
        else:
            forcing = clip(gap / self.point.objective, MIN_FORCING, MAX_FORCING)
        if forcing and gap < INFINITY:
            forced = forcing * min(gap, self.newton.model_gap())
        return self.target_factor * max(TARGET_MARGIN * target, forced)

    cdef void adapt(
        self, double gap_before, double inner_target, double target, bint is_solved
    ) noexcept nogil:
        """After a step that left the gap above `target`, look for the cause and correct it.

        The Hessian may be too old, single precision too coarse, or the subproblem's gap too optimistic.
        """
        cdef double gap = self.point.gap
        cdef bint is_quadratic = self.point.loss.is_quadratic
        cdef bint is_slow = gap > gap_before / 2
        cdef bint blames_single
        if gap <= target:
            return
        if self.model.by_gram:
            if gap_before < INFINITY and not self.newton.is_fresh:
                self.old_hessian_rate = gap / gap_before
            self.newton.note_progress(gap_before, gap)
            if is_quadratic:
                blames_single = gap > gap_before / SINGLE_PRECISION_GAIN
            else:  # Near the answer, a step with a new Hessian should be fast.
                blames_single = is_slow and self.newton.is_fresh and gap < LARGE_GAP * self.point.objective
            if blames_single and self.hessian.used_single:
                self.hessian.may_use_single = False
                self.hessian.discard()
        cdef bint was_misled = is_solved and inner_target < target and not self.model.was_exact
        if was_misled and (is_quadratic or is_slow):
            self.target_factor = max(self.target_factor / TIGHTENING, MIN_TARGET_FACTOR)

    cdef int polish(self, double tol) except -1 nogil:
        """Give further digits to a tiny problem that has reached `tol`."""
        cdef double usual_max_work = self.model.max_work
        cdef double usual_negligible_work = self.newton.negligible_work
        cdef double objective = self.point.objective
        cdef double pass_cost = self.working_set.columns.whole_cost * self.working_set.classes
        cdef bint is_tiny = pass_cost + self.point.loss.size < TINY_PASS
        if is_tiny and POLISHED_TOL * objective < self.point.gap <= tol * objective:
            self.model.max_work = POLISHING_WORK
            self.newton.negligible_work = POLISHING_WORK
            self.descend(POLISHED_TOL, False, 0)
            self.model.max_work = usual_max_work
            self.newton.negligible_work = usual_negligible_work
        return 0


cdef inline double trend_of(double before_last, double last, double new) noexcept nogil:
    """Return τ for three successive weights, or zero if the path turns back or jumps."""
    cdef double trend = (new - last) / (last - before_last)
    return trend if 0 < trend < MAX_TREND else 0


cdef bint has_whole_rows(Penalty penalty, Py_ssize_t classes) noexcept:
    """Return whether each block lists all the classes of one column, then those of the next, and so on."""
    cdef Py_ssize_t i, k
    cdef Py_ssize_t width = penalty.size // classes
    if penalty.ids == NULL:
        return False
    for i in range(penalty.blocks):
        if penalty.starts[i] % classes:
            return False
    for i in range(penalty.size):
        k = i % classes
        if penalty.ids[i] != penalty.ids[i - k] + k * width:
            return False
    return True
