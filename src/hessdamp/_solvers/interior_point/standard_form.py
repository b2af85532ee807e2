"""A `Programme` rewritten in the standard form of `backends.py`, and the way back for the backend's answer.

The standard form has a quadratic objective, bounds on rows, and cones. A piece is the function

    f(r) = max of ur − su²/2 over lower ≤ u ≤ upper

of its residual r, which is its row of Kw less its `centre`; s is its `softness`. Dualising the maximum gives

    f(r) = min of e²/2s + lower·(r − e) + (upper − lower)·p    over e, and p ≥ max(r − e, 0).

So a piece becomes the row r − e − p ≤ 0, with two auxiliary unknowns e and p ≥ 0. The special cases are:

| piece | becomes |
|---|---|
| s = 0 | the same without e |
| upper = ∞ | the same without p, which leaves r − e ≤ 0 |
| lower = −∞ | the slope `upper` in place of `lower`, no p, and the row r − e ≥ 0 |
| both infinite | no slope, no p, and the row r − e = 0 |
| a square of a single unknown | a term of the objective, without a row |
| a count of `mass` m | upper·r + m·t up to a constant, with an unknown t and exp(−t) ≤ r·upper/m as a cone |

The dual u of a piece is then its slope plus the multiplier of its row.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._linalg.entries import Entries
from ..._problem.lifted.programme import Pieces, Programme
from .backends import Problem
from .units import Units, units_of

# Safeguards on huge data, in units of the usual centre. A backend's tolerances are relative to its largest
# datum. The certificate judges the answer on the true problem, and so sees whether these changes mattered.
_MAX_KINK_CENTRE = 1e7  # A kink farther away is moved to here. Near the origin that only adds a constant.
_MAX_BOUND = 1e14  # A bound farther away is left out, as one that stands for infinity.

# A safeguard: the range of the weights with which the certificate projects the duals. A wider range spoils
# its factorisation, and this one costs that half of its digits.
_MIN_WEIGHT = 1e-8
_MAX_WEIGHT = 1.0
_MIN_MU = 1e-14  # A safeguard against 0/0, where the complementarity products have vanished to rounding.

_EXPONENTIAL_CONE_ROWS = 3


class _Rows(NamedTuple):
    """The constraints lower ≤ Ax ≤ upper."""

    A: Entries
    lower: Array
    upper: Array


class _Auxiliary(NamedTuple):
    """The auxiliary unknowns of one kind: the pieces that have one, and its column for each."""

    pieces: Array
    columns: Array


class StandardForm:
    """A programme as the backends take it.

    Its unknown x is the scaled move from `origin`, followed by all e, all p and all t.

    Attributes:
        problem: The data for a backend.
        units: The scaling, which is all ones unless `is_scaled`.
    """

    def __init__(self, programme: Programme, origin: Array, is_scaled: bool) -> None:
        self._programme = programme
        self.origin = origin
        equations = programme.equations
        size = origin.size
        piece_count = programme.pieces.places.size

        # Move the origin.
        K = equations.entries
        P = Entries.of(equations.quadratic)
        z = K.times(origin, equations.rows)
        q = K.T.times(programme.slopes, size) + P.times(origin, size)
        pieces = programme.pieces._replace(centre=programme.pieces.centre - z[programme.pieces.places])
        offset = np.concatenate([[], *(z[rows] + cones.offset for rows, cones in programme.cones)])

        # M has a row of K for each piece, and then the rows of the cones.
        cone_rows = [np.arange(rows.start, rows.stop) for rows, _ in programme.cones]
        self._cone_rows = np.concatenate([np.zeros(0, int), *cone_rows])
        places = np.concatenate([pieces.places, self._cone_rows])
        M = K.take_rows(places, equations.rows)

        if is_scaled:
            self.units = units_of(programme, pieces, places, M, P, q, offset)
        else:
            self.units = Units(np.ones(places.size), np.ones(size), 1.0)
        row_factors, column_factors, objective_unit = self.units
        M = M.scaled(row_factors, column_factors)
        self._pieces = _scaled_pieces(pieces, row_factors[:piece_count], objective_unit)
        self._piece_rows = M.where(M.rows < piece_count)
        C = M.where(M.rows >= piece_count)

        self._classify_pieces()
        self.problem = self._assemble(
            P.upper_triangle().scaled(column_factors / objective_unit, column_factors),
            q * column_factors / objective_unit,
            C._replace(rows=C.rows - piece_count),
            offset * row_factors[piece_count:],
        )

    def _classify_pieces(self) -> None:
        """Decide what each piece becomes, by the module's table."""
        _, centre, lower, upper, softness, mass = self._pieces
        has_lower = lower > -np.inf
        has_upper = upper < np.inf
        is_soft = softness > 0
        is_kink = has_lower & has_upper
        has_one_unknown = np.bincount(self._piece_rows.rows, minlength=centre.size) <= 1
        is_simple_square = is_soft & ~has_lower & ~has_upper & has_one_unknown

        # What each piece puts straight into the objective: slope·r + curvature·r²/2.
        self._slope = np.where(has_upper, upper, 0.0)
        self._slope = np.where(has_lower, lower, self._slope)
        self._curvature = np.divide(1, softness, out=np.zeros(centre.size), where=is_simple_square)

        # The bounds on its row, with the centre taken to the right-hand side.
        centre = np.where(is_kink, centre.clip(-_MAX_KINK_CENTRE, _MAX_KINK_CENTRE), centre)
        self._row_lower = np.where(has_lower | (centre < -_MAX_BOUND), -np.inf, centre)
        self._row_upper = np.where((has_upper & ~has_lower) | (centre > _MAX_BOUND), np.inf, centre)
        is_inequality = (has_lower != has_upper) & ~is_soft & (mass == 0)
        is_merged_away = self._merge_inequalities(is_inequality)
        has_bound = (self._row_lower > -np.inf) | (self._row_upper < np.inf)
        self._has_row = has_bound & ~is_merged_away & ~is_simple_square & (mass == 0)

        self._e = _auxiliary(is_soft & ~is_simple_square, self.origin.size)
        self._p = _auxiliary(is_kink, self.origin.size + self._e.columns.size)
        self._t = _auxiliary(mass != 0, self.origin.size + self._e.columns.size + self._p.columns.size)

    def _merge_inequalities(self, is_inequality: Array) -> Array:
        """Give the lower and the upper bound on one row of K a single row here.

        One of the two pieces represents both. The mask that is returned marks the other.
        """
        indices = np.arange(is_inequality.size)
        places = self._pieces.places[is_inequality]
        representative_of_row = np.empty(self._programme.equations.rows, np.intp)
        representative_of_row[places] = indices[is_inequality]
        self._representative = indices.copy()
        self._representative[is_inequality] = representative_of_row[places]
        is_merged_away = self._representative != indices
        targets = self._representative[is_merged_away]
        self._row_lower[targets] = np.maximum(self._row_lower[targets], self._row_lower[is_merged_away])
        self._row_upper[targets] = np.minimum(self._row_upper[targets], self._row_upper[is_merged_away])
        return is_merged_away

    def _assemble(self, P: Entries, q: Array, C: Entries, offset: Array) -> Problem:
        """Return the backend's problem, given the scaled objective and cones without the pieces."""
        P, q = self._objective(P, q)
        rows = self._rows()
        cones: list[tuple[str, Array]] = [(each.kind, each.lengths) for _, each in self._programme.cones]
        if self._t.pieces.size:
            C, offset = self._with_exponential_cones(C, offset)
            cones.append(("exponential", np.full(self._t.pieces.size, _EXPONENTIAL_CONE_ROWS)))
        # The matrices become plain tuples, which a child process can unpickle without the package.
        return Problem(
            P=tuple(P),
            q=q,
            A=tuple(rows.A),
            lower=rows.lower,
            upper=rows.upper,
            C=tuple(C),
            offset=offset,
            cones=cones,
        )

    def _objective(self, P: Entries, q: Array) -> tuple[Entries, Array]:
        """Return P and q with the terms of the pieces added, over all unknowns."""
        _, centre, lower, upper, softness, mass = self._pieces
        A = self._piece_rows
        e = self._e
        diagonal = np.bincount(A.columns, A.values**2 * self._curvature[A.rows], q.size)
        (squared,) = diagonal.nonzero()
        squares_of_moves = squared, squared, diagonal[squared]
        squares_of_e = e.columns, e.columns, 1 / softness[e.pieces]
        costs = (
            q + A.T.times(self._slope - self._curvature * centre, q.size),
            -self._slope[e.pieces],
            (upper - lower)[self._p.pieces],
            mass[self._t.pieces],
        )
        return Entries.concatenate(P, squares_of_moves, squares_of_e), np.concatenate(costs)

    def _rows(self) -> _Rows:
        """Return the rows r − e − p of the pieces, followed by the rows p ≥ 0."""
        has_row = self._has_row
        row_of_piece = has_row.cumsum() - 1
        residuals = self._piece_rows.where(has_row[self._piece_rows.rows])
        kink_count = self._p.pieces.size
        A = Entries.concatenate(
            residuals._replace(rows=row_of_piece[residuals.rows]),
            (row_of_piece[self._e.pieces], self._e.columns, -1.0),
            (row_of_piece[self._p.pieces], self._p.columns, -1.0),
            (np.count_nonzero(has_row) + np.arange(kink_count), self._p.columns, 1.0),
        )
        lower = np.concatenate([self._row_lower[has_row], np.zeros(kink_count)])
        upper = np.concatenate([self._row_upper[has_row], np.full(kink_count, np.inf)])
        return _Rows(A, lower, upper)

    def _with_exponential_cones(self, C: Entries, offset: Array) -> tuple[Entries, Array]:
        """Return C and the offset with the three rows (−t, 1, r·upper/m) appended for each count."""
        pieces = self._pieces
        counts, t_columns = self._t
        first_rows = offset.size + _EXPONENTIAL_CONE_ROWS * np.arange(counts.size)
        factors = pieces.upper[counts] / pieces.mass[counts]
        residuals = self._piece_rows.take_rows(counts, pieces.mass.size)
        third_rows = (
            first_rows[residuals.rows] + 2,
            residuals.columns,
            residuals.values * factors[residuals.rows],
        )
        C = Entries.concatenate(C, (first_rows, t_columns, -1.0), third_rows)
        offsets = np.zeros(counts.size), np.ones(counts.size), -factors * pieces.centre[counts]
        return C, np.append(offset, np.column_stack(offsets))

    def move(self, x: Array) -> Array:
        """Return the move of the programme's unknown from `origin` that the backend's x stands for."""
        return self.units.columns * x[: self.origin.size]

    def duals(self, x: Array, y: Array, is_ray: bool) -> tuple[Array, Array]:
        """Return a dual variable and a weight for each row of K, from the backend's x and multipliers y.

        The certificate projects the duals onto the dual equality constraint. A dual with a larger weight
        takes more of that correction. With `is_ray`, y is a direction that may prove infeasibility.
        """
        programme = self._programme
        cone_multipliers = y[self.problem["lower"].size :]
        u = self._piece_multipliers(y, cone_multipliers)
        u, weights = self._ray_with_weights(u) if is_ray else self._duals_with_weights(u, x)
        weights = np.where(self._pieces.softness > 0, weights, weights.clip(_MIN_WEIGHT, _MAX_WEIGHT))
        dual_units = self.units.rows * self.units.objective
        duals = programme.summed(u * dual_units[: u.size])
        if not is_ray:
            duals += programme.slopes
        duals[self._cone_rows] = cone_multipliers[: self._cone_rows.size] * dual_units[u.size :]
        return duals, programme.summed(weights * self._weight_units)

    def _piece_multipliers(self, y: Array, cone_multipliers: Array) -> Array:
        """Return the multiplier of each piece's residual. Merged inequalities both get that of their row."""
        pieces = self._pieces
        u = np.zeros(pieces.centre.size)
        u[self._has_row] = y[: np.count_nonzero(self._has_row)]
        u = u[self._representative]
        counts = self._t.pieces
        of_third_rows = cone_multipliers[self._cone_rows.size + 2 :: _EXPONENTIAL_CONE_ROWS]
        u[counts] = pieces.upper[counts] / pieces.mass[counts] * of_third_rows
        return u

    def _duals_with_weights(self, multipliers: Array, x: Array) -> tuple[Array, Array]:
        """Return the dual u of each piece, and its weight in an interior-point method's Newton system.

        That weight is 1/(s + a/p), where p is the distance from u to its nearer bound and a is that bound's
        multiplier. So a dual at its bound hardly moves. The backend's a is not at hand: it is estimated as
        |r − su|, and as no less than μ/p.
        """
        _, centre, lower, upper, softness, _ = self._pieces
        residual = self._piece_rows.times(x, centre.size) - centre
        u = (multipliers + self._slope + self._curvature * residual).clip(lower, upper)
        distance = np.minimum(u - lower, upper - u)
        bound_multiplier = np.abs(residual - softness * u)
        products = (distance * bound_multiplier)[np.isfinite(distance)]
        mu = max(float(products.mean()), _MIN_MU) if products.size else _MIN_MU
        return u, 1 / (softness + np.maximum(bound_multiplier, mu / distance) / distance)

    def _ray_with_weights(self, multipliers: Array) -> tuple[Array, Array]:
        """Return the nearest direction along which every piece's dual may grow without bound, and weights.

        Only a constraint has such a direction, towards an infinite bound. An equality's dual may move freely.
        Any other gets a weight in proportion to its square, so that the projection keeps its sign.
        """
        _, _, lower, upper, softness, _ = self._pieces
        u = multipliers.clip(np.where(lower == -np.inf, lower, 0.0), np.where(upper == np.inf, upper, 0.0))
        u = np.where(softness == 0, u, 0.0)
        largest = np.abs(u).max(initial=0) or 1
        # The divisor gives the full weight to every dual above a hundredth of the largest.
        weights = (u / largest) ** 2 / _MIN_WEIGHT**0.5
        is_equality = np.isinf(lower) & np.isinf(upper)
        return u, np.where(is_equality, _MAX_WEIGHT, weights)

    @property
    def _weight_units(self) -> Array:
        """For each piece, the weight in the programme's units that is one in the scaled units."""
        return self.units.rows[: self._pieces.places.size] ** 2 * self.units.objective

    def unit_weights(self) -> Array:
        """Return that weight for each row of K, and zero for a row without a piece."""
        weights = np.zeros(self._programme.equations.rows)
        weights[self._pieces.places] = self._weight_units
        return weights


def _scaled_pieces(pieces: Pieces, row_factors: Array, objective_unit: float) -> Pieces:
    """Return the pieces as functions of the scaled rows, with values in the unit of the objective."""
    return Pieces(
        pieces.places,
        pieces.centre * row_factors,
        pieces.lower / (row_factors * objective_unit),
        pieces.upper / (row_factors * objective_unit),
        pieces.softness * row_factors**2 * objective_unit,
        pieces.mass / objective_unit,
    )


def _auxiliary(needs_one: Array, first_column: int) -> _Auxiliary:
    """Give consecutive columns to the pieces that a mask selects."""
    (pieces,) = needs_one.nonzero()
    return _Auxiliary(pieces, first_column + np.arange(pieces.size))
