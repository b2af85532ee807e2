"""A programme in the standard form of the outside engines, and in units that suit their tolerances.

A piece with the slopes [l, u] and the softness s, of the residual r, is written with unknowns of its own:

    the least of  e²/2s + l·(r − e) + (u − l)·p    over e, and p ≥ max(r − e, 0).

Without softness there is no e. Where u is infinite there is no p, which leaves r − e ≤ 0. Where l is
infinite, the same is written with u in its place, which leaves r − e ≥ 0. A piece with a mass m is
u·r + m·t, with exp(−t) ≤ r·u/m.
"""

from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._linalg.entries import Entries
from ..._problem.lifted.programme import Pieces, Programme
from .units import Units, units_of

_FAR = 1e7  # In units of the usual centre. An engine's relative tolerances would follow a kink beyond it.
_NO_BOUND = 1e14  # Likewise. A bound beyond it is left out, and the certificate sees whether it mattered.
# The range of the weights by which a certificate moves the duals. A wider one spoils its factorisation.
_STIFFEST, _FREEST = 1e-8, 1.0
_LEAST_PRODUCT = 1e-14  # Of a dual's room and its row's slack.


class StandardForm:
    """Its unknown x is the scaled move from `origin`, and then the pieces' own unknowns.

    Attributes:
        problem: For the engines.
        units: The scaling; all ones unless `is_scaled`.
    """

    def __init__(self, programme: Programme, origin: Array, is_scaled: bool) -> None:
        equations, pieces, size = programme.equations, programme.pieces, origin.size
        self._programme, self.origin, count = programme, origin, pieces.places.size
        K, P = equations.entries, Entries.of(equations.quadratic)
        z, q = K.times(origin, equations.rows), K.T.times(programme.slopes, size) + P.times(origin, size)
        self._cone_rows = np.concatenate(
            [[], *(np.arange(r.start, r.stop) for r, _ in programme.cones)]
        ).astype(int)
        offset = np.concatenate([[], *(z[rows] + cones.offset for rows, cones in programme.cones)])
        places = np.concatenate([pieces.places, self._cone_rows])
        M = K.taken(places, equations.rows)
        pieces = pieces._replace(centre=pieces.centre - z[pieces.places])
        self.units = Units(np.ones(count + offset.size), np.ones(size), 1.0)
        if is_scaled:
            self.units = units_of(programme, pieces, places, M, P, q, offset)
        rows, columns, objective = self.units
        R, M = rows[:count], M.scaled(rows, columns)
        self._pieces = Pieces(
            pieces.places,
            pieces.centre * R,
            pieces.lower / (R * objective),
            pieces.upper / (R * objective),
            pieces.softness * R**2 * objective,
            pieces.mass / objective,
        )
        self._A, C = M.where(M.rows < count), M.where(M.rows >= count)
        self.problem = self._written(
            P.where(P.rows <= P.columns).scaled(columns / objective, columns),
            q * columns / objective,
            C._replace(rows=C.rows - count),
            offset * rows[count:],
        )

    def _written(self, P: Entries, q: Array, C: Entries, offset: Array) -> dict[str, Any]:
        A, (_, centre, lower, upper, softness, mass), size = self._A, self._pieces, q.size
        has_lower, has_upper, is_soft = lower > -np.inf, upper < np.inf, softness > 0
        is_kink, lengths = has_lower & has_upper, np.bincount(A.rows, minlength=centre.size)
        # The slope that is taken out of each piece, and the squares of one unknown, go into q and P.
        self._slope = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
        is_square = is_soft & ~has_lower & ~has_upper & (lengths <= 1)
        self._curvature = np.divide(1, softness, out=np.zeros(centre.size), where=is_square)
        q = q + A.T.times(self._slope - self._curvature * centre, size)
        diagonal = np.bincount(A.columns, A.values**2 * self._curvature[A.rows], size)
        # The others are rows with bounds.
        centre = np.where(is_kink, centre.clip(-_FAR, _FAR), centre)
        least = np.where(has_lower | (centre < -_NO_BOUND), -np.inf, centre)
        most = np.where((has_upper & ~has_lower) | (centre > _NO_BOUND), np.inf, centre)
        self._merge_bounds((has_lower != has_upper) & ~is_soft & (mass == 0), least, most)
        self._is_kept &= ~is_square & (mass == 0) & ((least > -np.inf) | (most < np.inf))
        numbers, kept = self._is_kept.cumsum() - 1, int(self._is_kept.sum())
        (with_e,), (with_p,), (self._logs,) = (
            (is_soft & ~is_square).nonzero(),
            is_kink.nonzero(),
            mass.nonzero(),
        )
        e, p, t = np.split(
            size + np.arange(with_e.size + with_p.size + self._logs.size),
            np.cumsum([with_e.size, with_p.size]),
        )
        own, (squared,) = A.where(self._is_kept[A.rows]), diagonal.nonzero()
        cones = [(cones.kind, cones.lengths) for _, cones in self._programme.cones]
        if t.size:
            C, offset = self._with_logarithms(C, offset, t)
            cones.append(("exponential", np.full(t.size, 3)))
        return {
            "P": tuple(
                Entries.joined(P, (squared, squared, diagonal[squared]), (e, e, 1 / softness[with_e]))
            ),
            "q": np.concatenate([q, -self._slope[with_e], (upper - lower)[with_p], mass[self._logs]]),
            "A": tuple(
                Entries.joined(
                    own._replace(rows=numbers[own.rows]),
                    (numbers[with_e], e, -1.0),
                    (numbers[with_p], p, -1.0),
                    (kept + np.arange(p.size), p, 1.0),
                )
            ),
            "lower": np.concatenate([least[self._is_kept], np.zeros(p.size)]),
            "upper": np.concatenate([most[self._is_kept], np.full(p.size, np.inf)]),
            "C": tuple(C),
            "offset": offset,
            "cones": cones,
        }

    def _merge_bounds(self, is_bound: Array, least: Array, most: Array) -> None:
        """The two bounds on one row of K become one row here, that of their leader."""
        places, numbers = self._pieces.places[is_bound], np.arange(is_bound.size)
        leaders = np.empty(self._programme.equations.rows, np.intp)
        leaders[places] = numbers[is_bound]
        self._leader = numbers.copy()
        self._leader[is_bound] = leaders[places]
        self._is_kept = self._leader == numbers
        led, leaders = ~self._is_kept, self._leader[~self._is_kept]
        least[leaders] = np.maximum(least[leaders], least[led])
        most[leaders] = np.minimum(most[leaders], most[led])

    def _with_logarithms(self, C: Entries, offset: Array, t: Array) -> tuple[Entries, Array]:
        """Each (−t, 1, r·u/m) lies in an exponential cone."""
        pieces, firsts = self._pieces, offset.size + 3 * np.arange(t.size)
        factors, A = (
            pieces.upper[self._logs] / pieces.mass[self._logs],
            self._A.taken(self._logs, pieces.mass.size),
        )
        C = Entries.joined(C, (firsts, t, -1.0), (firsts[A.rows] + 2, A.columns, A.values * factors[A.rows]))
        offsets = np.column_stack([np.zeros(t.size), np.ones(t.size), -factors * pieces.centre[self._logs]])
        return C, np.append(offset, offsets)

    def move(self, x: Array) -> Array:
        """Of the programme's unknown."""
        return self.units.columns * x[: self.origin.size]

    def duals(self, x: Array, y: Array, is_ray: bool) -> tuple[Array, Array]:
        """For each row of K: its dual, and how readily a certificate may move that.

        A dual may move in proportion to its distance from its limits, as in the Hessian of a barrier.
        """
        programme, (_, centre, lower, upper, softness, mass) = self._programme, self._pieces
        residual, of_cones = self._A.times(x, centre.size) - centre, y[self.problem["lower"].size :]
        u = np.zeros(centre.size)
        u[self._is_kept] = y[: self._is_kept.sum()]
        u = u[self._leader]
        u[self._logs] = upper[self._logs] / mass[self._logs] * of_cones[self._cone_rows.size + 2 :: 3]
        if is_ray:
            u = u.clip(np.where(lower == -np.inf, lower, 0.0), np.where(upper == np.inf, upper, 0.0)) * (
                softness == 0
            )
            is_equation = np.isinf(lower) & np.isinf(upper)
            weights = np.where(
                is_equation, _FREEST, (u / (np.abs(u).max(initial=0) or 1)) ** 2 / _STIFFEST**0.5
            )
        else:
            u = (u + self._slope + self._curvature * residual).clip(lower, upper)
            room, slack = np.minimum(u - lower, upper - u), np.abs(residual - softness * u)
            products = (room * slack)[np.isfinite(room)]
            mu = max(float(products.mean()) if products.size else 0.0, _LEAST_PRODUCT)
            weights = 1 / (softness + np.maximum(slack, mu / room) / room)
        weights = np.where(softness > 0, weights, weights.clip(_STIFFEST, _FREEST))
        factors = self.units.rows * self.units.objective
        duals = programme.summed(u * factors[: u.size]) + (0.0 if is_ray else programme.slopes)
        duals[self._cone_rows] = of_cones[: self._cone_rows.size] * factors[u.size :]
        return duals, programme.summed(weights * self._weight_units)

    @property
    def _weight_units(self) -> Array:
        return self.units.rows[: self._pieces.places.size] ** 2 * self.units.objective

    def usual_weights(self) -> Array:
        """For each row of K, a dual of one over a residual of one in these units; 0 if it has no piece."""
        weights = np.zeros(self._programme.equations.rows)
        weights[self._pieces.places] = self._weight_units
        return weights
