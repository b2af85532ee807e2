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
from ..._linalg.dense import Woodbury
from ..._native.interior_point import Iterate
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
        return self._programme.summed(self._u) + self._programme.slopes

    def _with_smooth_part(self, of_rows: Array) -> Array:
        """K*·of_rows, less the gradient of the linear and quadratic terms."""
        total, P = self._equations.adjoint(of_rows - self._programme.slopes), self._equations.quadratic
        return total if P is None else total - P @ self.w

    def _start(self, lower: Array, upper: Array, mass: Array, weights: Array, level: float) -> None:
        """From least squares with the first weights, and a μ of the size of what that leaves."""
        programme, equations, summed = self._programme, self._equations, self._programme.summed
        has_a, has_b, soft = upper < np.inf, lower > -np.inf, self._softness > 0
        is_bound, both = (has_a != has_b) & (mass == 0), has_a & has_b
        reach = np.where(both, upper, 0.0) / 2 - np.where(both, lower, 0.0) / 2
        if (huber := both & soft).any():  # Far outside its quadratic zone it is like an absolute value.
            usual = float(np.median(np.abs(self._z[self._places] - self._centre)[huber]))
            weights = np.where(huber, weights / np.maximum(usual * weights / (reach + ~huber), 1.0), weights)
        tether = _TETHER * summed(weights * (has_a != has_b)) if np.any(has_a != has_b) else 0.0
        pulls = np.where(is_bound, 1e-3 * weights, weights)
        pulls = np.divide(1, self._softness, out=pulls, where=soft & ~has_a & ~has_b)
        residual = self._z[self._places] - self._centre - np.divide(mass, upper, where=mass > 0, out=0 * mass)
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
        u = self._u = np.where(has_a, upper - room, np.where(has_b, lower + room, 0.0))
        above, below = np.where(has_a, room, 1.0), np.where(has_b, room, 1.0)
        zone = self._softness * reach
        a = has_a * (np.maximum(residual - zone, 0) * both + np.maximum(mu, mass) / room)
        b = has_b * (np.maximum(-residual - zone, 0) * both + mu / room)
        for multiplier, near, far, limit, sign in ((a, above, below, upper, 1), (b, below, above, lower, -1)):
            (wild,) = (sign * residual > farthest).nonzero()  # These start on the central path.
            distance = np.abs(residual[wild] - self._softness[wild] * limit[wild])
            near[wild] = np.minimum(mu / distance, reach[wild])
            far[wild] = 2 * reach[wild] - near[wild]
            multiplier[wild], u[wild] = distance, limit[wild] - sign * near[wild]
        self._sides = max(int(np.count_nonzero(has_a & (mass == 0)) + has_b.sum()), 1)
        self._iterate = Iterate(
            rows=self._z.size,
            places=self._places,
            centre=self._centre,
            softness=self._softness,
            mass=mass,
            # Proximal regularisation of the equations' multipliers, in proportion to μ (Pougkakiotis and
            # Gondzio 2021).
            regularisation=np.where(has_a | has_b | soft, 0.0, 1e-6 / weights),
            has_upper=has_a.astype(float),
            has_lower=has_b.astype(float),
            u=u,
            a=a,
            b=b,
            above=above,
            below=below,
        )
        self._mu = self._iterate.complementarity(0.0, 0.0) / self._sides
        # The same for w: where the minimisers run on without end, the barrier alone would push w after them.
        self._tether = tether
        self._least = _LEAST_FOR_WOODBURY if isinstance(equations.factorisation, Woodbury) else _LEAST_SHARES
        self._is_quadratic = programme.is_quadratic
        self._is_linear = not (soft.any() or mass.any()) and equations.quadratic is None

    def iterate(self) -> tuple[float, float]:
        """Gives the length of the step, and about the gap that is left."""
        programme, equations, iterate = self._programme, self._equations, self._iterate
        programme.model_at(self._z)
        for *_, at in programme.curved:
            self._u[at] = 0  # The model's slopes hold the gradient.
        primal_share, dual_share = (min(max(self._mu / self.first_mu, least), 1.0) for least in self._least)
        self.weights = np.zeros(self._z.size)
        iterate.weigh(dual_share, self.weights)
        self.weights += primal_share * self._tether
        self.solve, mu = equations.solver(self.weights), 0.0
        for is_corrector in (False, True):
            right = np.zeros(self._z.size)
            iterate.aim(self._z, mu, is_corrector, right)
            move = self.solve(self._with_smooth_part(right))
            image = equations.forward(move)
            primal, dual = (
                1 / max(1.0, worst / (_TO_BOUNDARY if is_corrector else 1.0))
                for worst in iterate.complete_step(image)
            )
            if not self._is_linear:
                primal = dual = min(primal, dual)
            if not is_corrector:
                share = iterate.complementarity(primal, dual) / (self._mu * self._sides or 1.0)
                mu = self._mu * min(share, 1.0) ** 3
        if programme.curved:
            primal = dual = min(primal, programme.trusted_length(self._z, image))
        self.w += primal * move
        self._z += primal * image
        self._mu = iterate.advance(primal, dual) / self._sides
        return min(primal, dual), 0.0 if self._is_quadratic else self._mu * self._sides + iterate.drift()
