# build: avx2
"""Penalised least squares from the whole Gram matrix, for many weights or many right-hand sides.

With G = AᵀA and t = Aᵀy (`target`), the loss is f(x) = ½‖Ax − y‖² = ½ xᵀGx − ⟨t, x⟩ + ½‖y‖². The problem

    minimise   f(x) + λ Σ c_j |x_j| + μ/2 ‖x‖²   within bounds that contain zero

is solved by the active-set method of `active_set.pyx`, with no further pass over A. Along a path, each weight
starts from the answer and the Cholesky factor of the weight before.

The dual point is s·(Ax − y). It is never formed, since the gap needs only Aᵀ(Ax − y) = Gx − t and f(x): the
Fenchel-Young slack of the loss is (1 − s)²·f(x). `restricted.pyx` derives the two slacks of the penalty.

f(x) is here a difference of large terms, so the allowance for rounding is in proportion to those, not to f.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from .active_set cimport Accuracy, ActiveSet, Quadratic
from .common cimport clip, require, soft_threshold
from .gap cimport rounding_allowance, smaller_gap
from .level_one cimport add_rows, copy, dot, fill, largest
from .penalty cimport descent_rate
from .resources cimport Meter, Owner

# A gradient may exceed λ·c_j by this fraction, some thousands of ε. The relative gap is about as small.
cdef const double TOLERANCE = 1e-12
cdef const double TINY = 1e-300  # It prevents division by a strength of zero.


cdef class GramSolver(Owner):
    """The solver for one Gram matrix G. It keeps its factor from call to call."""

    cdef Py_ssize_t width
    cdef const double[:, ::1] gram
    cdef const double** rows  # A pointer to each row of G.
    cdef ActiveSet active_set
    cdef double* x
    cdef double* gradient  # Gx − t
    cdef double* l1_strength  # λ·c
    cdef double* spare  # Scratch space.

    def __init__(self, const double[:, ::1] gram not None):
        cdef Py_ssize_t j
        self.width = gram.shape[0]
        require(0 < self.width == gram.shape[1], "a square matrix")
        self.gram = gram
        self.rows = <const double**> self.resized(NULL, self.width * sizeof(double*))
        for j in range(self.width):
            self.rows[j] = &gram[j, 0]
        self.active_set = ActiveSet(Meter())
        self.x = self.doubles(NULL, 4 * self.width)
        self.gradient = self.x + self.width
        self.l1_strength = self.gradient + self.width
        self.spare = self.l1_strength + self.width

    def solve_from(
        self,
        double[::1] x not None,
        const double[::1] gradient not None,
        const double[:, ::1] entries not None,
        double ridge,
        double noise,
    ):
        """Minimise from x, which is overwritten with the answer.

        Args:
            gradient: The gradient of f at x. It stands in for t, so a caller can refine x by a better one.
            entries: The rows λ·c, lower and upper.
            noise: The error of an entry of the gradient, over the norm of its column.
        """
        cdef Py_ssize_t width = self.width
        require(x.shape[0] == gradient.shape[0] == entries.shape[1] == width, "an entry for each column")
        require(entries.shape[0] == 3, "a strength and two bounds")
        cdef Quadratic q = self.quadratic(&entries[0, 0], &entries[1, 0], &entries[2, 0], &x[0])
        q.ridge = ridge
        with nogil:
            copy(self.gradient, width, &gradient[0])
            self.active_set.minimise(q, Accuracy(relative=0, noise=noise), INFINITY)

    def solve_on_support(self, double[::1] v not None):
        """Replace v_F by (G_FF + μI)⁻¹·v_F, and its other entries by zero.

        F holds the coefficients that are at no kink and no bound in the last answer.
        """
        cdef Py_ssize_t position
        require(v.shape[0] == self.width, "an entry for each column")
        for position in range(self.active_set.count):
            self.spare[position] = v[self.active_set.free[position]]
        self.active_set.forward_substitute(self.spare, 0)
        self.active_set.back_substitute(self.spare, self.spare)
        fill(&v[0], self.width, 0)
        for position in range(self.active_set.count):
            v[self.active_set.free[position]] = self.spare[position]

    def follow(
        self,
        const double[:, ::1] targets not None,
        const double[::1] constants not None,
        const double[::1] lengths not None,
        double growth,
        const double[:, :, ::1] entries not None,
        const double[:, ::1] weights not None,
        right_hand_sides,
        rows,
        double[:, :, ::1] answers not None,
        double[:, :, ::1] figures not None,
        double[:, ::1] gradients not None,
    ):
        """Solve for a range of right-hand sides and a range of `rows` of `weights`.

        Each solve starts from the answer for the row before. A strength may be zero only if there is a ridge.

        Args:
            targets, constants, lengths, growth: The fields of `_solvers.working_set.normal.Normal`.
            entries: The rows c, lower and upper, for each right-hand side or once for all.
            weights: A row of λ and μ for each point of the path.
            answers: Zeros, which receive x. They are indexed by weight, column and right-hand side.
            figures: They receive the objective and the gap, for each weight and right-hand side.
            gradients: They receive, for each right-hand side, the gradient of f at its last answer.
        """
        cdef Py_ssize_t j, w, k
        cdef Py_ssize_t width = self.width
        cdef Py_ssize_t count = targets.shape[0]
        cdef Py_ssize_t first_k = right_hand_sides.start, last_k = right_hand_sides.stop
        cdef Py_ssize_t first_w = rows.start, last_w = rows.stop
        cdef const double* unit_strength
        cdef Quadratic q
        require(0 <= first_k <= last_k <= count and 0 <= first_w <= last_w <= weights.shape[0], "ranges")
        require(targets.shape[1] == lengths.shape[0] == width, "a target and a length for each column")
        require(entries.shape[2] == answers.shape[1] == width, "a strength and an answer for each column")
        require(constants.shape[0] == answers.shape[2] == figures.shape[1] == count, "a place for each y")
        require(entries.shape[0] in (1, count) and entries.shape[1] == 3, "a strength and two bounds")
        require(answers.shape[0] == figures.shape[0] == weights.shape[0], "a row for each weight")
        require(weights.shape[1] == figures.shape[2] == 2, "pairs of weights and of figures")
        require(gradients.shape[0] == count and gradients.shape[1] == width, "a gradient for each y")
        with nogil:
            for k in range(first_k, last_k):
                unit_strength = &entries[k if entries.shape[0] > 1 else 0, 0, 0]
                q = self.quadratic(self.l1_strength, unit_strength + width, unit_strength + 2 * width, self.x)
                for j in range(width):
                    self.x[j] = answers[first_w - 1, j, k] if first_w else 0
                self.active_set.count = 0  # Another right-hand side has another support.
                self.update_gradient(&targets[k, 0])
                for w in range(first_w, last_w):
                    q.ridge = weights[w, 1]
                    for j in range(width):
                        self.l1_strength[j] = weights[w, 0] * unit_strength[j]
                    self.active_set.minimise(q, Accuracy(relative=TOLERANCE, noise=0), INFINITY)
                    self.update_gradient(&targets[k, 0])
                    self.certify(&q, &targets[k, 0], constants[k], &lengths[0], growth, &figures[w, k, 0])
                    for j in range(width):
                        if self.x[j]:  # Pages of zeros are left untouched.
                            answers[w, j, k] = self.x[j]
                copy(&gradients[k, 0], width, self.gradient)

    cdef Quadratic quadratic(
        self, const double* l1_strength, const double* lower, const double* upper, double* x
    ) noexcept nogil:
        """Return the problem for the active-set method, with a ridge of zero."""
        return Quadratic(
            size=self.width,
            gram=self.rows[0],
            stride=self.width,
            ridge=0,
            l1_strength=l1_strength,
            lower=lower,
            upper=upper,
            x=x,
            gradient=self.gradient,
        )

    cdef void update_gradient(self, const double* target) noexcept nogil:
        """Compute Gx − t afresh, so that the rounding errors of the updates do not enter the gap."""
        cdef Py_ssize_t j
        for j in range(self.width):
            self.gradient[j] = -target[j]
        add_rows(self.gradient, self.width, self.rows, self.x, self.width)

    cdef void certify(
        self,
        const Quadratic* q,
        const double* target,
        double constant,
        const double* lengths,
        double growth,
        double* figures,
    ) noexcept nogil:
        """Write the objective and the duality gap at q.x to the two `figures`."""
        cdef Py_ssize_t j
        cdef Py_ssize_t width = self.width
        cdef const double* x = q.x
        cdef double rate
        cdef double loss = constant
        cdef double l1_term = 0, slack = 0
        cdef double size = sqrt(2 * constant)  # It becomes ‖y‖ + Σ‖a_j‖·|x_j|, which bounds ‖Ax − y‖.
        cdef double ridge_term = q.ridge / 2 * dot(x, x, width)
        for j in range(width):
            loss += x[j] * (q.gradient[j] - target[j]) / 2
            l1_term += q.l1_strength[j] * fabs(x[j])
            size += lengths[j] * fabs(x[j])
        loss = max(loss, 0.0)

        cdef double* scores = self.spare
        for j in range(width):
            rate = descent_rate(
                q.gradient[j] + q.ridge * x[j], q.lower[j] < min(x[j], 0.0), q.upper[j] > max(x[j], 0.0)
            )
            scores[j] = rate / max(q.l1_strength[j], TINY)
        cdef double scale = 1 / max(largest(scores, width), 1.0)
        for j in range(width):
            slack += max(q.l1_strength[j] * fabs(x[j]) + scale * (q.gradient[j] + q.ridge * x[j]) * x[j], 0.0)

        cdef double objective = loss + l1_term + ridge_term
        cdef double gap = smaller_gap(objective, (1 - scale) * (1 - scale) * (loss + ridge_term), slack)
        if q.ridge:
            gap = smaller_gap(gap, 0, self.ridge_slack(q, lengths, growth * size))
        figures[0] = objective
        figures[1] = gap + rounding_allowance(growth * size * size + l1_term + ridge_term, 0, 0, 0)

    cdef double ridge_slack(self, const Quadratic* q, const double* lengths, double size) noexcept nogil:
        """Bound the penalty's slack at the unscaled dual point, for a positive ridge.

        Entry j of the gradient may have an error e_j of ε·size·‖a_j‖. The slack is a non-negative function of
        the gradient with the curvature 1/μ at most, so the true one is at most twice the computed one plus
        ‖e‖²/μ.
        """
        cdef Py_ssize_t j
        cdef double minimiser
        cdef double slack = 0
        cdef double noise = DBL_EPSILON * size
        for j in range(self.width):
            minimiser = soft_threshold(-q.gradient[j], q.l1_strength[j]) / q.ridge
            minimiser = clip(minimiser, q.lower[j], q.upper[j])
            slack += (q.x[j] - minimiser) * (q.gradient[j] + q.ridge / 2 * (q.x[j] + minimiser))
            slack += q.l1_strength[j] * (fabs(q.x[j]) - fabs(minimiser))
        return 2 * max(slack, 0.0) + noise * noise * dot(lengths, lengths, self.width) / q.ridge
