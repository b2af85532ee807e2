# build: avx2
"""Coordinate descent with Anderson acceleration, for a `Subproblem` on a sparse matrix.

The extrapolation is that of Anderson (1965), "Iterative procedures for nonlinear integral equations", Journal
of the ACM 12. Bertrand and Massias (2021) apply it to this problem, in "Anderson acceleration of coordinate
descent", AISTATS. Let T be a sweep of `coordinates.pyx` or `group_coordinates.pyx`. An iteration is

    y_k = T(x_k),   r_k = y_k − x_k,
    c = argmin ‖Σ c_i r_i‖ subject to Σ c_i = 1, over the latest `DEPTH` sweeps,
    e = Σ c_i y_i − y_k,
    x_{k+1} = Π(y_k + t·e), for the first t of 1, 0.3, 0.09 that does not raise the objective, or else y_k.

With the matrix R of the r_i, the weights c are proportional to (RᵀR)⁻¹·1.

Bertrand and Massias extrapolate once in several sweeps, and take or leave the result. We extrapolate after
every sweep, measure r in the metric of the Hessian's diagonal, and backtrack. We also project, by Π, onto the
bounds and the orthant of y_k, since T is affine only while the signs stay as they are.
"""

from libc.math cimport INFINITY, fabs, sqrt

from .group_coordinates cimport GroupCoordinates
from .level_one cimport add_rows, copy, dot, fill, solve_small

# Changes of the work are geometric means over the cases of `benchmarks/sensitivity/working_sets.py`.

# The diagonal of RᵀR is raised by this fraction, since the moves become nearly dependent. Chosen by trial.
# Halving or doubling it changes the work by under 5%.
cdef const double REGULARISATION = 1e-10

# The factor between two values of t. Among nearly equal columns, t = 1 goes too far. Chosen by trial. Halving
# or doubling it changes the work by under 5%.
cdef const double BACKTRACKING = 0.3

# The values of t that are tried. Chosen by trial. Halving or doubling it changes the work by under 5%.
cdef const Py_ssize_t MAX_TRIES = 3

# The gap is computed at least once in so many sweeps. Chosen by trial. Halving or doubling it changes the
# work by under 5%.
cdef const Py_ssize_t MAX_UNCHECKED = 8

cdef const double ENTRY_COST = 4  # Nanoseconds of an extrapolation, for each entry of the state.
cdef const double ROUNDING_SQUARED = 1e-31  # About 2ε². A squared relative move below this is rounding.


cdef class Anderson(Owner):
    def __init__(self, Hessian hessian not None):
        self.hessian = hessian
        has_groups = hessian.working_set.penalty.has_groups
        self.descent = GroupCoordinates(hessian) if has_groups else Coordinates(hessian)

    cdef int begin(self, const Subproblem* task) except -1 nogil:
        """Lay the arrays out, and load the subproblem."""
        cdef Py_ssize_t i
        cdef Py_ssize_t count = self.hessian.working_set.count
        cdef Py_ssize_t size = count + self.hessian.loss.size
        cdef Py_ssize_t needed = (DEPTH + 4) * (count + size)
        if needed > self.capacity:
            self.capacity = needed + needed // 4
            self.start = self.doubles(self.start, self.capacity)
        self.count = count
        self.size = size
        self.root_metric = self.start + count
        self.start_gradient = self.root_metric + count
        self.l1_strengths = self.start_gradient + count
        self.state = self.l1_strengths + count
        self.extrapolation = self.state + size
        for i in range(DEPTH):
            self.ends[i] = self.extrapolation + size + i * (size + count)
            self.moves[i] = self.ends[i] + size

        self.descent.load(task, self.start)
        copy(self.state, count, self.start)
        fill(self.state + count, size - count, 0)
        for i in range(count):
            self.root_metric[i] = 1 / sqrt(self.descent.coordinates[i].inverse_curvature)
            self.start_gradient[i] = self.descent.coordinates[i].start_gradient
            self.l1_strengths[i] = self.descent.coordinates[i].l1_strength
        return 0

    cdef int minimise(self, Subproblem* task, double max_work) except -1 nogil:
        """Iterate, and return whether the gap has reached the target or the moves have become rounding.

        The gap costs a pass over the columns. It is about proportional to ‖r_k‖, so it is computed when that
        norm predicts success.
        """
        cdef Py_ssize_t i, slot, stored
        cdef Py_ssize_t sweeps = 0, unchecked = 0
        cdef double move_norm, squared_norm, gap
        cdef double work_limit = self.hessian.meter.work + max_work
        cdef double* move
        cdef bint is_rounding, is_late, is_promising
        self.begin(task)
        cdef double* x = self.state
        cdef const double* root_metric = self.root_metric
        while True:
            slot = sweeps % DEPTH
            move = self.moves[slot]
            copy(move, self.count, x)
            self.descent.sweep(x, self.state + self.count)
            copy(self.ends[slot], self.size, self.state)
            squared_norm = 0
            for i in range(self.count):
                move[i] = root_metric[i] * (x[i] - move[i])
                squared_norm += (root_metric[i] * x[i]) * (root_metric[i] * x[i])
            sweeps += 1
            unchecked += 1
            stored = min(sweeps, <Py_ssize_t> DEPTH)
            for i in range(stored):
                self.products[slot][i] = dot(self.moves[i], move, self.count)
                self.products[i][slot] = self.products[slot][i]
            move_norm = sqrt(self.products[slot][slot])

            is_rounding = not move_norm * move_norm > ROUNDING_SQUARED * squared_norm
            is_late = self.hessian.meter.work > work_limit
            is_promising = self.gap_per_move * move_norm <= task.target
            if is_rounding or is_late or is_promising or unchecked == MAX_UNCHECKED:
                unchecked = 0
                gap = self.gap(task)
                if is_rounding:
                    return True
                self.gap_per_move = gap / move_norm
                if gap <= task.target:
                    return True
                if is_late:
                    return False

            if stored > 1:
                self.hessian.meter.spend(ENTRY_COST * self.size)
                if self.find_extrapolation(stored, slot):
                    self.extrapolate(self.ends[slot])

    cdef double gap(self, Subproblem* task) except? -1 nogil:
        """Write the present x and its gradient to `task`, and return the gap there."""
        self.descent.unload(self.state, self.state + self.count, task)
        if self.hessian.working_set.penalty.has_free:  # The gap then needs the Hessian's diagonal.
            self.hessian.update_moments()
        return self.hessian.working_set.model_gap(task.x, task.gradient, self.hessian.diagonal, task.loss)

    cdef bint find_extrapolation(self, Py_ssize_t stored, Py_ssize_t latest) noexcept nogil:
        """Compute e from the `stored` sweeps, with y_k in slot `latest`. Return False if RᵀR is singular."""
        cdef Py_ssize_t i, j
        cdef Py_ssize_t stride = stored + 1
        cdef double system[DEPTH * (DEPTH + 1)]  # RᵀR, each row with its right-hand side.
        cdef double weights[DEPTH]
        cdef double total = 0
        for i in range(stored):
            for j in range(stored):
                system[i * stride + j] = self.products[i][j]
            system[i * stride + i] *= 1 + REGULARISATION
            system[i * stride + stored] = 1
        solve_small(system, stored)
        for i in range(stored):
            total += system[i * stride + stored]
        if not 0 < total < INFINITY:
            return False
        for i in range(stored):
            weights[i] = system[i * stride + stored] / total
        weights[latest] -= 1
        fill(self.extrapolation, self.size, 0)
        add_rows(self.extrapolation, self.size, <const double**> self.ends, weights, stored)
        return True

    cdef void extrapolate(self, const double* end) noexcept nogil:
        """Set the state to x_{k+1}, given the state of y_k."""
        cdef Py_ssize_t i
        cdef double length = 1
        cdef double* state = self.state
        cdef double before = self.objective(end)
        for _ in range(MAX_TRIES):
            for i in range(self.size):
                state[i] = end[i] + length * self.extrapolation[i]
            self.descent.project_state(end, state, state + self.count)
            if self.objective(state) <= before:
                return
            length *= BACKTRACKING
        copy(state, self.size, end)

    cdef double objective(self, const double* state) noexcept nogil:
        """Return the subproblem's objective at a state, less its value at x⁰.

        The quadratic term is ½ Δzᵀ∇²ℓ Δz, which needs no product with the columns.
        """
        cdef Py_ssize_t i
        cdef Py_ssize_t size = self.hessian.loss.size
        cdef const double* x = state
        cdef const double* dz = state + self.count
        cdef const double* start = self.start
        cdef double quadratic = 0, separable = 0
        cdef double half_ridge = self.hessian.working_set.ridge / 2
        for i in range(self.count):
            separable += (
                (x[i] - start[i]) * (self.start_gradient[i] + half_ridge * (x[i] + start[i]))
                + self.l1_strengths[i] * (fabs(x[i]) - fabs(start[i]))
            )
        if self.hessian.loss.couples:
            self.hessian.loss.hessian_product(dz, self.hessian.predictions)
            quadratic = dot(self.hessian.predictions, dz, size)
        else:
            for i in range(size):
                quadratic += self.hessian.loss.curvature[i] * dz[i] * dz[i]
        return separable + quadratic / 2 + self.descent.group_norms_change(x, start)
