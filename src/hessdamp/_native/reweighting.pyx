"""Folded concave penalties, MCP and SCAD, by local linear approximation inside the working-set method.

The method is that of Zou and Li (2008), "One-step sparse estimates in nonconcave penalized likelihood
models", Annals of Statistics 36. The objective is f(x) + Σ p_i(|x_i|) + μ/2 ‖x‖², for the loss f. The slope
p_i′ is the Lasso's strength λ·c_i up to a first knot, and falls linearly to zero at a second. Since p_i is
concave, its tangent at |x_i| lies above it, and the tangents form a weighted l1 norm. A step is:

    1. Give each coefficient in the working set the strength p_i′(|x_i|). The others are zero, and keep λ·c_i.
    2. Take one proximal Newton step on that weighted Lasso.

Zou and Li solve each weighted problem in full. One step is enough to lower the objective.

The strengths converge only linearly. So where the subproblem of the Newton step was solved exactly, on a Gram
matrix, we repeat the reweighting on the quadratic model of f, which needs no pass over the data. This
look-ahead is our own, and need not lower the true objective. If it does not, the step is undone, and taken
again with the tangent's strengths.

The problem is not convex, so there is no gap. The measure of progress is the stationarity residual: the
largest distance of an entry of −∇f − μx from the subdifferential of p_i, with the bounds.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isnan

from .common cimport clip, require
from .level_one cimport copy
from .model cimport ModelSolver
from .newton cimport Newton
from .penalty cimport descent_rate, first_entry, id_at, index_of, rate_from_zero
from .point cimport Point
from .resources cimport Owner
from .restricted cimport WorkingSet
from .subproblem cimport Subproblem
from .working_set cimport WorkingSetSolver

# Changes of the work are geometric means over the cases of `benchmarks/sensitivity/working_sets.py`.

# A subproblem is solved to this fraction of its first gap, if it is solved by products. Chosen by trial.
# Halving it changes the work by +4%, and doubling it by +6% (+69% at worst).
cdef const double FORCING = 0.03

# A round aims at this fraction of the threshold on the residual, and the look-ahead at half of that. Chosen
# by trial. Halving or doubling it changes the work by under 5%.
cdef const double THRESHOLD_MARGIN = 0.5

# Unless the loss is quadratic, the look-ahead also stops once the strengths change by less than this fraction
# of the residual. Chosen by trial.
cdef const double LOOK_AHEAD_FRACTION = 0.01

# A round ends at a step that lowers neither the objective, nor the residual by this fraction.
# Chosen by trial.
cdef const double MIN_PROGRESS = 0.1

# The line searches of the look-ahead.
cdef const double MAX_LENGTH = 64  # A safeguard: the step multiplies the gradient's rounding error by this.
# A shorter step is not worth taking. Chosen by trial. Halving or doubling it changes the work by under 5%.
cdef const double MIN_LENGTH = 0.01
cdef const double BACKTRACKING_DIVISOR = 3  # A step that fails is divided by this. Chosen by trial.

# The rounding of an objective, in units of ε: a rise that a line search of the look-ahead allows, a rise that
# a Newton step allows, as in `newton.pyx`, and a decrease that counts as none, as in `working_set.pyx`.
cdef const double MODEL_RISE_ULPS = 4
cdef const double RISE_ULPS = 16
cdef const double DECREASE_ULPS = 8

# Safeguards against endless loops: the Newton steps in a round, the reweightings in a look-ahead, and the
# rounds for one weight of a path.
cdef const Py_ssize_t MAX_STEPS = 30
cdef const Py_ssize_t MAX_REWEIGHTINGS = 200
cdef const Py_ssize_t MAX_ROUNDS = 60
cdef const double WORK_PER_CALL = 2e8  # Nanoseconds before a return, so that a time limit is answered soon.


cdef struct Knots:  # p′(t) is p′(0) for t ≤ start, and zero for t ≥ end. MCP has start = 0.
    double start, end


cdef inline double relative_slope(Knots knots, double t) noexcept nogil:
    """Return p′(t)/p′(0)."""
    return clip((knots.end - t) / (knots.end - knots.start), 0.0, 1.0)


cdef inline double relative_value(Knots knots, double t) noexcept nogil:
    """Return p(t)/p′(0), the integral of `relative_slope`."""
    cdef double past_start = clip(t, knots.start, knots.end) - knots.start
    return min(t, knots.start) + past_start * (1 - past_start / (2 * (knots.end - knots.start)))


cdef inline double lasso_strength(WorkingSet working_set, Py_ssize_t id) noexcept nogil:
    """Return p′(0) = λ·c for a coefficient."""
    return working_set.lam * working_set.penalty.l1_strength[index_of(working_set.penalty, id)]


cdef class LookAhead(ModelSolver):
    """A solver of subproblems that goes on reweighting, and leaves its last strengths in the working set."""

    cdef Point point
    cdef Knots knots  # At the present λ.
    # It stops once no strength changes by more than this. Infinity turns the look-ahead off.
    cdef double strength_tolerance
    cdef Py_ssize_t solves  # The number of weighted subproblems so far.
    cdef double* history  # One allocation for two earlier points, each with its gradient, and a trial point.

    cdef double reweight(self, const double* x) noexcept nogil:
        """Set the strengths to the slopes at x, and return the largest change of a strength."""
        cdef Py_ssize_t i
        cdef double l1_strength
        cdef double change = 0
        for i in range(self.working_set.count):
            l1_strength = lasso_strength(self.working_set, self.working_set.ids[i])
            l1_strength *= relative_slope(self.knots, fabs(x[i]))
            change = max(change, fabs(l1_strength - self.working_set.l1_strength[i]))
            self.working_set.l1_strength[i] = l1_strength
        return change

    cdef double concave_penalty(self, const double* x) noexcept nogil:
        """Return Σ p_i(|x_i|) + μ/2 ‖x‖²."""
        cdef Py_ssize_t i
        cdef double l1_strength
        cdef double total = 0
        for i in range(self.working_set.count):
            l1_strength = lasso_strength(self.working_set, self.working_set.ids[i])
            total += l1_strength * relative_value(self.knots, fabs(x[i]))
            total += self.working_set.ridge / 2 * x[i] * x[i]
        return total

    cdef int minimise(self, Subproblem* task, double max_products) except -1 nogil:
        """Solve the subproblem, and then reweight and solve again until the strengths have converged.

        The iteration is accelerated by the method of parallel tangents: each solve is followed by a line
        search away from the last point, and by another away from the point before that. While no coefficient
        passes a knot, the objective is quadratic, and this is a form of conjugate gradients.
        """
        cdef Py_ssize_t k
        cdef Py_ssize_t count = self.working_set.count
        cdef double work_limit = self.meter.work + WORK_PER_CALL
        cdef bint is_solved = ModelSolver.minimise(self, task, max_products)
        self.solves += 1
        if not (self.was_exact and self.strength_tolerance < INFINITY):
            return is_solved
        self.history = self.doubles(self.history, 5 * self.working_set.capacity)
        cdef double* last = self.history
        cdef double* before_last = last + 2 * count
        for k in range(MAX_REWEIGHTINGS):
            if self.reweight(task.x) <= self.strength_tolerance or self.meter.work > work_limit:
                break
            if k > 0:
                self.search_line(task, last)
                if k > 1:
                    self.search_line(task, before_last)
                self.reweight(task.x)
            last, before_last = before_last, last
            copy(last, count, task.x)
            copy(last + count, count, task.gradient)
            self.solves += 1
            if not (self.minimise_by_gram(task) and self.was_exact):
                break
        self.point.update_objective()  # Newton's line search compares objectives with the new strengths.
        return is_solved

    cdef void search_line(self, Subproblem* task, const double* origin) noexcept nogil:
        """Move x to x + t·(x − origin) for some t > 0, if that lowers the model plus the concave penalty.

        `origin` is a point followed by the model's gradient there. That gradient is affine, so no product is
        needed. The first t is Newton's step along the line, cut short where a coefficient would reach zero or
        a bound.
        """
        cdef Py_ssize_t i
        cdef Py_ssize_t count = self.working_set.count
        cdef double* x = task.x
        cdef const double* origin_gradient = origin + count
        cdef double* trial = self.history + 4 * count
        cdef double ridge = self.working_set.ridge
        cdef double move, l1_strength, end, model_change
        cdef double length = MAX_LENGTH
        # The first and second derivatives in t, at t = 0.
        cdef double model_slope = 0, model_curvature = 0, penalty_slope = 0, penalty_curvature = 0
        for i in range(count):
            move = x[i] - origin[i]
            if not move:
                continue
            if not x[i]:  # It has just reached its kink.
                return
            l1_strength = lasso_strength(self.working_set, self.working_set.ids[i])
            model_slope += task.gradient[i] * move
            model_curvature += (task.gradient[i] - origin_gradient[i]) * move
            penalty_slope += copysign(l1_strength * relative_slope(self.knots, fabs(x[i])), x[i]) * move
            penalty_slope += ridge * x[i] * move
            penalty_curvature += ridge * move * move
            if self.knots.start < fabs(x[i]) < self.knots.end:
                penalty_curvature -= l1_strength / (self.knots.end - self.knots.start) * move * move
            if move * x[i] < 0:
                end = 0
            else:
                end = self.working_set.upper[i] if move > 0 else self.working_set.lower[i]
            length = min(length, (end - x[i]) / move)
        if not (model_slope + penalty_slope < 0 and model_curvature > 0):
            return
        if model_curvature + penalty_curvature > 0:
            length = min(length, -(model_slope + penalty_slope) / (model_curvature + penalty_curvature))

        cdef double ceiling = self.concave_penalty(x) * (1 + MODEL_RISE_ULPS * DBL_EPSILON)
        while length > MIN_LENGTH:
            for i in range(count):
                trial[i] = clip(
                    x[i] + length * (x[i] - origin[i]), self.working_set.lower[i], self.working_set.upper[i]
                )
            model_change = length * (model_slope + length / 2 * model_curvature)
            if model_change + self.concave_penalty(trial) <= ceiling:
                copy(x, count, trial)
                for i in range(count):
                    task.gradient[i] += length * (task.gradient[i] - origin_gradient[i])
                return
            length /= BACKTRACKING_DIVISOR


cdef class Reweighting(Owner):
    """The method. It takes over a solver of the Lasso with the strengths p′(0), at that solver's iterate.

    Args:
        engine: That solver, which is changed and can no longer be used by itself.
        start, end: The knots at λ = 1. They move in proportion to λ.
        settings: See `ModelSolver`.

    Attributes:
        objective, residual: The objective and the stationarity residual after the last round.
        steps: The number of Newton steps so far.
        solved: The number of weights of a path that have their answers.
    """

    cdef WorkingSetSolver engine
    cdef WorkingSet working_set
    cdef Point point
    cdef Newton newton
    cdef LookAhead model
    cdef Knots unit_knots
    cdef double* diagonal  # Scratch, for an estimate of the Hessian's diagonal.
    cdef readonly double objective, residual
    cdef readonly Py_ssize_t steps, solved
    cdef Py_ssize_t rounds  # The rounds so far at the present weight.

    def __init__(self, WorkingSetSolver engine not None, double start, double end, settings):
        require(0 <= start < end < INFINITY, "knots in rising order")
        require(engine.penalty.is_separable and not engine.penalty.has_groups, "a weighted l1 norm")
        self.engine = engine
        self.working_set = engine.working_set
        self.point = engine.point
        self.unit_knots = Knots(start, end)
        self.model = LookAhead(engine.hessian, settings, engine.model.max_gram_order)
        self.model.point = self.point
        self.model.usual_products = engine.model.usual_products
        self.newton = Newton(self.point, self.model)
        engine.model = self.model
        engine.newton = self.newton
        engine.penalty.has_free = True  # Beyond the second knot, a coefficient is not penalised.
        # The columns of such coefficients may be nearly dependent, which single precision would hide.
        engine.hessian.may_use_single = False
        engine.hessian.discard()
        self.set_weights(self.working_set.lam, self.working_set.ridge)

    @property
    def solves(self):
        """The number of weighted subproblems that have been solved."""
        return self.model.solves

    def step(self, double threshold):
        """Carry out one round, which aims at a residual of at most `threshold`."""
        with nogil:
            self.round(threshold)

    def follow(
        self,
        const double[:, ::1] weights not None,
        Py_ssize_t max_rounds,
        double[:, :, ::1] answers not None,
        double[:, ::1] intercepts not None,
        double[:, ::1] figures not None,
    ):
        """Solve along a path, as `WorkingSetSolver.follow` does, and with the same return value.

        Args:
            weights: A row of λ, μ and the threshold on the residual, for each point of the path.
            figures: They receive the objective, the residual and the number of rounds, for each weight.
        """
        cdef Py_ssize_t w
        cdef Py_ssize_t count = weights.shape[0]
        cdef double work_limit = self.engine.meter.work + WORK_PER_CALL
        cdef bint gives_up = False
        require(weights.shape[1] == 3, "a weight, a ridge and a threshold in each row")
        self.engine.check_path_arrays(weights, answers, intercepts, figures)
        with nogil:
            while self.solved < count and self.engine.meter.work < work_limit and not gives_up:
                w = self.solved
                if self.rounds == 0:
                    self.set_weights(weights[w, 0], weights[w, 1])
                self.round(weights[w, 2])
                self.rounds += 1
                if self.residual <= weights[w, 2]:
                    self.engine.write_answer(&answers[w, 0, 0], &intercepts[w, 0])
                    figures[w, 0] = self.objective
                    figures[w, 1] = self.residual
                    figures[w, 2] = self.rounds
                    self.solved += 1
                    self.rounds = 0
                else:
                    gives_up = self.rounds >= min(max_rounds, MAX_ROUNDS)
        return self.solved < count and not gives_up

    cdef void set_weights(self, double lam, double ridge) noexcept nogil:
        """Set λ and μ, and with them the knots and the scores."""
        self.working_set.set_weights(lam, ridge)
        self.model.knots = Knots(lam * self.unit_knots.start, lam * self.unit_knots.end)
        self.point.score(self.point.gradient)

    cdef int round(self, double threshold) except -1 nogil:
        """Add violators to the working set, step until it is stationary, and check all the columns."""
        cdef double residual_before, objective_before
        cdef double target = THRESHOLD_MARGIN * threshold
        cdef double work_limit = self.engine.meter.work + WORK_PER_CALL
        cdef bint has_fallen
        cdef bint looks_ahead = True
        cdef bint has_moved = False
        self.engine.grow_for_fit()
        self.linearise()
        for _ in range(MAX_STEPS):
            if self.residual <= target or (has_moved and self.engine.meter.work > work_limit):
                break
            residual_before = self.residual
            objective_before = self.objective
            self.model.strength_tolerance = self.strength_tolerance(target) if looks_ahead else INFINITY
            self.newton.step(FORCING * self.model_gap(), INFINITY, NULL, 0)
            self.steps += 1
            if looks_ahead and not self.was_descent(objective_before):
                self.undo_step()
                looks_ahead = False
                continue
            looks_ahead = True
            has_moved = True

            self.point.fit_intercepts(DBL_EPSILON * DBL_EPSILON * self.point.objective)
            self.point.check_working_set()
            self.newton.add_secant()
            self.linearise()
            self.newton.note_progress(residual_before, self.residual)
            has_fallen = self.objective < objective_before * (1 - DECREASE_ULPS * DBL_EPSILON)
            if not (has_fallen or self.residual < (1 - MIN_PROGRESS) * residual_before):
                break
        if has_moved:
            self.point.check_all(True)
        self.residual = max(self.residual, self.residual_outside())
        return 0

    cdef double strength_tolerance(self, double target) noexcept nogil:
        """Return the change of the strengths that ends the look-ahead, given the residual's target."""
        return max(target / 2, 0 if self.point.loss.is_quadratic else LOOK_AHEAD_FRACTION * self.residual)

    cdef bint was_descent(self, double before) noexcept nogil:
        """Return whether the last Newton step moved, and raised the objective by no more than rounding."""
        cdef double objective = self.point.loss.value + self.model.concave_penalty(self.working_set.x)
        cdef double allowance = max(RISE_ULPS * DBL_EPSILON * before, self.point.rounding)
        return objective <= before + allowance and self.newton.length != 0

    cdef int undo_step(self) except -1 nogil:
        """Go back to the start of the last Newton step. The working set's gradient is still that point's."""
        self.newton.restore_start()
        self.point.update_dual()
        self.newton.force_renewal()
        self.linearise()
        return 0

    cdef void linearise(self) noexcept nogil:
        """Set the tangent's strengths at x, the objective, and the residual within the working set."""
        cdef Py_ssize_t i
        cdef double derivative, l1_strength, rate
        cdef const double* x = self.working_set.x
        cdef const double* lower = self.working_set.lower
        cdef const double* upper = self.working_set.upper
        self.model.reweight(x)
        self.point.update_objective()
        self.objective = self.point.loss.value + self.model.concave_penalty(x)
        self.residual = 0
        for i in range(self.working_set.count):
            l1_strength = self.working_set.l1_strength[i]
            derivative = self.working_set.gradient[i] + self.working_set.ridge * x[i]
            derivative += copysign(l1_strength, x[i]) if x[i] else 0
            rate = descent_rate(derivative, x[i] > lower[i], x[i] < upper[i])
            if isnan(derivative):
                self.residual = INFINITY
            else:
                self.residual = max(self.residual, rate if x[i] else rate - l1_strength)

    cdef double residual_outside(self) noexcept nogil:
        """Return the residual outside the working set, where x is zero and the strengths are the Lasso's."""
        cdef Py_ssize_t block, entry, id
        cdef double rate
        cdef double residual = 0
        for block in range(self.engine.penalty.blocks):
            if self.point.scores[block] <= 1:
                continue
            for entry in range(
                first_entry(self.engine.penalty, block), first_entry(self.engine.penalty, block + 1)
            ):
                id = id_at(self.engine.penalty, entry)
                rate = rate_from_zero(self.engine.penalty, id, self.point.gradient)
                residual = max(residual, rate - lasso_strength(self.working_set, id))
        return residual

    cdef double model_gap(self) except? -1 nogil:
        """Estimate the gap of the next weighted subproblem at its start."""
        self.diagonal = self.doubles(self.diagonal, self.working_set.capacity)
        self.point.estimate_diagonal(self.diagonal)
        return self.working_set.model_gap(
            self.working_set.x, self.working_set.gradient, self.diagonal, self.point.loss.value
        )
