"""Newton's method along the central path of a small problem. The units of its columns do not matter to it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, Product, inner
from ..._core.vectors import real_view
from .dense import Dense
from .smoothing import smoothed_norms, smoothed_nuclear

_FALL = 8.0  # Of mu, from one stage to the next.
_MOST_NEWTON_STEPS = 30
_FAR = 1e3  # A one-sided bound stops repelling x at this many times its usual size.


class Stage(NamedTuple):
    """A point on the path, and the dual guess that Newton's step from it implies."""

    x: Array
    dual: Array
    correlation: Array
    first_norms: Array | None  # The dual of the first sum of norms, which is TV if there is one.
    error: float  # About the most by which the objective exceeds the optimum.


class _Part(NamedTuple):
    """A smooth function of K·w, where K is None for the identity."""

    K: Array | None
    gradient: Array
    root: Product


class Barrier:
    def __init__(self, dense: Dense, x0: Array, objective: float) -> None:
        self._dense, self._loss = dense, dense.problem.loss.plain
        self._moving = dense.lower < dense.upper
        lengths = np.linalg.norm(dense.matrix, axis=0)
        lengths = np.where(
            lengths > 0, lengths, np.min(lengths, where=lengths > 0, initial=lengths.max() or 1.0)
        )
        usual = math.sqrt(2 * objective / self._loss.usual_curvature) / lengths
        room = np.minimum(
            0.01 * (dense.upper - dense.lower), np.maximum(0.01 * usual, 1e-9 * np.abs(w := dense.w_of(x0)))
        )
        self._w = w.clip(dense.lower + room, dense.upper - room)
        one_sided = self._moving & (np.isinf(dense.lower) != np.isinf(dense.upper))
        self._tilt = np.where(
            one_sided, np.where(np.isinf(dense.upper), 1, -1) / (_FAR * (usual + np.abs(w))), 0.0
        )
        bounds = np.isfinite([dense.lower, dense.upper])[:, self._moving].sum()
        self._terms = (
            1
            + bounds
            + sum(piece.strengths.size for piece in dense.norms)
            + dense.count * bool(dense.nuclear)
        )
        self._mu = objective / self._terms

    def advance(self) -> Stage:
        """Centre on the path for the next mu."""
        self._mu /= _FALL
        for _ in range(_MOST_NEWTON_STEPS):
            parts = self._parts(self._w)
            step, decrement = self._newton(parts)
            if not decrement > 0.05 * self._mu or not (length := self._search(step, decrement)):
                break
            self._w = self._w + length * step
        duals = [part.gradient + part.root(part.root(_times(part.K, step)[:, None]))[:, 0] for part in parts]
        dense, correlation = self._dense, _summed(parts[1:], duals[1:])
        first = duals[1] if dense.norms else None
        return Stage(
            dense.x_of(self._w),
            dense.like_y(duals[0]),
            dense.x_of(correlation),
            first,
            self._terms * self._mu,
        )

    def _parts(self, w: Array) -> list[_Part]:
        dense, mu = self._dense, self._mu
        gradient, curvature = self._loss.smoothed(dense.like_y(dense.matrix @ w), mu / len(dense.matrix))
        roots = np.sqrt(np.repeat(curvature.reshape(-1), len(dense.matrix) // curvature.size))[:, None]
        parts = [_Part(dense.matrix, real_view(gradient), lambda rows: roots * rows)]
        parts += [_Part(piece.K, *smoothed_norms(piece, w, mu)) for piece in dense.norms]
        if dense.nuclear:
            parts.append(
                _Part(np.eye(dense.count, w.size), *smoothed_nuclear(dense.nuclear, dense.x_of(w), mu))
            )
        below, above = (np.where(self._moving, side, np.inf) for side in (w - dense.lower, dense.upper - w))
        ridge = dense.problem.term.ridge * (np.arange(w.size) < dense.count)
        diagonal = np.sqrt(ridge + mu / below**2 + mu / above**2)[:, None]
        return [
            *parts,
            _Part(None, ridge * w + mu * (1 / above - 1 / below + self._tilt), lambda rows: diagonal * rows),
        ]

    def _newton(self, parts: list[_Part]) -> tuple[Array, float]:
        """By a factorisation of the Hessian's root, since the Hessian itself would square its condition."""
        moving, identity = self._moving, np.eye(self._moving.size)
        root = np.vstack([part.root(identity if part.K is None else part.K) for part in parts])[:, moving]
        gradient, step = _summed(parts, [part.gradient for part in parts]), np.zeros(moving.size)
        scales = np.linalg.norm(root, axis=0)
        if not (scales.size and np.isfinite(scales.sum() + gradient.sum())):
            return step, 0.0
        scales[scales == 0] = np.inf
        _, values, right = np.linalg.svd(np.linalg.qr(root / scales, mode="r"))
        kept = values > 1e-14 * values[0]
        inverse = right[kept] / values[kept, None] / scales
        residual = gradient[moving]
        for _ in range(2):  # The second pass refines.
            step[moving] -= inverse.T @ (inverse @ residual)
            residual = gradient[moving] + root.T @ (root @ step[moving])
        return step, -inner(gradient, step)

    def _search(self, step: Array, decrement: float) -> float:
        """A length near the minimum along the step. Slopes find it where values would be lost in rounding."""
        dense, w = self._dense, self._w
        room = np.where(step < 0, dense.lower - w, dense.upper - w)[step != 0] / step[step != 0]
        low, high = 0.0, min(1.0, 0.99 * room.min(initial=np.inf))
        length = high
        for _ in range(60):
            parts = self._parts(w + length * step)
            slope = inner(_summed(parts, [part.gradient for part in parts]), step)
            if slope <= 0.1 * decrement and (length == high or slope >= -0.7 * decrement):
                return length
            low, high = (length, high) if slope < 0 else (low, length)
            length = (low + high) / 2 if low else high / 4
        return low


def _times(K: Array | None, w: Array) -> Array:
    return w if K is None else K @ w


def _summed(parts: list[_Part], duals: list[Array]) -> Array:
    return functools.reduce(
        np.add,
        (_times(None if part.K is None else part.K.T, dual) for part, dual in zip(parts, duals, strict=True)),
    )
