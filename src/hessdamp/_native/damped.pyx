# build: avx2
"""The default method on the working set's quadratic model, in the metric M of the Hessian's diagonal.

These are the steps of `_methods.damped.Controller`, and a test holds the two equal. With m = j/(j + 3) at the
j-th step since a restart, and G_k = L(x_k − z_k) the gradient map:

    z_k     = prox(x_k − M⁻¹∇q(x_k)/L)
    x_{k+1} = x_k + m(x_k − x_{k−1}) − (1 + (stride − 1)m) G_k/L − damping·m (G_k − G_{k−1})/L

The gradient of a quadratic is affine, so it is combined like the points, and a step takes one product.
"""

from .common cimport clip, require
from .level_one cimport copy, largest, total
from .members cimport Group

cdef double TINY = 1e-300
cdef double STILL = 1e-31  # A squared step of this share of the squared point is rounding.
cdef Py_ssize_t STEPS_PER_GAP = 3
cdef double PER_MEMBER = 8, PER_SORTED_MEMBER = 100  # Nanoseconds in a step, beside the product.


cdef class Damped(Owner):
    def __init__(self, Hessian hessian not None, Settings settings):
        self.hessian = hessian
        self.members = hessian.members
        self.settings = settings
        self.lipschitz = 1
        self.per_member = PER_MEMBER if self.members.penalty.is_separable else PER_SORTED_MEMBER

    def take_step(self, double[::1] x not None, double[::1] gradient not None):
        """One step from x, which it updates with its gradient. The tests follow the iteration by this."""
        require(0 < x.shape[0] == gradient.shape[0] == self.members.count, "an entry for each member")
        cdef Subproblem task = Subproblem(&x[0], &gradient[0], 1, 0)
        self.minimise(&task, False, 1)

    cdef double step_cost(self, bint by_gram) noexcept nogil:
        return self.hessian.product_cost(by_gram) + self.per_member * self.members.count

    cdef int minimise(self, Subproblem* task, bint by_gram, double most_steps) except -1 nogil:
        """Returns whether the gap is below the target, or the steps have become rounding."""
        cdef Py_ssize_t n = self.members.count
        cdef bint is_done = False
        if not self.can_resume(task):
            self.begin(task)
        while most_steps > 0 and not is_done:
            most_steps -= 1
            self.propose(by_gram)
            is_done = self.review()
            if not is_done and (self.since_restart == 0 or self.steps % STEPS_PER_GAP == 0):
                is_done = (
                    self.members.model_gap(self.best, self.best + n, self.metric, task.loss) <= task.target
                )
        copy(task.x, n, self.best)
        copy(task.gradient, n, self.best + n)
        self.is_paused = not is_done
        return is_done

    cdef bint can_resume(self, const Subproblem* task) noexcept nogil:
        """A run that only ran out of steps goes on with its momentum."""
        cdef Py_ssize_t i
        cdef Origin origin = self.origin
        cdef bint is_same = (
            self.is_paused
            and origin.changes == self.members.changes
            and origin.renewals == self.hessian.renewals
            and origin.lam == self.members.lam
            and origin.ridge == self.members.ridge
        )
        for i in range(self.size if is_same else 0):
            is_same &= task.x[i] == self.best[i]
        return is_same

    cdef int begin(self, const Subproblem* task) except -1 nogil:
        cdef Py_ssize_t i, g, n = self.members.count
        cdef Group group
        cdef double shared, fallback
        if n > self.capacity:
            self.capacity = self.members.capacity
            self.metric = self.doubles(self.metric, 13 * self.capacity)
        self.size = n
        self.inverse_metric = self.metric + n
        self.move = self.metric + 2 * n
        self.start = self.metric + 3 * n
        self.best = self.start + 2 * n
        self.x = self.start + 4 * n
        self.x_before = self.start + 6 * n
        self.candidate = self.start + 8 * n
        for i in range(4):
            copy(self.start + 2 * i * n, n, task.x)
            copy(self.start + 2 * i * n + n, n, task.gradient)

        self.hessian.describe()
        copy(self.metric, n, self.hessian.diagonal)
        for g in range(self.members.group_count):  # The prox of a group needs one step length for all of it.
            group = self.members.groups[g]
            if group.strength or not self.members.penalty.is_separable:
                shared = (
                    total(self.metric + group.first, group.last - group.first) / (group.last - group.first)
                )
                for i in range(group.first, group.last):
                    self.metric[i] = shared
        fallback = largest(self.metric, n) or 1
        for i in range(n):
            self.metric[i] = self.metric[i] if self.metric[i] > 0 else fallback
            self.inverse_metric[i] = 1 / self.metric[i]

        self.lipschitz = self.lipschitz_before = clip(self.lipschitz, 1.0, <double> n)
        self.since_restart = self.steps = 0
        self.origin = Origin(
            self.members.changes, self.hessian.renewals, self.members.lam, self.members.ridge
        )
        return 0

    cdef int propose(self, bint by_gram) except -1 nogil:
        """The candidate z_k, and its gradient."""
        cdef Py_ssize_t i, n = self.size
        cdef double step = 1 / self.lipschitz
        cdef double* z = self.candidate
        for i in range(n):
            z[i] = self.x[i] - step * self.inverse_metric[i] * self.x[n + i]
        self.members.prox(z, self.inverse_metric, step)
        for i in range(n):
            self.move[i] = z[i] - self.start[i]
        copy(z + n, n, self.start + n)
        self.hessian.add_product(self.move, by_gram, z + n)
        return self.hessian.meter.spend(self.per_member * n)

    cdef bint review(self) noexcept nogil:
        """Keep the candidate if lower, adapt L, and step or restart. Returns whether it stands still."""
        cdef Py_ssize_t i, n = self.size
        cdef Settings settings = self.settings
        cdef double* x = self.x
        cdef double* best = self.best
        cdef double* before = self.x_before
        cdef const double* z = self.candidate
        cdef const double* metric = self.metric
        cdef double used = self.lipschitz, momentum = self.since_restart / (self.since_restart + 3.0)
        cdef double back, ahead, change, here, kept
        cdef double squared_step = 0, overlap = 0, curvature = 0, fall = 0, squared_size = 0
        for i in range(n):
            back = x[i] - z[i]
            ahead = z[i] - best[i]
            change = x[n + i] - z[n + i]
            squared_step += metric[i] * back * back
            overlap += metric[i] * back * ahead
            curvature += back * change
            fall += ahead * (change + (z[n + i] - best[n + i]) / 2)
            squared_size += metric[i] * z[i] * z[i]
        fall -= used * overlap  # A bound on the fall from `best`, by the penalty's subgradient at z.
        cdef bint is_still = squared_step <= STILL * squared_size
        if is_still and momentum == 0:
            return True

        cdef double wanted = settings.margin * curvature / (squared_step + TINY)
        if wanted <= used:
            wanted = max(wanted, settings.relaxation * used) + TINY
        elif wanted <= settings.margin * used:
            wanted = used
        cdef double on_new = (1 + (settings.stride - 1 + settings.damping) * momentum) * used / wanted
        cdef double on_old = settings.damping * momentum * self.lipschitz_before / wanted
        cdef bint restarts = fall < settings.sufficient_decrease * used * squared_step or is_still
        if restarts and momentum == 0:
            wanted = max(wanted, settings.margin * used)
        self.since_restart = 0 if restarts else self.since_restart + 1
        self.steps += 1
        self.lipschitz = wanted
        self.lipschitz_before = used

        if restarts:
            if fall > 0:
                copy(best, 2 * n, z)
            copy(x, 2 * n, best)
            return False
        for i in range(2 * n):
            here = x[i]
            kept = z[i]
            x[i] += momentum * (here - before[i]) + on_new * (kept - here) + on_old * (before[i] - best[i])
            best[i] = kept
            before[i] = here
        return False
