"""The method of multipliers with Newton steps, for a small problem of any parts.

It needs only each part's prox, whose derivative it takes by differences. In coordinates that make the
weighted K orthonormal, neither the units of the columns nor their condition matter.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, inner, norm
from ..._core.rounding import EPS
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.form import Lifted, LiftedProblem
from .guess import Guess, at_home

_MOST_UNKNOWNS, _MOST_ENTRIES = 400, 2**21
_STAGES, _MOST_STEPS = 40, 25
_GROWTH, _STIFFEST = 5.0, 1e7


def newton_cost(form: Lifted) -> float:
    """Of one step, in rough microseconds; infinite for a problem that is too large."""
    if form.size > _MOST_UNKNOWNS or form.size * form.rows > _MOST_ENTRIES:
        return math.inf
    probes = sum(8 if part.separable else min(part.size, form.size) for part in form.parts)
    return 30.0 * probes + 1e-4 * form.size**2 * (form.rows + 30 * form.size)


class Multipliers:
    def __init__(self, form: LiftedProblem, direct: Direct, guess: Guess) -> None:
        self._form, self._direct, self._w, self._duals = form, direct, guess.w, guess.duals.values
        self._first = [
            weight if part.separable else float(np.mean(weight))
            for part, weight in zip(form.parts, guess.duals.weights, strict=True)
        ]
        self._roots = direct.apart(np.sqrt(direct.joined(self._first)))
        matrix = np.vstack(
            [block if isinstance(block, np.ndarray) else block.toarray() for block in direct.blocks]
        )
        matrix *= np.concatenate(self._roots)[:, None]
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = np.inf
        left, values, right = np.linalg.svd(matrix / lengths, full_matrices=False)
        kept = values > 1e-13 * values[0]
        self._blocks, self._back = direct.apart(left[:, kept]), (right[kept] / values[kept, None] / lengths).T
        self._stiffness = 1.0

    def guesses(self) -> Iterator[Guess]:
        form = self._form
        for _ in range(_STAGES if self._back.size else 0):
            weights = [self._stiffness * weight for weight in self._first]
            points = [
                z + u / weight
                for z, u, weight in zip(form.forward(self._w), self._duals, weights, strict=True)
            ]
            if form.loss.is_curved:
                points[0] = form.loss.forward(self._w)
            before = self._duals
            move, is_solved = self._minimise(points)
            if not math.isfinite(norm(move) + sum(map(norm, self._duals))):
                return
            self._w = self._w + self._back @ move
            changes = zip(self._duals, before, self._roots, strict=True)
            error = sum(norm(u / root) * norm((u - old) / root) for u, old, root in changes) / self._stiffness
            duals = Duals(self._duals, self._first, self._direct)
            yield Guess(at_home(form, self._w, self._duals, weights), duals, error)
            self._stiffness = min(self._stiffness * (_GROWTH if is_solved else 1.0), _STIFFEST)

    def _dual(self, i: int, s: Array) -> Array:
        """The gradient of the part's envelope."""
        if i == 0 and self._form.loss.is_curved:
            return self._form.loss.gradient(s)
        weight = self._stiffness * self._first[i]
        return weight * (s - self._form.parts[i].prox(s.copy(), 1 / weight))

    def _minimise(self, points: list[Array]) -> tuple[Array, bool]:
        """The sum of the envelopes, plus a slight square of the move."""
        move, ridge, before = np.zeros(self._back.shape[1]), 1e-3 / self._stiffness, self._duals
        for step in range(_MOST_STEPS + 1):
            self._duals = [self._dual(i, s) for i, s in enumerate(points)]
            scaled = [u / root for u, root in zip(self._duals, self._roots, strict=True)]
            gradient = sum(block.T @ u for block, u in zip(self._blocks, scaled, strict=True)) + ridge * move
            change = sum(
                norm((u - old) / root) for u, old, root in zip(self._duals, before, self._roots, strict=True)
            )
            noise = (
                8
                * EPS
                * self._stiffness
                * sum(norm(s * root) for s, root in zip(points, self._roots, strict=True))
            )
            if step == _MOST_STEPS or not norm(gradient) > max(1e-3 * change / self._stiffness**0.5, noise):
                return move, step < _MOST_STEPS
            hessian = sum(self._hessian(i, s) for i, s in enumerate(points))
            if not np.isfinite(hessian).all():
                break
            values, vectors = np.linalg.eigh(hessian)
            direction = -vectors @ (
                vectors.T @ gradient / (np.maximum(values, 0) + ridge + 1e-15 * values[-1])
            )
            images = [block @ direction / root for block, root in zip(self._blocks, self._roots, strict=True)]
            length = self._search(
                points,
                images,
                inner(gradient, direction),
                ridge * inner(move, direction),
                ridge * inner(direction, direction),
            )
            if not length:
                break
            points = [s + length * image for s, image in zip(points, images, strict=True)]
            move = move + length * direction
        return move, False

    def _search(
        self, points: list[Array], images: list[Array], first: float, linear: float, square: float
    ) -> float:
        """A length near the minimum, by slopes, which survive rounding where values would not."""
        low, high, at_low, at_high, length = 0.0, 1.0, first, math.inf, 1.0
        for trial in range(80):
            pairs = enumerate(zip(points, images, strict=True))
            slope = (
                linear
                + length * square
                + sum(inner(self._dual(i, s + length * image), image) for i, (s, image) in pairs)
            )
            if slope <= -1e-3 * first and (length == 1 or slope >= 0.1 * first):
                return length
            if slope < 0:
                low, at_low = length, slope
            else:
                high, at_high = length, slope
            if trial % 2 == 0 and at_high < math.inf:
                length = low + (high - low) * at_low / (at_low - at_high)
            else:
                length = math.sqrt(low * high) if low else high / 16
        return low

    def _hessian(self, i: int, s: Array) -> Array:
        part, block, root, u = self._form.parts[i], self._blocks[i], self._roots[i], self._duals[i]
        if i == 0 and self._form.loss.is_curved:
            diagonal, product = self._form.loss.hessian(s)
            columns = block / root[:, None]
            return columns.T @ (
                np.array([product(c.copy()) for c in columns.T]).T if product else diagonal[:, None] * columns
            )
        # The dual changes over lengths of u/ρ, and s is known to its own rounding.
        lengths = np.abs(u) / (self._stiffness * root**2) + 1e-6 * np.abs(s)
        if part.separable:
            width = (
                1e-7 * (lengths + 1e-3 * norm(lengths * root) / root / math.sqrt(s.size))
                + 1e-12 * np.abs(s)
                + 1e-300
            )
            slopes = (self._dual(i, s + width) - u) / (width * root**2)
            return block.T @ (slopes.clip(0, self._stiffness)[:, None] * block)
        basis, triangle = np.linalg.qr(block)
        width = math.sqrt(EPS * norm(s) * norm(lengths)) or 1e-300
        slopes = (
            np.array([self._dual(i, s + width * column) - u for column in basis.T])
            @ basis
            / (width * root[0] ** 2)
        )
        values, vectors = np.linalg.eigh((slopes + slopes.T) / 2)
        rooted = np.sqrt(values.clip(0, self._stiffness))[:, None] * (vectors.T @ triangle)
        return rooted.T @ rooted
