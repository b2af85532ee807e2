"""Mehrotra's primal-dual interior-point method, for parts that are all piecewise linear or quadratic.

Each piece has a dual u between `lower` and `upper`, and multipliers a and b for those two limits:

    Kw − centre − softness·u = a − b,    a (upper − u) = b (u − lower) = μ,    K*u = 0
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, Values, inner, norm
from ..._core.vectors import largest
from ..._jit import kernel
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.form import LiftedProblem
from .guess import Guess, at_home

_MOST_ITERATIONS = 150
_TO_BOUNDARY = 0.995
_TETHER = 1e-3
# The rows of the table of pieces. A side without a limit has a room of one, and a share of zero.
_U, _A, _B, _ABOVE, _BELOW, _HAS_A, _HAS_B, _MASS, _WEIGHT, _RIGHT, _DU, _DA, _DB = range(13)


def is_piecewise(form: LiftedProblem) -> bool:
    return all(part.piecewise(np.zeros(part.size)) for part in form.parts)


class Interior:
    def __init__(self, form: LiftedProblem, direct: Direct, weights: list[Values], w: Array) -> None:
        self._form, self._direct, self._first = form, direct, weights
        self._w, self._z = w.copy(), direct.forward(w)
        pieces = [
            (rows, piece)
            for part, rows in zip(form.parts, direct.ranges, strict=True)
            for piece in part.piecewise(self._z[rows]) or ()
        ]
        ends = np.cumsum([0] + [rows.stop - rows.start for rows, _ in pieces]).tolist()
        fields, places = np.empty((5, ends[-1])), np.empty(ends[-1], np.intp)
        for (rows, piece), (start, stop) in zip(pieces, itertools.pairwise(ends), strict=True):
            places[start:stop] = np.arange(rows.start, rows.stop)
            for field, values in zip(fields, piece, strict=True):
                field[start:stop] = values
        used = fields[1] < fields[2]
        self._places = places[used]
        self._curved = np.flatnonzero(used[: form.loss.size]) if form.loss.is_curved else None
        self._centre, lower, upper, self._softness, mass = (
            fields if used.all() else fields.compress(used, axis=1)
        )
        self._start(lower, upper, mass, direct.joined(weights)[self._places])

    def _summed(self, values: Array) -> Array:
        return np.bincount(self._places, values, self._z.size)

    def _start(self, lower: Array, upper: Array, mass: Array, weights: Array) -> None:
        """From least squares with the first weights, and a μ of the size of what that leaves."""
        direct, has_a, has_b, soft = self._direct, upper < np.inf, lower > -np.inf, self._softness > 0
        is_bound = (has_a != has_b) & (mass == 0)
        pulls = np.where(is_bound, 1e-3 * weights, weights)
        residual = self._z[self._places] - self._centre - np.divide(mass, upper, where=mass > 0, out=0 * mass)
        if self._curved is None:
            # A bound may be far away, so it only steadies w.
            pulled = direct.adjoint(self._summed(np.where(is_bound, 0.0, pulls * residual)))
            self._w -= direct.solver(self._summed(pulls))(pulled)
            self._z = direct.forward(self._w)
        residual, both = self._z[self._places] - self._centre, has_a & has_b
        reach = np.where(both, upper, 0.0) / 2 - np.where(both, lower, 0.0) / 2
        outside = np.where(is_bound & (has_a == (residual > 0)), 0.0, np.abs(residual))
        costs = np.where(both, reach * outside, np.where(mass > 0, 0.0, weights * outside**2 / 2))
        mu = self._first_mu = float(costs.mean()) + 1e-3 * float(mass.mean()) or 1.0
        room = np.minimum(np.sqrt(mu * weights), mu / (np.abs(residual) + 1e-300))
        room = np.where(both, reach, np.where(mass > 0, upper, room))
        table = self._table = np.zeros((13, mass.size))
        table[_U] = np.where(has_a, upper - room, np.where(has_b, lower + room, 0.0))
        table[_ABOVE], table[_BELOW] = np.where(has_a, room, 1.0), np.where(has_b, room, 1.0)
        table[_HAS_A], table[_HAS_B], table[_MASS] = has_a, has_b, mass
        table[_A] = has_a * (np.maximum(residual, 0) * (both & ~soft) + np.maximum(mu, mass) / room)
        table[_B] = has_b * (np.maximum(-residual, 0) * (both & ~soft) + mu / room)
        self._sides = max(int(np.count_nonzero(has_a & (mass == 0)) + has_b.sum()), 1)
        # An equation gets a little softness, around its current dual, that fades with μ.
        self._give = np.where(has_a | has_b | soft, 0.0, 1e-6 / weights)
        self._mu = _advance(table, 0.0, 0.0) / self._sides
        # Where the minimisers run on without end, the barrier alone would push w after them.
        self._tether = _TETHER * self._summed(weights * (has_a != has_b)) if np.any(has_a != has_b) else 0.0
        self._is_linear = not (soft.any() or mass.any())

    def guesses(self, tol: float) -> Iterator[Guess]:
        """Until it has gone far beyond tol, or can go no further."""
        objective, short, each = math.inf, 0, max(1, min(4, 100_000 // self._z.size))
        for k in range(_MOST_ITERATIONS):
            length, change = self._iterate()
            error = self._mu * self._sides + change
            if not math.isfinite(error + norm(self._w)):
                return
            short = short + 1 if length < 0.01 else 0
            is_over = (
                short > 4
                or error <= max(1e-5 * tol, 1e-17) * objective < math.inf
                or error < 1e-30 * self._first_mu
            )
            if k % each == each - 1 or is_over or error <= tol * objective < math.inf:
                objective = _objective(self._table, self._z, self._places, self._centre, self._softness)
                yield self._guess(error)
            if is_over:
                return

    def _guess(self, error: float) -> Guess:
        direct = self._direct
        duals = direct.apart(self._summed(self._table[_U]))
        w = at_home(self._form, self._w, duals, self._first)
        return Guess(w, Duals(duals, direct.apart(self._weights), direct, self._solve), error)

    def _iterate(self) -> tuple[float, float]:
        """Gives the length of the step, and about what its shortness and the curved loss leave undone."""
        direct, table, places, loss = self._direct, self._table, self._places, self._form.loss
        if self._curved is not None:
            (model,), count = loss.piecewise(self._z[: loss.size]) or [], self._curved.size
            self._centre[:count] = model.centre[self._curved]
            self._softness[:count] = model.softness[self._curved]
        self._weights, fade = np.zeros(self._z.size), max(self._mu / self._first_mu, 1e-6)
        _weigh(table, self._softness, self._give, min(fade, 1.0), places, self._weights)
        self._weights += min(self._mu / self._first_mu, 1.0) * self._tether
        self._solve, mu = direct.solver(self._weights), 0.0
        for second_order in (0.0, 1.0):
            right = np.zeros(self._z.size)
            _aim(table, self._z, places, self._centre, self._softness, mu, second_order, right)
            move = self._solve(direct.adjoint(right))
            image = direct.forward(move)
            primal, dual = (
                1 / max(1.0, worst / (_TO_BOUNDARY if second_order else 1.0))
                for worst in _steps(table, image, places)
            )
            if not self._is_linear:
                primal = dual = min(primal, dual)
            if not second_order:
                mu = (
                    self._mu
                    * min(_complementarity(table, primal, dual) / (self._mu * self._sides or 1.0), 1.0) ** 3
                )
        change = 0.0
        if self._curved is not None:  # Its model holds only nearby.
            part, z = image[: loss.size], self._z[: loss.size]
            primal = dual = min(primal, 1 / max(1.0, float((np.abs(part) / (1 + np.abs(z) / 2)).max())))
            change = inner(part, self._weights[: loss.size] * part)
        self._w += primal * move
        self._z += primal * image
        self._mu = _advance(table, primal, dual) / self._sides
        return min(primal, dual), change + _drift(table)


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


@kernel
def _objective(table: Array, z: Array, places: Array, centre: Array, softness: Array) -> float:
    """Roughly, for a scale."""
    total = 0.0
    for i in range(places.size):
        u = table[_U, i]
        total += abs(u * (z[np.uint64(places[i])] - centre[i]) - softness[i] * u * u / 2)
    return total
