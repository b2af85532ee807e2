"""Mehrotra's primal-dual interior-point method (1992), on the normal equations of a programme.

It is kept beside PIQP and Clarabel for what they cannot use: BLAS on dense rows, and rotations on banded
ones. Each piece has a dual u between `lower` and `upper`, and multipliers a and b for those two limits:

    Kw − centre − softness·u = a − b,    a (upper − u) = b (u − lower) = μ,    Pw + K*(slopes + u) = 0

An iteration takes Newton's step on these with μ = 0, sets μ from how far that could go, and takes the step
again with its second-order term.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, norm
from ..._core.vectors import largest
from ..._jit import kernel
from ..._linalg.dense import Woodbury
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.programme import Programme, programme_of
from ..._problem.lifted.scaling import first_scaling
from ..splitting.guess import Guess, Task, from_interior

USUAL_STEPS = 15
_MOST_ITERATIONS, _MOST_IDLE = 150, 4
_TO_BOUNDARY = 0.995
# The least shares of their first values that the primal and the dual regularisation keep. Woodbury's identity
# needs more, since it loses as many digits as its weights span.
_LEAST_SHARES, _LEAST_FOR_WOODBURY = (0.0, 1e-6), (1e-5, 1.0)
_TETHER = 1e-3
_WILD = 1e3  # Times the usual residual, which is the slope over the first weight.
# The rows of the table of pieces. A side without a limit has a room of one, and a share of zero.
_U, _A, _B, _ABOVE, _BELOW, _HAS_A, _HAS_B, _MASS, _WEIGHT, _RIGHT, _DU, _DA, _DB = range(13)


def guesses(task: Task) -> Iterator[Guess]:
    """Until it has gone far beyond the tolerance, or can go no further."""
    form = task.form
    programme, usual = form.derived(programme_of), form.derived(first_scaling)
    equations = programme.equations
    method = _Mehrotra(programme, programme.row_weights(usual.weights), programme.start(task.w), usual.level)
    # Judging costs as much as a few cheap iterations, so not all of those are judged.
    stride = min(max(100_000 // equations.rows, 1), 4) if equations.cost < clock.LONG / 10 else 1
    idle = 0  # Iterations in a row that were very short, or that only refined.
    for k in range(1, _MOST_ITERATIONS + 1):
        length, error = method.iterate()
        if not math.isfinite(error + norm(method.w)):
            return
        idle = idle + 1 if length < 0.01 or error <= 1e-30 * method.first_mu else 0
        if k % stride == 0 or idle > _MOST_IDLE or not error or error <= task.tol * task.scale < math.inf:
            w = method.w[: form.size].copy()
            values, weights = (
                programme.duals(method.duals(), w),
                programme.weights(method.weights, usual.weights),
            )
            duals = Duals(values, weights, form.derived(Direct), method.solve if programme.is_plain else None)
            yield from_interior(form, w, duals, usual.weights, error)
            if idle > _MOST_IDLE or 0 < error <= max(1e-5 * task.tol, 1e-17) * task.scale:
                return


class _Mehrotra:
    """`weights` are those of the rows in the latest Newton system, which `solve` solves."""

    def __init__(self, programme: Programme, weights: Array, w: Array, level: float) -> None:
        self._programme, self._equations, self.w = programme, programme.equations, w
        self._z = self._equations.forward(w)
        programme.model_at(self._z)
        self._places, self._centre, lower, upper, self._softness, mass = programme.pieces
        self._start(lower, upper, mass, weights[self._places], level)

    def duals(self) -> Array:
        """Of the rows."""
        return self._programme.summed(self._table[_U]) + self._programme.slopes

    def _with_smooth_part(self, of_rows: Array) -> Array:
        """K*·of_rows, less the gradient of the linear and quadratic terms."""
        total, P = self._equations.adjoint(of_rows - self._programme.slopes), self._equations.quadratic
        return total if P is None else total - P @ self.w

    def _start(self, lower: Array, upper: Array, mass: Array, weights: Array, level: float) -> None:
        """From least squares with the first weights, and a μ of the size of what that leaves."""
        programme, equations, summed = self._programme, self._equations, self._programme.summed
        has_a, has_b, soft = upper < np.inf, lower > -np.inf, self._softness > 0
        is_bound, both = (has_a != has_b) & (mass == 0), has_a & has_b
        tether = _TETHER * summed(weights * (has_a != has_b)) if np.any(has_a != has_b) else 0.0
        pulls = np.where(is_bound, 1e-3 * weights, weights)
        pulls = np.divide(1, self._softness, out=pulls, where=soft & ~has_a & ~has_b)
        residual = self._z[self._places] - self._centre - np.divide(mass, upper, where=mass > 0, out=0 * mass)
        reach = np.where(both, upper, 0.0) / 2 - np.where(both, lower, 0.0) / 2
        # Beyond this a residual is wild, and must not set the start.
        farthest = np.where(both, _WILD * reach / weights, np.inf)
        if not (programme.curved or programme.is_quadratic):
            # A bound may be far away, so it only steadies w.
            forces = np.where(is_bound, 0.0, pulls * residual.clip(-farthest, farthest))
            self.w += equations.solver(summed(pulls))(
                self._with_smooth_part(programme.slopes - summed(forces))
            )
            self._z = equations.forward(self.w)
        residual = self._z[self._places] - self._centre
        outside = np.where(is_bound & (has_a == (residual > 0)), 0.0, np.minimum(np.abs(residual), farthest))
        costs = np.where(both, reach * outside, np.where(mass > 0, 0.0, weights * outside**2 / 2))
        count = max(costs.size, 1)
        mu = float(costs.sum() + 1e-3 * mass.sum()) / count
        if programme.slopes.any() or equations.quadratic is not None:
            mu += level / count
        mu = mu or 1.0
        # A start must exceed the optimal duals, and behind high differences those of a constraint are huge.
        least_slack = np.zeros(mass.size)
        for rows, gain in programme.ill_conditioned:
            (at,) = ((rows.start <= self._places) & (self._places < rows.stop) & ~both & ~soft).nonzero()
            if at.size:
                slack = math.sqrt(level / count / weights[at].mean())
                least_slack[at] = typical = max(norm(residual[at]) / math.sqrt(at.size), gain * slack)
                mu = max(mu, level / count * typical / (gain * slack))
                weights[at] /= gain**2
        self.first_mu = mu
        least_slack = np.where(least_slack > 0, least_slack, np.sqrt(mu / weights))
        room = mu / np.maximum(np.abs(residual), least_slack)
        room = np.where(both, reach, np.where(mass > 0, upper, room))
        table = self._table = np.zeros((13, mass.size))
        table[_U] = np.where(has_a, upper - room, np.where(has_b, lower + room, 0.0))
        table[_ABOVE], table[_BELOW] = np.where(has_a, room, 1.0), np.where(has_b, room, 1.0)
        table[_HAS_A], table[_HAS_B], table[_MASS] = has_a, has_b, mass
        table[_A] = has_a * (np.maximum(residual, 0) * (both & ~soft) + np.maximum(mu, mass) / room)
        table[_B] = has_b * (np.maximum(-residual, 0) * (both & ~soft) + mu / room)
        for side, near, far, limit, sign in ((_A, _ABOVE, _BELOW, upper, 1), (_B, _BELOW, _ABOVE, lower, -1)):
            (wild,) = (sign * residual > farthest).nonzero()  # These start on the central path.
            distance = np.abs(residual[wild] - self._softness[wild] * limit[wild])
            table[near, wild] = np.minimum(mu / distance, reach[wild])
            table[far, wild] = 2 * reach[wild] - table[near, wild]
            table[side, wild], table[_U, wild] = distance, limit[wild] - sign * table[near, wild]
        self._sides = max(int(np.count_nonzero(has_a & (mass == 0)) + has_b.sum()), 1)
        # Proximal regularisation of the equations' multipliers, in proportion to μ (Pougkakiotis and
        # Gondzio 2021).
        self._give = np.where(has_a | has_b | soft, 0.0, 1e-6 / weights)
        self._mu = _advance(table, 0.0, 0.0) / self._sides
        # The same for w: where the minimisers run on without end, the barrier alone would push w after them.
        self._tether = tether
        self._least = _LEAST_FOR_WOODBURY if isinstance(equations.factorisation, Woodbury) else _LEAST_SHARES
        self._is_quadratic = programme.is_quadratic
        self._is_linear = not (soft.any() or mass.any()) and equations.quadratic is None

    def iterate(self) -> tuple[float, float]:
        """Gives the length of the step, and about the gap that is left."""
        programme, equations, table, places = self._programme, self._equations, self._table, self._places
        programme.model_at(self._z)
        for *_, at in programme.curved:
            table[_U, at] = 0  # The model's slopes hold the gradient.
        primal_share, dual_share = (min(max(self._mu / self.first_mu, least), 1.0) for least in self._least)
        self.weights = np.zeros(self._z.size)
        _weigh(table, self._softness, self._give, dual_share, places, self.weights)
        self.weights += primal_share * self._tether
        self.solve, mu = equations.solver(self.weights), 0.0
        for second_order in (0.0, 1.0):
            right = np.zeros(self._z.size)
            _aim(table, self._z, places, self._centre, self._softness, mu, second_order, right)
            move = self.solve(self._with_smooth_part(right))
            image = equations.forward(move)
            primal, dual = (
                1 / max(1.0, worst / (_TO_BOUNDARY if second_order else 1.0))
                for worst in _steps(table, image, places)
            )
            if not self._is_linear:
                primal = dual = min(primal, dual)
            if not second_order:
                share = _complementarity(table, primal, dual) / (self._mu * self._sides or 1.0)
                mu = self._mu * min(share, 1.0) ** 3
        if programme.curved:
            primal = dual = min(primal, programme.trusted_length(self._z, image))
        self.w += primal * move
        self._z += primal * image
        self._mu = _advance(table, primal, dual) / self._sides
        return min(primal, dual), 0.0 if self._is_quadratic else self._mu * self._sides + _drift(table)


@kernel
def _weigh(table: Array, softness: Array, give: Array, fade: float, places: Array, weights: Array) -> None:
    for i in range(places.size):
        above, below = table[_ABOVE, i], table[_BELOW, i]
        table[_WEIGHT, i] = (
            above
            * below
            / ((softness[i] + fade * give[i]) * above * below + table[_A, i] * below + table[_B, i] * above)
        )
    for i in range(places.size):
        weights[np.uint64(places[i])] += table[_WEIGHT, i]


@kernel
def _aim(
    table: Array,
    z: Array,
    places: Array,
    centre: Array,
    softness: Array,
    mu: float,
    second_order: float,
    out: Array,
) -> None:
    """Leaves in the rows for Δa and Δb what a and b would become if u stayed."""
    right, a, b = table[_RIGHT], table[_DA], table[_DB]
    for i in range(places.size):
        right[i] = z[np.uint64(places[i])]
    for i in range(places.size):
        du, mass = second_order * table[_DU, i], table[_MASS, i]
        a[i] = table[_HAS_A, i] * (max(mu, mass) + (0.0 if mass > 0 else du * a[i])) / table[_ABOVE, i]
        b[i] = table[_HAS_B, i] * (mu - du * b[i]) / table[_BELOW, i]
        right[i] = centre[i] - right[i] + softness[i] * table[_U, i] + a[i] - b[i]
    for i in range(places.size):
        out[np.uint64(places[i])] += table[_WEIGHT, i] * right[i] - table[_U, i]


@kernel
def _steps(table: Array, image: Array, places: Array) -> tuple[float, float]:
    """Gives the largest shares by which a full step would shrink a multiplier, and a room."""
    du, da, db, shares = table[_DU], table[_DA], table[_DB], table[_RIGHT]
    for i in range(places.size):
        du[i] = image[np.uint64(places[i])]
    for i in range(places.size):
        du[i] = table[_WEIGHT, i] * (du[i] - table[_RIGHT, i])
        da[i] += table[_A, i] * (du[i] / table[_ABOVE, i] - 1)
        db[i] -= table[_B, i] * (du[i] / table[_BELOW, i] + 1)
        shares[i] = abs(max(-da[i] / (table[_A, i] + 1e-300), -db[i] / (table[_B, i] + 1e-300), 0.0))
    worst = largest(shares)
    for i in range(places.size):
        shares[i] = abs(du[i]) * (
            table[_HAS_A, i] / table[_ABOVE, i] if du[i] > 0 else table[_HAS_B, i] / table[_BELOW, i]
        )
    return worst, largest(shares)


@kernel
def _complementarity(table: Array, primal: float, dual: float) -> float:
    total = 0.0
    for i in range(table.shape[1]):
        du = dual * table[_DU, i]
        a = table[_A, i] + primal * table[_DA, i]
        b = table[_B, i] + primal * table[_DB, i]
        total += (0.0 if table[_MASS, i] > 0 else a * (table[_ABOVE, i] - du)) + b * (table[_BELOW, i] + du)
    return total


@kernel
def _advance(table: Array, primal: float, dual: float) -> float:
    total = 0.0
    for i in range(table.shape[1]):
        du = dual * table[_DU, i]
        table[_U, i] += du
        table[_ABOVE, i] -= table[_HAS_A, i] * du
        table[_BELOW, i] += table[_HAS_B, i] * du
        table[_A, i] += primal * table[_DA, i]
        table[_B, i] += primal * table[_DB, i]
        above = 0.0 if table[_MASS, i] > 0 else table[_A, i] * table[_ABOVE, i]
        total += above + table[_B, i] * table[_BELOW, i]
    return total


@kernel
def _drift(table: Array) -> float:
    """What the last step says of the pieces that μ does not speak for: counts, squares and equations."""
    total = 0.0
    for i in range(table.shape[1]):
        is_apart = table[_MASS, i] > 0 or table[_HAS_A, i] + table[_HAS_B, i] == 0
        total += table[_DU, i] ** 2 / table[_WEIGHT, i] if is_apart else 0.0
    return total
