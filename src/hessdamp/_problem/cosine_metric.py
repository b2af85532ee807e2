"""A stand-in for the Hessian A*WA of an imaging problem that is diagonal after the cosine transform.

It is found from products alone, so it serves any operator. It is meant to lie above the Hessian, but that is
only estimated: it guides steps, and no bound rests on it.
"""

import numpy as np

from .._core.arrays import Array, Product, Shape, Values, inner
from .._linalg.krylov import top_eigenvalue
from .._penalties.variation.differences import cosine_transform
from .linear_map import LinearMap

_BALANCINGS, _LANCZOS_STEPS = 2, 5
_LEAST = 1e-7  # Of the largest entry.


class CosineMetric:
    """It is constant on bands of frequencies that widen away from zero, and never rises with the frequency.

    Attributes:
        weights: W, or None for all ones.
        highest: Its largest entry.
    """

    def __init__(self, A: LinearMap, weights: Array | None, axes: Shape) -> None:
        self._A, self._axes, self._real = A, axes, A.zero.real.dtype
        self.weights = weights if weights is None else weights.astype(self._real)
        self._edges = [_edges(n) if axis in axes else np.arange(n + 1) for axis, n in enumerate(A.zero.shape)]
        self._bands: Array = np.ones([len(edges) - 1 for edges in self._edges])
        self._signs = np.random.default_rng(0)
        top = A.gain * (1 if weights is None else weights.max() or 1)
        if A.is_level and weights is None:
            self._bands *= top
        else:
            # Ruiz's balancing gives every band's rows one length. The largest eigenvalue then sets the scale.
            for _ in range(_BALANCINGS):
                self._bands = self._envelope(self._bands * self._sizes(self._balanced(self._probe())))
            self._bands *= top_eigenvalue(self._balanced, self._probe(), _LANCZOS_STEPS) or 1.0
            self._bands = np.minimum(self._bands, top)
        self.highest = float(self._bands.max())

    def spectrum(self, shift: float = 0.0, power: float = 1.0) -> Array:
        """(Its diagonal + shift)^power, in x's shape."""
        values = ((self._bands + shift) ** power).astype(self._real)
        for axis, edges in enumerate(self._edges):
            values = values.repeat(np.diff(edges), axis)
        return values

    def usual(self, floor: float) -> float:
        """The geometric mean of its entries, each raised to the floor."""
        logs = np.log(np.maximum(self._bands, floor))
        for edges in self._edges:
            logs = np.average(logs, 0, np.diff(edges))
        return float(np.exp(logs))

    def energy(self, v: Array) -> float:
        """⟨v, metric·v⟩."""
        v = cosine_transform(v.copy(), self._axes)
        return inner(v, v * self.spectrum())

    def solver(self, shift: float) -> Product:
        """Applies the inverse of metric + shift."""
        inverse, axes = self.spectrum(shift, power=-1), self._axes
        return lambda v: cosine_transform(inverse * cosine_transform(v.copy(), axes), axes, inverse=True)

    def raise_by(self, factor: float) -> None:
        self._bands *= factor
        self.highest *= factor

    def _probe(self) -> Array:
        signs = self._signs.integers(2, size=self._A.zero.shape, dtype=np.int8)
        return (2 * signs - 1).astype(self._A.zero.dtype)

    def _balanced(self, v: Array) -> Array:
        v = cosine_transform(v * self.spectrum(power=-0.5), self._axes, inverse=True)
        v = cosine_transform(self._A.normal(v, self.weights), self._axes)
        v *= self.spectrum(power=-0.5)
        return v

    def _sizes(self, v: Array) -> Array:
        """The root mean square of each band."""
        squares: Values = np.abs(v)
        unit = float(squares.max()) or 1.0
        squares /= unit
        squares *= squares
        for axis, edges in reversed(list(enumerate(self._edges))):
            widths = np.diff(edges).reshape(-1, *[1] * (v.ndim - 1 - axis))
            squares = np.add.reduceat(squares, edges[:-1], axis) / widths
        return unit * np.sqrt(squares)

    def _envelope(self, bands: Array) -> Array:
        for axis in self._axes:
            bands = np.flip(np.maximum.accumulate(np.flip(bands, axis), axis), axis)
        return np.maximum(bands, _LEAST * bands.max() or 1.0)


def _edges(n: int) -> Array:
    edges = [0]
    while edges[-1] < n:
        edges.append(min(n, edges[-1] + max(1, min(edges[-1] // 3, n // 12))))
    return np.array(edges)
