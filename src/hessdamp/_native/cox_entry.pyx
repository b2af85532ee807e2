# build: exact
"""Cox's partial likelihood where rows enter late, so that the risk sets are not nested.

This extends `cox.pyx`, and uses its terms. The method is our own.

The flow. Link k is the set of rows that are at risk both at event time k and at the next. A time's risk set
consists of its events, the rows censored before the next time, and its link. A row belongs to an interval of
links, and that interval is one node in the graph of `intervals.pyx`, whose first nodes are the links. Sums of
risks go from the rows through that graph to the links, and the flow comes back along the same edges. Nothing
is subtracted, so a late row of high risk takes no digits from the risk sets before its entry.

The Fenchel–Young slack. Let p[t, i] be the model's flow from term t of the likelihood to row i. Take any flow
p·(1 + c) ≥ 0 in which each term sends what it did, and each row receives what the dual point u says. Its
divergence from p bounds the slack, and by `divergence_bound` that is at most

    Σ p c² / (2 − max(−c)).

Unlike in a chain, u does not determine c. We build c as the sum of two parts.

1. For any v, the choice c[t, i] = v[i] − (term t's mean of v) changes what the rows receive by Hv, and has
   Σ p c² = vᵀHv. Conjugate gradients on Hv = u − gradient give a v that leaves a small residual.
2. Each row takes its entry of that residual from all its times, in proportion to their flows to it. Each time
   then sends too much or too little, and passes that surplus on to the next time through their link.

The norms √(Σ p c²) of the two parts add, by the triangle inequality, and so do their bounds on −c. The second
part alone gives a valid bound, but for n times it can be n² times too large.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdint cimport int32_t

from .common cimport require, soft_threshold
from .cox cimport FLOW_ROUNDING_UNITS, Cox, EventTime
from .level_one cimport add_multiple, dot, fill

cdef double TINY = 1e-300  # It replaces a divisor of zero.
# Rows whose z is within this of the largest have the same shift, so their risks add without a call of exp.
# exp(−200) is 1e-87, far from underflow.
cdef double SHIFT_RANGE = 200
# The maximum of conjugate gradient steps. Each costs about two products with H, and stopping early only
# loosens the bound. Chosen by trial. On six random fits, halving or doubling it changed no step of the
# solver.
cdef Py_ssize_t MAX_CG_STEPS = 12
# An imbalance that is within rounding is ignored if it would change a flow by more than this fraction. So
# rounding alone gives `route_residual` a bound on −c of at most (2 + 2κ)·3/64, which is below 1 for
# κ up to 9.
cdef double MAX_CHANGE_BY_ROUNDING = 1.0 / 64

cdef enum:
    WORK_VECTORS = 6  # The number of vectors that `slack` needs.

cdef struct Risk:  # The number amount·exp(shift), which may lie beyond the range of doubles.
    double amount, shift

cdef struct Change:  # The size of a relative change c of the flow.
    double squares  # An upper bound on Σ p c².
    double decrease  # An upper bound on −c. The flow stays non-negative if this is at most 1.


cdef inline void add(Risk* whole, Risk part) noexcept nogil:
    """Add `part` to `whole`. The sum takes the larger shift of its nonzero terms."""
    if part.shift == whole.shift:
        whole.amount += part.amount
    elif whole.amount == 0:
        whole[0] = part
    elif part.shift < whole.shift:
        whole.amount += part.amount * exp(part.shift - whole.shift)
    elif part.amount != 0:
        whole[0] = Risk(part.amount + whole.amount * exp(whole.shift - part.shift), part.shift)


cdef inline double ratio(Risk part, Risk whole) noexcept nogil:
    """Return part/whole, or zero if the part is zero."""
    if part.amount == 0:
        return 0
    return part.amount / whole.amount * (1 if part.shift == whole.shift else exp(part.shift - whole.shift))


cdef class CoxWithEntry(Cox):
    """Cox's loss for any intervals of risk.

    Args:
        parts, nodes: The result of `interval_graph`, for the interval of links of the row at each position.
    """

    # The graph. Edge j joins the node time_count + j // 2 to one of its two halves, the node parts[j].
    cdef const int32_t* parts
    cdef const int32_t* nodes  # By position: the row's node, or −1 if it belongs to no link.
    cdef Py_ssize_t node_count

    # These depend on the prediction.
    cdef Risk* node_risk  # By node: the total risk of the rows whose intervals are built from it.
    cdef Risk* row_risk  # By position.
    cdef double* edge_fraction  # By edge: the fraction of the half's flow that goes on along the edge.
    cdef double* node_fraction  # By position: the row's fraction of its node's flow.
    cdef double* stayed  # By time: the fraction of its risk that was at risk at the time before.
    cdef double* flow  # By node.
    cdef double* received  # By row: the flow that it receives, which is `curvature` without the damping.

    cdef double* node_scratch  # By node: a mean on its way to the links, or a change of flow on its way back.
    cdef double* work  # The vectors of `slack`, each with an entry for each row.

    def __init__(
        self,
        y,
        weights,
        order,
        cuts,
        is_final,
        ties,
        eps,
        const int32_t[:, ::1] parts not None,
        const int32_t[::1] nodes not None,
    ):
        cdef Py_ssize_t j, position
        cdef Py_ssize_t sum_count = parts.shape[0]
        Cox.__init__(self, y, weights, order, cuts, is_final, ties, eps)
        self.node_count = self.time_count + sum_count
        require(parts.shape[1] == 2, "two parts for each sum")
        require(nodes.shape[0] == self.position_count, "a node for each position")
        self._arrays += [parts, nodes]
        self.parts = &parts[0, 0] if sum_count else NULL
        self.nodes = &nodes[0] if self.position_count else NULL
        for j in range(2 * sum_count):
            require(0 <= self.parts[j] < self.time_count + j // 2, "sums of earlier nodes")
        for position in range(self.position_count):
            require(-1 <= nodes[position] < self.node_count, "nodes of the graph")
        self.node_risk = <Risk*> self.resized(NULL, self.node_count * sizeof(Risk))
        self.row_risk = <Risk*> self.resized(NULL, self.position_count * sizeof(Risk))
        self.edge_fraction = self.doubles(NULL, 2 * sum_count)
        self.node_fraction = self.doubles(NULL, self.position_count)
        self.stayed = self.doubles(NULL, self.time_count)
        self.flow = self.doubles(NULL, self.node_count)
        self.node_scratch = self.doubles(NULL, self.node_count)
        self.received = <double*> self.zeros(self.rows * sizeof(double))
        self.work = <double*> self.zeros(WORK_VECTORS * self.rows * sizeof(double))

    def slack_of(self, const double[::1] dual not None):
        """Return an upper bound on the Fenchel–Young slack S(u), also for a u that was scaled down.

        `slack` is tight only near the gradient. But S is convex, and S(0) is at most the value. So if u is
        near α times the gradient, with 0 < α < 1, the better bound may be (1 − α)·value + α·S(u/α).
        """
        require(dual.shape[0] == self.rows, "an entry for each row")
        cdef const double* u = &dual[0]
        cdef double slack = self.slack(u, 1)
        cdef double squared_gradient = dot(self.gradient, self.gradient, self.rows)
        cdef double alpha = dot(u, self.gradient, self.rows) / max(squared_gradient, TINY)
        if dot(u, u, self.rows) == 0:
            return self.value
        if 0 < alpha < 1 and not slack <= (1 - alpha) * self.value:
            slack = min(slack, (1 - alpha) * self.value + alpha * self.slack(u, 1 / alpha))
        return slack

    cdef void evaluate(self, const double* z) noexcept nogil:
        cdef Py_ssize_t k, position, row
        self.find_fractions(z)
        self.send_flow(False)  # This gives each row what it receives from its last time.
        for k in range(self.time_count):
            self.flow[k] = self.times[k].to_survivors * self.times[k].onward
        self.propagate(self.flow)
        for position in range(self.position_count):
            row = self.order[position]
            if self.nodes[position] >= 0:
                self.curvature[row] += self.node_fraction[position] * self.flow[self.nodes[position]]
            self.received[row] = self.curvature[row]
            self.gradient[row] = self.curvature[row] - self.weights[row] * self.y[row]

    cdef void find_fractions(self, const double* z) noexcept nogil:
        """Set the fractions of every fork, and of every edge of the graph."""
        cdef Py_ssize_t k, position, node
        cdef EventTime* time
        cdef Risk events, survivors, risk_set
        cdef double largest = -INFINITY
        for position in range(self.position_count):
            largest = max(largest, z[self.order[position]])
        self.sum_risks(z, largest)
        for k in range(self.time_count):
            time = self.times + k
            events = Risk(0, largest)
            survivors = self.node_risk[k]
            for position in range(time.first, time.last):
                add(&events if position < time.middle else &survivors, self.row_risk[position])
            for position in range(time.first, time.last):
                self.fraction[position] = ratio(
                    self.row_risk[position], events if position < time.middle else survivors
                )
                node = self.nodes[position]
                self.node_fraction[position] = (
                    ratio(self.row_risk[position], self.node_risk[node]) if node >= 0 else 0
                )
            risk_set = events
            add(&risk_set, survivors)
            time.onward = ratio(self.node_risk[k], survivors)
            self.stayed[k] = ratio(self.node_risk[k - 1], risk_set) if k else 0
            time.events = ratio(events, risk_set)
            time.survivors = ratio(survivors, risk_set)

    cdef inline void sum_risks(self, const double* z, double largest) noexcept nogil:
        """Sum the rows' risks through the graph to the links, and set `edge_fraction`. `largest` is max z."""
        cdef Py_ssize_t j, position, row
        cdef Py_ssize_t edge_count = 2 * (self.node_count - self.time_count)
        cdef Risk* sums = self.node_risk + self.time_count  # The nodes that are not links.
        cdef double shift
        for j in range(self.node_count):
            self.node_risk[j] = Risk(0, largest)
        for position in range(self.position_count):
            row = self.order[position]
            shift = largest if z[row] > largest - SHIFT_RANGE else z[row]
            self.row_risk[position] = Risk(self.weights[row] * exp(z[row] - shift), shift)
            if self.nodes[position] >= 0:
                add(self.node_risk + self.nodes[position], self.row_risk[position])
        for j in range(edge_count - 1, -1, -1):
            add(self.node_risk + self.parts[j], sums[j >> 1])
        for j in range(edge_count):
            self.edge_fraction[j] = ratio(sums[j >> 1], self.node_risk[self.parts[j]])

    cdef void propagate(self, double* flow) noexcept nogil:
        """Given a flow into each link, set the flow into every other node."""
        cdef Py_ssize_t j
        for j in range(self.node_count - self.time_count):
            flow[self.time_count + j] = (
                self.edge_fraction[2 * j] * flow[self.parts[2 * j]]
                + self.edge_fraction[2 * j + 1] * flow[self.parts[2 * j + 1]]
            )

    cdef void find_means(self, const double* v) noexcept nogil:
        """Set each time's risk-weighted means of v over its events and over its survivors."""
        cdef Py_ssize_t j, k, position
        cdef EventTime* time
        cdef double* mean = self.node_scratch
        fill(mean, self.node_count, 0)
        for position in range(self.position_count):
            if self.nodes[position] >= 0:
                mean[self.nodes[position]] += self.node_fraction[position] * v[self.order[position]]
        for j in range(2 * (self.node_count - self.time_count) - 1, -1, -1):
            mean[self.parts[j]] += self.edge_fraction[j] * mean[self.time_count + (j >> 1)]
        for k in range(self.time_count):
            time = self.times + k
            time.mean_of_events = 0
            time.mean_of_survivors = time.onward * mean[k]
            for position in range(time.first, time.middle):
                time.mean_of_events += self.fraction[position] * v[self.order[position]]
            for position in range(time.middle, time.last):
                time.mean_of_survivors += self.fraction[position] * v[self.order[position]]

    cdef void hessian_product(self, const double* v, double* out) noexcept nogil:
        self.damping_product(v, out)
        self.add_undamped_product(v, out)

    cdef void add_undamped_product(self, const double* v, double* out) noexcept nogil:
        """Add Hv to `out`, by the formula of `Cox.hessian_product`.

        The part that is common to a branch travels through the graph as a flow does.
        """
        cdef Py_ssize_t k, position, row
        cdef EventTime* time
        cdef double moved, common_to_events, common_to_survivors
        self.find_means(v)
        for k in range(self.time_count):
            time = self.times + k
            moved = time.variance * (time.mean_of_events - time.mean_of_survivors)
            common_to_events = moved - time.to_events * time.mean_of_events
            common_to_survivors = -moved - time.to_survivors * time.mean_of_survivors
            for position in range(time.first, time.last):
                row = self.order[position]
                out[row] += self.fraction[position] * (
                    common_to_events if position < time.middle else common_to_survivors
                )
            self.node_scratch[k] = time.onward * common_to_survivors
        self.propagate(self.node_scratch)
        for position in range(self.position_count):
            row = self.order[position]
            out[row] += self.received[row] * v[row]
            if self.nodes[position] >= 0:
                out[row] += self.node_fraction[position] * self.node_scratch[self.nodes[position]]

    cdef double slack(self, const double* dual, double scale) noexcept nogil:
        """Return the least bound along the steps of conjugate gradients, preconditioned by `received`.

        The iteration ends once the second part of the change is no larger than the first.
        """
        cdef Py_ssize_t row, step
        cdef Py_ssize_t rows = self.rows
        cdef double* residual = self.work  # u − gradient − Hv
        cdef double* preconditioned = self.work + rows  # residual/received
        cdef double* direction = self.work + 2 * rows
        cdef double* H_direction = self.work + 3 * rows
        cdef double* v = self.work + 4 * rows
        cdef double* Hv = self.work + 5 * rows
        cdef double dual_rounding = self.dual_rounding(dual, scale)
        cdef double slack_rounding = FLOW_ROUNDING_UNITS * DBL_EPSILON * dot(self.weights, self.y, rows)
        cdef double best = INFINITY
        cdef double rho, length, decrease
        cdef double previous_rho = 0
        cdef double highest_mean = 0  # An upper bound on every term's mean of v.
        cdef Change first = Change(0, 0)
        cdef Change second
        if not dual_rounding < INFINITY:
            return INFINITY
        fill(self.work, WORK_VECTORS * rows, 0)
        self.set_first_residual(dual, scale, dual_rounding / self.position_count, residual)
        for step in range(MAX_CG_STEPS + 1):
            for row in range(rows):
                preconditioned[row] = residual[row] / max(self.received[row], TINY)

            # The bound for the current v.
            second = self.route_residual(preconditioned, dual_rounding + DBL_EPSILON * self.cancelled)
            decrease = first.decrease + second.decrease
            if decrease <= 1:
                best = min(best, (sqrt(first.squares) + sqrt(second.squares)) ** 2 / (2 - decrease))
                if second.squares <= max(first.squares, slack_rounding):
                    break
            if step == MAX_CG_STEPS or first.decrease > 1:
                break

            # One step of conjugate gradients.
            rho = dot(residual, preconditioned, rows)
            for row in range(rows):
                direction[row] = preconditioned[row] + (rho / previous_rho * direction[row] if step else 0)
            previous_rho = rho
            fill(H_direction, rows, 0)
            self.add_undamped_product(direction, H_direction)
            length = rho / dot(direction, H_direction, rows)
            if not 0 < length < INFINITY:
                break
            add_multiple(v, rows, length, direction)
            add_multiple(Hv, rows, length, H_direction)
            add_multiple(residual, rows, -length, H_direction)

            # The size of the first part, in which −c is a term's mean of v less a row's v.
            highest_mean += length * self.highest_mean()
            decrease = 0
            for row in range(rows):
                decrease = max(decrease, -v[row])
            first = Change(fabs(dot(v, Hv, rows)), decrease + highest_mean)
        return best + slack_rounding

    cdef inline void set_first_residual(
        self, const double* dual, double scale, double row_rounding, double* residual
    ) noexcept nogil:
        """Set residual = u − gradient, less its rounding where a row's flow is too small to absorb that."""
        cdef Py_ssize_t position, row
        for position in range(self.position_count):
            row = self.order[position]
            residual[row] = scale * dual[row] - self.gradient[row]
            if self.received[row] * MAX_CHANGE_BY_ROUNDING < row_rounding:
                residual[row] = soft_threshold(residual[row], row_rounding)

    cdef double highest_mean(self) noexcept nogil:
        """Return a non-negative upper bound on the mean of every term, for the v of the latest `find_means`.

        The means of Efron's later terms lie between that of the first term and that of the survivors.
        """
        cdef Py_ssize_t k
        cdef EventTime* time
        cdef double mean
        cdef double highest = 0
        for k in range(self.time_count):
            time = self.times + k
            mean = time.events * time.mean_of_events + time.survivors * time.mean_of_survivors
            highest = max(highest, mean)
            if time.terms > 1:
                highest = max(highest, time.mean_of_survivors)
        return highest

    cdef Change route_residual(self, const double* ratios, double leak) noexcept nogil:
        """Return the size of the second part of the change, which is infinite if a link cannot carry it.

        All flows into a row grow by the row's entry of `ratios`. The times up to k then send too much, by
        their `surplus`. So time k sends that much less to its link, and time k + 1 sends that much more to
        the same rows. `leak` is the largest surplus that rounding explains.

        With Efron's rule, what moves between a time's events and its survivors is divided among the terms by
        their variances. That multiplies Σ p c² by at most κ = to_events·to_survivors/(weight·variance), which
        is near 1, and max |c| by at most 2 + 2κ.
        """
        cdef Py_ssize_t k, row
        cdef EventTime* time
        cdef double inflow, capacity
        cdef double surplus = 0
        cdef double kappa = 0  # It stays zero if no time has several terms.
        # Σ p c² for the three moves: into the rows, withheld from each link, and added to it by the next
        # time.
        cdef double squares_of_rows = 0
        cdef double squares_withheld = 0
        cdef double squares_added = 0
        # The largest |c| of a row, and of a link.
        cdef double largest_of_rows = 0
        cdef double largest_of_links = 0
        for row in range(self.rows):
            squares_of_rows += self.received[row] * ratios[row] * ratios[row]
            largest_of_rows = max(largest_of_rows, fabs(ratios[row]))
        if largest_of_rows == 0:
            return Change(squares_of_rows, 0)
        self.find_means(ratios)
        for k in range(self.time_count):
            time = self.times + k
            if time.terms > 1 and time.variance > 0:
                kappa = max(kappa, time.to_events * time.to_survivors / (time.weight * time.variance))
            surplus += time.to_events * time.mean_of_events + time.to_survivors * time.mean_of_survivors
            inflow = 0 if time.is_final else self.least_inflow(k + 1)
            capacity = min(self.flow[k], inflow)
            if capacity * MAX_CHANGE_BY_ROUNDING <= fabs(surplus) <= leak:
                surplus = 0
            elif fabs(surplus) < capacity:
                squares_withheld += surplus * surplus / self.flow[k]
                squares_added += surplus * surplus / inflow
                largest_of_links = max(largest_of_links, fabs(surplus) / capacity)
            else:
                return Change(INFINITY, INFINITY)
        cdef double norm = sqrt(squares_of_rows) + sqrt(squares_withheld) + sqrt(squares_added)
        cdef double efron_factor = 2 + 2 * kappa if kappa else 1
        return Change(max(kappa, 1.0) * norm ** 2, efron_factor * (largest_of_rows + 2 * largest_of_links))

    cdef double least_inflow(self, Py_ssize_t k) noexcept nogil:
        """Return a lower bound on the flow from time k to the rows of link k − 1.

        Averaged over Efron's terms, the factor 1 − j/J of an event's risk is at least a half.
        """
        return self.stayed[k] * self.times[k].weight * (0.5 if self.times[k].terms > 1 else 1)
