"""A sum as interior-point methods take it:

    minimise  ½ w'Pw + slopes'Kw + Σ piece(row of Kw),    with other rows of Kw in cones.

Here w also holds the terms' auxiliary unknowns, and K their further rows. A curved loss stands as its
quadratic model at a point.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from ..._core.arrays import Array, Sparse, Values
from ..._core.conic import Cones, auxiliary_count
from ..._core.piecewise import Piecewise
from ..._linalg.normal_equations import NormalEquations
from .direct import Direct
from .form import Lifted
from .loss_part import LossPart
from .parts import QuadraticPart

_FLATTEST = 1e-12  # The least curvature in a loss's model, as a share of its usual one.


class Pieces(NamedTuple):
    """`Piecewise` functions of single rows, whose indices are in `places`. None of them is linear."""

    places: Array
    centre: Array
    lower: Array
    upper: Array
    softness: Array
    mass: Array


def tabulated(functions: list[tuple[slice, Piecewise]], count: int) -> tuple[Array, Pieces]:
    """For functions of some of `count` rows: the slopes of the linear ones, and a table of the others."""
    ends = [0, *itertools.accumulate(rows.stop - rows.start for rows, _ in functions)]
    fields, places = np.empty((5, ends[-1])), np.empty(ends[-1], np.intp)
    for (rows, piece), (start, stop) in zip(functions, itertools.pairwise(ends), strict=True):
        places[start:stop] = np.arange(rows.start, rows.stop)
        for field, values in zip(fields, piece, strict=True):
            field[start:stop] = values
    is_linear = fields[1] == fields[2]
    if not is_linear.any():
        return np.zeros(count), Pieces(places, *fields)
    slopes = np.bincount(places[is_linear], fields[1, is_linear], count)
    return slopes, Pieces(places[~is_linear], *fields.compress(~is_linear, axis=1))


def has_programme(form: Lifted) -> bool:
    """Whether every part is the library's, and no loss couples its predictions."""
    return form.is_own and all(part.separable or not part.is_curved for part in form.parts)


class Programme:
    """Attributes:
    cones: Each with its rows.
    ill_conditioned: The rows of each constraint that has a low smooth gain, with that gain.
    curved: Each curved part, with its rows, those of them that count, and where their pieces are.
    """

    def __init__(self, form: Lifted, direct: Direct) -> None:
        self._parts = form.parts
        functions: list[tuple[int, Piecewise | Cones]] = []  # Each with its block.
        self._further: list[tuple[int, Sparse, int]] = []  # A part, a matrix, and its first auxiliary column.
        size = form.size
        for i, part in enumerate(form.parts):
            if part.is_curved:
                slopes = np.where(part.rises, 0.0, np.inf)
                functions.append((i, Piecewise(0.0, -slopes, slopes, 1.0)))
            elif not part.is_void and (not isinstance(part, QuadraticPart) or part.separable):
                assert part.conic is not None
                for function, matrix in part.conic:
                    functions.append(
                        (i if matrix is None else len(form.parts) + len(self._further), function)
                    )
                    self._further += [] if matrix is None else [(i, matrix, size)]
                size += auxiliary_count(part.size, part.conic)
        self.is_plain = not self._further  # Then its rows and unknowns are the sum's own.
        self.equations = direct.equations if self.is_plain else self._widened(direct, size)
        ranges = self.equations.ranges
        self.cones = [(ranges[i], function) for i, function in functions if isinstance(function, Cones)]
        pieces = [(ranges[i], piece) for i, piece in functions if isinstance(piece, Piecewise)]
        self.slopes, self.pieces = tabulated(pieces, self.equations.rows)
        self.ill_conditioned = [
            (rows, part.smooth_gain)
            for part, rows in zip(form.parts, ranges, strict=False)
            if part.smooth_gain < 0.1
        ]
        self.curved: list[tuple[LossPart, slice, Array, Array]] = []
        for part, rows in zip(form.parts, ranges, strict=False):
            if isinstance(part, LossPart) and part.is_curved:
                (at,) = ((rows.start <= self.pieces.places) & (self.pieces.places < rows.stop)).nonzero()
                self.curved.append((part, rows, self.pieces.places[at] - rows.start, at))

    def _widened(self, direct: Direct, size: int) -> NormalEquations:
        blocks, quadratic = [_padded(block, size) for block in direct.blocks], direct.equations.quadratic
        for i, matrix, first in self._further:
            count = self._parts[i].size
            if self._parts[i].is_identity:
                start = self._parts[i].columns.start
                columns = matrix.indices + np.where(matrix.indices >= count, first - count, start)
                blocks.append(
                    scipy.sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], size))
                )
                continue
            own = scipy.sparse.eye_array(matrix.shape[1] - count, size, k=first, format="csr")
            blocks.append(matrix[:, :count] @ blocks[i] + matrix[:, count:] @ own)
        if quadratic is not None:
            quadratic = _padded(_padded(quadratic, size).T, size)
        return NormalEquations(blocks, quadratic, direct.steady + [False] * len(self._further))

    @property
    def is_quadratic(self) -> bool:
        """Whether it has no kinks and no constraints, so that one linear system solves it."""
        pieces = self.pieces
        has_limits = np.isfinite(pieces.lower).any() or np.isfinite(pieces.upper).any()
        return not (has_limits or self.cones or self.curved) and bool(pieces.softness.all())

    def model_at(self, z: Array) -> None:
        """Replace each curved loss by its quadratic model at the rows z."""
        for part, rows, counted, at in self.curved:
            curvature = np.maximum(part.hessian(z[rows])[0], _FLATTEST * part.usual_curvature)
            self.slopes[rows] = part.gradient(z[rows])
            self.pieces.centre[at], self.pieces.softness[at] = z[rows][counted], 1 / curvature[counted]

    def trusted_length(self, z: Array, move: Array) -> float:
        """The share of a move of the rows within which those models hold.

        The losses are exponentials of the prediction, so their curvature changes over lengths of about one.
        """
        reach = (np.abs(move[rows]) / (1 + np.abs(z[rows]) / 2) for _, rows, _, _ in self.curved)
        return 1 / max(1.0, *(float(each.max()) for each in reach), 0.0)

    def model_change(self, move: Array) -> float:
        """The curvature term of those models along a move of the rows, which is about the error before it."""
        moves = ((move[rows][counted], self.pieces.softness[at]) for _, rows, counted, at in self.curved)
        return sum(float(each @ (each / softness)) for each, softness in moves)

    def start(self, w: Array) -> Array:
        return np.append(w, np.zeros(self.equations.size - w.size))

    def summed(self, values: Array) -> Array:
        """One for each piece, as one for each row."""
        return np.bincount(self.pieces.places, values, self.equations.rows).astype(float, copy=False)

    def duals(self, of_rows: Array, w: Array) -> list[Array]:
        """Each part's dual, from those of the rows."""
        apart, parts = self.equations.apart(of_rows), self._parts
        duals = apart[: len(parts)]
        for (i, matrix, _), u in zip(self._further, apart[len(parts) :], strict=True):
            duals[i] = duals[i] + (matrix.T @ u)[: parts[i].size]
        return [
            part.gradient(part.forward(w)) if isinstance(part, QuadraticPart) else u
            for part, u in zip(parts, duals, strict=True)
        ]

    def weights(self, of_rows: Array, usual: list[Values]) -> list[Values]:
        """Each part's weights; the `usual` ones for a part that has further rows."""
        widened = {i for i, _, _ in self._further}
        apart = self.equations.apart(of_rows)
        return [usual[i] if i in widened else apart[i] for i in range(len(self._parts))]

    def row_weights(self, usual: list[Values]) -> Array:
        """The other way round. A further row takes the mean weight of its part, for a row of unit length."""
        further = (
            np.mean(usual[i]) / np.maximum(np.diff(matrix.indptr), 1) for i, matrix, _ in self._further
        )
        return self.equations.joined([*usual, *further])


def programme_of(form: Lifted) -> Programme:
    return Programme(form, form.derived(Direct))


def _padded(block: Sparse, size: int) -> Sparse:
    """With columns of zeros on the right."""
    if isinstance(block, np.ndarray):
        return block if block.shape[1] == size else np.pad(block, ((0, 0), (0, size - block.shape[1])))
    block = scipy.sparse.csr_array(block)
    return scipy.sparse.csr_array((block.data, block.indices, block.indptr), (block.shape[0], size))
