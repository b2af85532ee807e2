# build: avx2
"""Sweeps of coordinate descent with Anderson's extrapolation (1965), as in Bertrand and Massias (2021).

After each sweep, the ends of the latest ones are blended with the weights that make their moves cancel best.
The blend is projected onto the signs of the last end, and is kept only if it is lower.
"""

from libc.math cimport INFINITY, fabs, sqrt

from .group_coordinates cimport GroupCoordinates
from .level_one cimport add_rows, copy, dot, fill, solve_small

cdef double REGULARISATION = 1e-10  # Of the small system, whose moves are nearly dependent.
cdef double SHORTENING = 0.3  # Among columns that are nearly alike, a blend goes too far.
cdef Py_ssize_t MOST_TRIES = 3
cdef Py_ssize_t SWEEPS_PER_CHECK = 8  # At the most.
cdef double PER_ENTRY = 4  # Nanoseconds to extrapolate an entry of the state.
cdef double STILL = 1e-31  # A squared move of this share of the squared point is rounding.


cdef class Anderson(Owner):
    def __init__(self, Hessian hessian not None):
        self.hessian = hessian
        has_groups = hessian.members.penalty.has_groups
        self.coordinates = GroupCoordinates(hessian) if has_groups else Coordinates(hessian)

    cdef int begin(self, const Subproblem* task) except -1 nogil:
        cdef Py_ssize_t i, count = self.hessian.members.count
        cdef Py_ssize_t size = count + self.hessian.loss.size, needed = (DEPTH + 4) * (count + size)
        if needed > self.capacity:
            self.capacity = needed + needed // 4
            self.start = self.doubles(self.start, self.capacity)
        self.count = count
        self.size = size
        self.metric = self.start + count
        self.slopes = self.metric + count
        self.costs = self.slopes + count
        self.state = self.costs + count
        self.blend = self.state + size
        for i in range(DEPTH):
            self.ends[i] = self.blend + size + i * (size + count)
            self.moves[i] = self.ends[i] + size
        self.coordinates.load(task, self.start)
        copy(self.state, count, self.start)
        fill(self.state + count, size - count, 0)
        for i in range(count):
            self.metric[i] = 1 / sqrt(self.coordinates.coordinates[i].inverse)
            self.slopes[i] = self.coordinates.coordinates[i].first_slope
            self.costs[i] = self.coordinates.coordinates[i].cost
        return 0

    cdef int minimise(self, Subproblem* task, double most_work) except -1 nogil:
        """Returns whether the gap is below the target, or the moves have become rounding.

        The gap costs a pass. It is computed when the length of the move, to which it is about proportional,
        promises that it will do.
        """
        cdef Py_ssize_t i, slot, known = 0, unchecked = 0
        cdef double length, squared_size, gap, last_work = self.hessian.meter.work + most_work
        cdef double* move
        cdef bint is_still, is_late
        self.begin(task)
        while True:
            slot = known % DEPTH
            move = self.moves[slot]
            copy(move, self.count, self.state)
            self.coordinates.sweep(self.state, self.state + self.count)
            copy(self.ends[slot], self.size, self.state)
            squared_size = 0
            for i in range(self.count):
                move[i] = self.metric[i] * (self.state[i] - move[i])
                squared_size += (self.metric[i] * self.state[i]) * (self.metric[i] * self.state[i])
            known += 1
            for i in range(min(known, <Py_ssize_t> DEPTH)):
                self.products[i][slot] = self.products[slot][i] = dot(self.moves[i], move, self.count)
            length = sqrt(self.products[slot][slot])

            is_still = not length * length > STILL * squared_size
            is_late = self.hessian.meter.work > last_work
            unchecked += 1
            if (
                is_still
                or is_late
                or unchecked == SWEEPS_PER_CHECK
                or self.gap_per_move * length <= task.target
            ):
                unchecked = 0
                self.coordinates.unload(self.state, self.state + self.count, task)
                if self.hessian.members.penalty.has_free:
                    self.hessian.describe()
                gap = self.hessian.members.model_gap(task.x, task.gradient, self.hessian.diagonal, task.loss)
                if is_still or gap <= task.target:
                    self.gap_per_move = self.gap_per_move if is_still else gap / length
                    return True
                self.gap_per_move = gap / length
                if is_late:
                    return False
            if known > 1:
                self.hessian.meter.spend(PER_ENTRY * self.size)
                self.extrapolate(min(known, <Py_ssize_t> DEPTH), slot)

    cdef bint extrapolate(self, Py_ssize_t known, Py_ssize_t latest) noexcept nogil:
        """Returns whether it found a lower state."""
        cdef Py_ssize_t i, j, count = self.count
        cdef double system[DEPTH * (DEPTH + 1)]
        cdef double weights[DEPTH]
        cdef double whole = 0, share = 1
        cdef double* state = self.state
        cdef const double* end = self.ends[latest]
        for i in range(known):
            for j in range(known):
                system[i * (known + 1) + j] = self.products[i][j]
            system[i * (known + 1) + i] *= 1 + REGULARISATION
            system[i * (known + 1) + known] = 1
        solve_small(system, known)
        for i in range(known):
            whole += system[i * (known + 1) + known]
        if not 0 < whole < INFINITY:
            return False
        for i in range(known):
            weights[i] = system[i * (known + 1) + known] / whole
        weights[latest] -= 1
        fill(self.blend, self.size, 0)
        add_rows(self.blend, self.size, <const double**> self.ends, weights, known)

        cdef double before = self.objective(end)
        for _ in range(MOST_TRIES):
            for i in range(self.size):
                state[i] = end[i] + share * self.blend[i]
            self.coordinates.keep_signs(end, state, state + count)
            if self.objective(state) <= before:
                return True
            share *= SHORTENING
        copy(state, self.size, end)
        return False

    cdef double objective(self, const double* state) noexcept nogil:
        """The model's, less its value at the start."""
        cdef Py_ssize_t i, size = self.hessian.loss.size
        cdef const double* start = self.start
        cdef const double* image = state + self.count
        cdef double squares = 0, total = 0, half_ridge = self.hessian.members.ridge / 2
        for i in range(self.count):
            total += (state[i] - start[i]) * (self.slopes[i] + half_ridge * (state[i] + start[i])) + (
                self.costs[i] * (fabs(state[i]) - fabs(start[i]))
            )
        if self.hessian.loss.couples:
            self.hessian.loss.hessian_product(image, self.hessian.images)
            squares = dot(self.hessian.images, image, size)
        else:
            for i in range(size):
                squares += self.hessian.loss.curvature[i] * image[i] * image[i]
        return total + squares / 2 + self.coordinates.group_norms(state, start)
