"""A sum of norms over the entries of a field, such as a gradient, whose first axis holds its components."""

import math
from collections.abc import Iterable

import numpy as np

from .._core.arrays import Array, Values, double, inner, is_complex, zero_like
from .._core.conic import Rows, norm_bounds, picking
from .._core.piecewise import Piecewise
from .._core.vectors import real_view
from .._native import fields as native
from ..operators._base import Operator
from .separable import Separable
from .term import FieldShape, Near, Summand, Term


def field_norms(
    K: Operator,
    like: Array,
    lam: float,
    isotropic: bool = True,
    coupled: int | None = None,
    huber: float = 0.0,
) -> Summand:
    """Of K's output, for an input like `like`. The entries along x's axis `coupled` share a norm."""
    out = zero_like(K.output_shape, like.dtype)
    if (not isotropic or len(out) == 1) and coupled is None and not huber:
        return Summand(Separable(out, lam), out, K)
    return Summand(FieldNorms(out, lam, isotropic, coupled, huber), out, K)


class FieldNorms(Term):
    """lam Σ h(norm), where h(t) is t²/(2 huber) up to huber, and t − huber/2 beyond."""

    def __init__(self, like: Array, lam: float, isotropic: bool, coupled: int | None, huber: float) -> None:
        self._lam = lam
        self._huber = huber
        self.field_shape = FieldShape(lam, isotropic, coupled, huber)
        components = len(like) if isotropic else 1
        shape = like.shape[1:]
        width = 2 if is_complex(like) else 1
        channels, after = (1, 1) if coupled is None else (shape[coupled], math.prod(shape[coupled + 1 :]))
        self._grid = components, -1, channels, after, width
        self._is_last = after == 1  # The entries of a norm are then neighbours within each component.
        self._is_single = components * channels * width == 1

    def _norms(self, x: Array) -> Array:
        grid = real_view(np.ascontiguousarray(double(x))).reshape(self._grid)
        if not self._is_last:
            return np.sqrt(np.einsum("abcde,abcde->bd", grid, grid))
        norms, run = np.empty(grid.shape[1]), grid.shape[2] * grid.shape[4]
        native.norms(norms, grid.reshape(len(grid), -1), run)
        return norms

    def value(self, x: Array, inside: bool = False) -> float:
        norms = self._norms(x)
        if not self._huber:
            return self._lam * float(norms.sum())
        capped = np.minimum(norms, self._huber)
        return self._lam * inner(capped, norms - capped / 2) / self._huber

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        v = np.ascontiguousarray(v)
        threshold, grid = step * self._lam, real_view(v).reshape(self._grid)
        least = self._huber / (self._huber + threshold)
        if self._is_last:
            run = grid.shape[2] * grid.shape[4]
            native.shrink(grid.reshape(len(grid), -1), run, threshold, least)
        else:
            norms = self._norms(v)
            grid *= np.maximum(1 - threshold / np.maximum(norms, threshold), least)[:, None, :, None]
        return v

    def conjugates(self, v: Array, near: Near) -> Iterable[tuple[float, float]]:
        scale = 1 / max(1.0, self.gauge(v))
        return [(scale, self._huber / (2 * self._lam) * scale**2 * inner(v, v) if self._huber else 0.0)]

    def gauge(self, v: Array, exact: bool = False) -> float:
        if exact and self._huber:
            raise ValueError(
                "penalty has no weight beyond which the answer is trivial, since huber smooths it"
            )
        return float(self._norms(v).max()) / self._lam

    def piecewise(self) -> list[Piecewise] | None:
        return [Piecewise(0.0, -self._lam, self._lam, self._huber / self._lam)] if self._is_single else None

    def conic(self, like: Array) -> list[Rows]:
        grid = np.empty(like.size * self._grid[-1], np.intp).reshape(self._grid)
        count = grid.shape[1] * grid.shape[3]
        grid[...] = np.arange(count).reshape(grid.shape[1], 1, -1, 1)
        rows, bounds, width = norm_bounds(grid.reshape(-1), count)
        slope = self._lam
        of_norm = Piecewise(0.0, -slope if self._huber else slope, slope, self._huber / slope)
        return [*rows, Rows(of_norm, picking(bounds, width))]
