# build: avx2
"""Least squares by the Gram matrix alone, with the active-set method: many weights or right-hand sides."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from .active_set cimport Accuracy, ActiveSet, Quadratic
from .bound cimport allowance, tighter
from .common cimport clip, require, soft_threshold
from .level_one cimport add_rows, copy, dot, largest
from .penalty cimport steepness
from .resources cimport Meter, Owner

cdef double SHARE = 1e-12  # Of its cost, by which a gradient may miss its condition.


cdef class GramSolver(Owner):
    """Minimises ½ xᵀ·gram·x − ⟨target, x⟩ + λ Σ cost|x| + ridge/2 ‖x‖² within bounds that contain zero."""

    cdef Py_ssize_t width
    cdef const double[:, ::1] gram
    cdef const double** rows
    cdef ActiveSet method
    cdef double* x
    cdef double* gradient
    cdef double* cost
    cdef double* spare

    def __init__(self, const double[:, ::1] gram not None):
        cdef Py_ssize_t j
        self.width = gram.shape[0]
        require(0 < self.width == gram.shape[1], "a square matrix")
        self.gram = gram
        self.rows = <const double**> self.resized(NULL, self.width * sizeof(double*))
        for j in range(self.width):
            self.rows[j] = &gram[j, 0]
        self.method = ActiveSet(Meter())
        self.x = self.doubles(NULL, 4 * self.width)
        self.gradient = self.x + self.width
        self.cost = self.gradient + self.width
        self.spare = self.cost + self.width

    def settle(
        self,
        double[::1] x not None,
        const double[::1] gradient not None,
        const double[:, ::1] entries not None,
        double ridge,
        double noise,
    ):
        """From x, which it updates, and the gradient there. `entries` has the rows cost, lower and upper."""
        cdef Py_ssize_t width = self.width
        require(x.shape[0] == gradient.shape[0] == entries.shape[1] == width, "an entry for each column")
        require(entries.shape[0] == 3, "a cost and two bounds")
        with nogil:
            copy(self.gradient, width, &gradient[0])
            self.method.minimise(
                Quadratic(
                    width, self.rows[0], width, ridge, &entries[0, 0], &entries[1, 0], &entries[2, 0], &x[0],
                    self.gradient,
                ),
                Accuracy(0, noise),
                INFINITY,
            )

    def solve_on_support(self, double[::1] v not None):
        """Replace v by the inverse of the support's block times it, with zeros elsewhere."""
        cdef Py_ssize_t j, place
        require(v.shape[0] == self.width, "an entry for each column")
        for place in range(self.method.count):
            self.spare[place] = v[self.method.order[place]]
        self.method.forward(self.spare, 0)
        self.method.backward(self.spare, self.spare)
        for j in range(self.width):
            v[j] = 0
        for place in range(self.method.count):
            v[self.method.order[place]] = self.spare[place]

    def follow(
        self,
        const double[:, ::1] targets not None,
        const double[::1] constants not None,
        const double[::1] lengths not None,
        double growth,
        const double[:, :, ::1] entries not None,
        const double[:, ::1] weights not None,
        sides,
        rows,
        double[:, :, ::1] answers not None,
        double[:, :, ::1] figures not None,
        double[:, ::1] gradients not None,
    ):
        """Solve these ranges of sides and of rows of `weights`, each from the answer to the row before.

        The first four arguments are the fields of `Normal`. A cost may be zero only beside a ridge.

        Args:
            entries: The cost and the bounds of each column, for each side or once for all.
            weights: A row of λ and the ridge for each answer.
            answers: Indexed by weight, column and side.
            figures: The objective and the gap, for each weight and side.
            gradients: For each side, that of the loss at its last answer.
        """
        cdef Py_ssize_t j, w, side, width = self.width, count = targets.shape[0]
        cdef Py_ssize_t first_side = sides.start, last_side = sides.stop, first = rows.start, last = rows.stop
        cdef const double* own
        cdef Quadratic q
        require(0 <= first_side <= last_side <= count and 0 <= first <= last <= weights.shape[0], "ranges")
        require(
            targets.shape[1] == lengths.shape[0] == entries.shape[2] == answers.shape[1] == width, "columns"
        )
        require(constants.shape[0] == answers.shape[2] == figures.shape[1] == count, "a place for each side")
        require(entries.shape[0] in (1, count) and entries.shape[1] == 3, "a cost and two bounds")
        require(answers.shape[0] == figures.shape[0] == weights.shape[0], "a row for each weight")
        require(weights.shape[1] == figures.shape[2] == 2, "pairs of weights and of figures")
        require(gradients.shape[0] == count and gradients.shape[1] == width, "a gradient for each side")
        with nogil:
            for side in range(first_side, last_side):
                own = &entries[side if entries.shape[0] > 1 else 0, 0, 0]
                q = Quadratic(
                    width,
                    self.rows[0],
                    width,
                    0,
                    self.cost,
                    own + width,
                    own + 2 * width,
                    self.x,
                    self.gradient,
                )
                for j in range(width):
                    self.x[j] = answers[first - 1, j, side] if first else 0
                self.method.count = 0
                self.take_gradient(&targets[side, 0])
                for w in range(first, last):
                    q.ridge = weights[w, 1]
                    for j in range(width):
                        self.cost[j] = weights[w, 0] * own[j]
                    self.method.minimise(q, Accuracy(SHARE, 0), INFINITY)
                    self.take_gradient(&targets[side, 0])
                    self.judge(
                        &q, &targets[side, 0], constants[side], &lengths[0], growth, &figures[w, side, 0]
                    )
                    for j in range(width):
                        if self.x[j]:
                            answers[w, j, side] = self.x[j]
                copy(&gradients[side, 0], width, self.gradient)

    cdef void take_gradient(self, const double* target) noexcept nogil:
        """Afresh, so that the gap owes nothing to the way here."""
        cdef Py_ssize_t j
        for j in range(self.width):
            self.gradient[j] = -target[j]
        add_rows(self.gradient, self.width, self.rows, self.x, self.width)

    cdef void judge(
        self,
        const Quadratic* q,
        const double* target,
        double constant,
        const double* lengths,
        double growth,
        double* figures,
    ) noexcept nogil:
        """The objective, and the gap of the residual as `members.pyx` scales it."""
        cdef Py_ssize_t j, width = self.width
        cdef const double* x = q.x
        cdef double rate, loss = constant, norm = 0, slack = 0, size = sqrt(2 * constant)
        cdef double square = q.ridge / 2 * dot(x, x, width)
        for j in range(width):
            loss += x[j] * (q.gradient[j] - target[j]) / 2
            norm += q.cost[j] * fabs(x[j])
            size += lengths[j] * fabs(x[j])
        for j in range(width):
            rate = steepness(
                q.gradient[j] + q.ridge * x[j], q.lower[j] < min(x[j], 0.0), q.upper[j] > max(x[j], 0.0)
            )
            self.spare[j] = rate / max(q.cost[j], 1e-300)
        cdef double scale = 1 / max(largest(self.spare, width), 1.0)
        for j in range(width):
            slack += max(q.cost[j] * fabs(x[j]) + scale * (q.gradient[j] + q.ridge * x[j]) * x[j], 0.0)
        loss = max(loss, 0.0)
        figures[0] = loss + norm + square
        figures[1] = tighter(figures[0], (1 - scale) * (1 - scale) * (loss + square), slack)
        if q.ridge:
            figures[1] = tighter(figures[1], 0, self.ridge_slack(q, lengths, growth * size))
        figures[1] += allowance(growth * size * size + norm + square, 0, 0, 0)

    cdef double ridge_slack(self, const Quadratic* q, const double* lengths, double size) noexcept nogil:
        """That of the residual as it is, with room for the rounding of the gradient."""
        cdef Py_ssize_t j
        cdef double best, slack = 0, noise = DBL_EPSILON * size
        for j in range(self.width):
            best = clip(soft_threshold(-q.gradient[j], q.cost[j]) / q.ridge, q.lower[j], q.upper[j])
            slack += (q.x[j] - best) * (q.gradient[j] + q.ridge / 2 * (q.x[j] + best))
            slack += q.cost[j] * (fabs(q.x[j]) - fabs(best))
        return 2 * max(slack, 0.0) + noise * noise * dot(lengths, lengths, self.width) / q.ridge
