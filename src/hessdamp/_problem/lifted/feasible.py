"""Move a point onto the linear constraints of a sum, so that its objective bounds the optimum from above.

A small violation can buy a far lower objective, where K is ill-conditioned, and the multipliers of a nearly
feasible point need not show it. The move does. It is a step of Dikin's affine scaling (1967), refined:

    minimise  Σ (Δw_j / size_j)² + Σ ((KΔw − violation)_i / slack_i)²,

where a row that is violated, or is an equation, has next to no slack.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, Sparse, Values, norm
from ..._core.conic import auxiliary_count
from ..._linalg.cholesky import cholesky_cost, gram_cost
from ..._linalg.normal_equations import NormalEquations
from ..._linalg.sparse import identity, mapped, weighted_squares
from .direct import written
from .form import Lifted
from .parts import Part

ROW_ROUNDING = 1e-12  # A violation below this share of the terms of its row counts as none.
# Where the pinned rows could be met, K hides nothing. A degenerate vertex then leaves up to this on others.
_DEGENERATE = 1e-9
_MOST_REFINEMENTS = 8
_LEAST_SIZE = 0.1  # Of an unknown, as a share of the mean.
# The least slack of a row that is met, and that of a row that must be, as shares of the row's size.
_NEAR, _PINNED = 1e-2, 1e-7

Limits = tuple[Values, Values]


def _limits(pieces: list[Any], lower: Values = -np.inf, upper: Values = np.inf) -> Limits:
    """Those that `Piecewise` constraints put on their argument, within the given ones."""
    for piece in pieces:
        lower = np.maximum(lower, np.where(piece.lower == -np.inf, piece.centre, -np.inf))
        upper = np.minimum(upper, np.where(piece.upper == np.inf, piece.centre, np.inf))
    return lower, upper


def _by_rows(matrix: Sparse) -> Sparse:
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()


def is_linear(constraint: Part) -> bool:
    """Whether it is a set of linear equations and inequalities, without auxiliary unknowns."""
    rows = constraint.conic if constraint.separable or constraint.is_polytope else None
    return bool(rows) and not auxiliary_count(constraint.size, rows or [])


class LinearConstraints:
    """lower ≤ Kw ≤ upper, from blocks of rows and a pair of limits for each.

    `bounds` are the limits on w itself. A block of a low smooth gain is held that much more tightly.
    """

    def __init__(
        self,
        blocks: list[Sparse],
        limits: list[Limits],
        size: int,
        bounds: Limits = (-np.inf, np.inf),
        gains: list[float] | None = None,
    ) -> None:
        self._size, self._given = size, (blocks, limits, gains)
        blocks, limits = [identity(size), *blocks], [bounds, *limits]
        self._equations = NormalEquations(blocks, None, [False] * len(blocks))
        self._lower, self._upper = (self._equations.joined(side) for side in zip(*limits, strict=True))
        self._gains = self._equations.joined([1.0, *(gains or [1.0] * (len(blocks) - 1))])

    @classmethod
    def of(cls, form: Lifted) -> "LinearConstraints":
        """For parts that `is_linear` accepts."""
        blocks: list[Sparse] = []
        limits: list[Limits] = []
        gains: list[float] = []
        bounds = np.full((2, form.size), [[-np.inf], [np.inf]])
        for part in form.parts:
            block, rows = written(part, form.size), part.conic or []
            own = [piece for piece, matrix in rows if matrix is None]
            if part.is_identity:
                bounds[:, part.columns] = _limits(own, *bounds[:, part.columns])
            else:
                blocks.append(block)
                limits.append(_limits(own))
            blocks += [_by_rows(matrix @ block) for _, matrix in rows if matrix is not None]
            limits += [_limits([piece]) for piece, matrix in rows if matrix is not None]
            gains += [part.smooth_gain] * (len(blocks) - len(gains))
        return cls(blocks, limits, form.size, (bounds[0], bounds[1]), gains)

    @property
    def cost(self) -> float:
        return self._equations.cost

    def costs_at_most(self, limit: float) -> bool:
        """The cost of a dense factorisation often settles that, and takes no time to estimate."""
        short, long = sorted((self._equations.rows - self._size, self._size))
        return gram_cost(long, short) + cholesky_cost(short) <= limit or self.cost <= limit

    @cached_property
    def _moduli(self) -> list[Sparse]:
        return [mapped(np.abs, block) for block in self._given[0]]

    def on(self, columns: Array) -> "LinearConstraints":
        """The same for these unknowns alone, with the others at zero."""
        blocks, limits, gains = self._given
        bounds = self._lower[columns], self._upper[columns]
        return LinearConstraints([block[:, columns] for block in blocks], limits, columns.size, bounds, gains)

    def _row_sizes(self, sizes: Array) -> Array:
        return np.concatenate([sizes, *(moduli @ sizes for moduli in self._moduli)])

    def _shortfall(self, z: Array) -> Array:
        return z.clip(self._lower, self._upper) - z

    def met_near(self, w: Array, frozen: Array | None = None, rounds: int = 8) -> Array | None:
        """A point near w that meets them to rounding; None if none is found. `frozen` entries stay.

        Each round pins the rows that the one before has violated.
        """
        equations, lower, upper, count = self._equations, self._lower, self._upper, self._size
        w = w.clip(lower[:count], upper[:count])
        if frozen is not None and 0 < (kept := np.flatnonzero(~frozen | (w != 0))).size < count / 2:
            if (found := self.on(kept).met_near(w[kept], frozen[kept], rounds)) is None:
                return None
            w[kept] = found
            return w
        row_sizes = self._row_sizes(self._sizes(w))
        row_sizes[row_sizes == 0] = 1
        z, is_pinned, allowed = equations.forward(w), lower == upper, ROW_ROUNDING
        if frozen is not None:
            is_pinned[:count] |= frozen
        worst = self._worst(z, 1 / row_sizes)
        for _ in range(rounds):
            if worst <= allowed or not (worst < 1 and clock.allows(self.cost)):
                break
            is_pinned |= self._shortfall(z) != 0
            slack = np.minimum(z - lower, upper - z) / row_sizes
            slack[:count] = np.minimum(slack[:count], 1.0)
            slack = np.where(is_pinned, _PINNED * self._gains, np.maximum(slack, _NEAR * self._gains))
            w = self._refined(w, z, is_pinned / row_sizes, (row_sizes * slack) ** -2.0, frozen)
            z = equations.forward(w)
            if self._worst(z, is_pinned / row_sizes) <= ROW_ROUNDING:
                allowed = _DEGENERATE
            elif frozen is not None:
                return None
            is_pinned |= self._shortfall(z) != 0
            w = w.clip(lower[:count], upper[:count])
            z = equations.forward(w)
            worst = self._worst(z, 1 / row_sizes)
        return w if worst <= allowed else None

    def _worst(self, z: Array, scales: Array) -> float:
        return float(np.abs(self._shortfall(z) * scales).max())

    def _refined(self, w: Array, z: Array, scales: Array, weights: Array, frozen: Array | None) -> Array:
        """Steps on one factorisation, until the pinned rows, whose `scales` are not zero, come no nearer."""
        equations, left = self._equations, math.inf
        solve = equations.solver(weights)
        for _ in range(_MOST_REFINEMENTS):
            shortfall = self._shortfall(z) * (scales > 0)
            left, before = norm(scales * shortfall), left
            if not ROW_ROUNDING / 100 < left < before / 2:
                break
            move = solve(equations.adjoint(weights * shortfall))
            w = w + (move if frozen is None else np.where(frozen, 0.0, move))
            z = equations.forward(w)
        return w

    def _sizes(self, w: Array) -> Array:
        """The size of each unknown: its own, but no less than a share of the mean, in the columns' units."""
        lengths = np.sqrt(sum((weighted_squares(moduli, 1.0) for moduli in self._moduli), np.zeros(w.size)))
        lengths[lengths == 0] = lengths.max() or 1.0
        return np.abs(w) + _LEAST_SIZE * (float(np.abs(w) @ lengths) / w.size or 1.0) / lengths
