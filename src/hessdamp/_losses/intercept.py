"""An unpenalised intercept, removed from the problem by minimising over it."""

import math
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Product, double
from .base import Family, Loss, Wrapped, column_sums


class WithIntercept(Wrapped):
    """min over b of ℓ(prediction + b), with one b for each of `columns` right-hand sides.

    This is as smooth as ℓ, and its gradient sums to zero, which is what the dual problem asks for.
    """

    def __init__(
        self, family: Family, y: Array, weights: Array | None, offset: Array | None, columns: int
    ) -> None:
        if family.kind.of_residual:  # A large mean of y would cost every residual its digits.
            rows = y.reshape(-1, columns)
            counted = 0 if weights is None else weights.reshape(-1, columns).argmax(axis=0)
            self.origin = rows[counted, np.arange(columns)]
            if family.kind.grows_linearly:  # Its users expect wild entries, and the first may be one.
                sides = rows if weights is None else np.where(weights.reshape(rows.shape) > 0, rows, np.nan)
                self.origin = np.nanquantile(sides, 0.5, axis=0, method="lower")
            y = (double(rows) - self.origin).reshape(y.shape)
        super().__init__(family.bind(y, weights, offset))
        self.columns = columns
        self._latest = np.zeros(columns)
        self._solved_for: Array | None = None
        self._is_inexact = False  # The latest search ended in rounding, with a slope left.

    @property
    def plain(self) -> Loss:
        return self._inner

    def intercepts(self, prediction: Array) -> Array:
        return self.origin + self._best(prediction)

    def _best(self, prediction: Array) -> Array:
        if (exact := self._inner.best_intercepts(prediction, self.columns)) is not None:
            return exact
        # The value, gradient, curvature and slack are usually asked for at the same prediction.
        if self._solved_for is None or not np.array_equal(prediction, self._solved_for):
            self._latest, self._solved_for = self._root(double(prediction)), prediction.copy()
        return self._latest

    def value_beside(self, prediction: Array, error: Array) -> float:
        return self._inner.value(self._shifted(prediction, self._best(prediction) + error))

    def gradient(self, prediction: Array) -> Array:
        return self._balanced(self._inner.gradient(self._moved(prediction)), prediction)

    def gradient_and_value(self, prediction: Array) -> tuple[Array, float]:
        gradient, value = self._inner.gradient_and_value(self._moved(prediction))
        return self._balanced(gradient, prediction), value

    def _balanced(self, gradient: Array, prediction: Array) -> Array:
        """Rounding in a large intercept leaves a sum that uncentred columns would amplify."""
        if self.quadratic:
            share = 1.0 if self.weights is None else self.weights.reshape(-1, self.columns)
            mass = prediction.size / self.columns if self.weights is None else self._sums(self.weights)
            gradient.reshape(-1, self.columns)[...] -= share * (self._sums(gradient) / mass)
        elif self._is_inexact and not self.couples:  # The Newton step that the intercept could not hold.
            share = self._inner.curvature(self._moved(prediction)).reshape(-1, self.columns) + 1e-300
            gradient.reshape(-1, self.columns)[...] -= share * (self._sums(gradient) / self._sums(share))
        return gradient.astype(prediction.dtype, copy=False)

    def hessian(self, prediction: Array) -> Product:
        """Less what the intercepts absorb."""
        product = self._inner.hessian(self._moved(prediction))
        zero = np.zeros(prediction.shape)
        along = np.array([product(self._shifted(zero, unit)).reshape(-1) for unit in np.eye(self.columns)])
        inverse = np.linalg.pinv(np.array([self._sums(row) for row in along]), 1e-13, hermitian=True)
        return lambda v: product(v) - (inverse @ (along @ v.reshape(-1)) @ along).reshape(v.shape)

    def _moved(self, prediction: Array) -> Array:
        return self._shifted(prediction, self._best(prediction))

    def _shifted(self, prediction: Array, offset: Array) -> Array:
        return (prediction.reshape(-1, self.columns) + offset).reshape(prediction.shape)

    def _sums(self, values: Array) -> Array:
        return column_sums(values, self.columns)

    @cached_property
    def _usual_y(self) -> float:
        """Under a loss that grows linearly, a wild entry has no say in how well b can be found."""
        sizes = np.abs(self.y)
        return float(np.median(sizes) if self._inner.grows_linearly else sizes.max())

    def _root(self, prediction: Array) -> Array:
        """Where the derivative in b is zero."""
        largest = float(np.abs(prediction).max())
        radius, size = float(np.abs(self.y).max()) + largest or 1.0, self._usual_y + largest
        searches = [_Search(offset, radius, size or radius) for offset in self._latest.tolist()]
        for _ in range(200):
            offset = np.array([search.at for search in searches])
            shifted = self._shifted(prediction, offset)
            gradient = self._inner.gradient(shifted)
            slopes = self._sums(gradient)
            moving = (np.abs(slopes) > 1e-14 * self._sums(np.abs(gradient))).nonzero()[0]
            self._is_inexact = bool(moving.size)
            if not moving.size:
                break
            curvatures = self._sums(self._inner.curvature(shifted))
            if not sum(searches[j].advance(float(slopes[j]), float(curvatures[j])) for j in moving):
                break
        return offset


class _Search:
    """Newton's method in one variable, inside a bracket that widens until it holds the root.

    No step exceeds `radius`, and one that is rounding beside `size` ends it.
    """

    def __init__(self, start: float, radius: float, size: float) -> None:
        self.at, self._radius, self._size = start, radius, size
        self._low, self._high = -math.inf, math.inf

    def advance(self, slope: float, curvature: float) -> bool:
        """False once the step is lost in rounding."""
        self._low, self._high = (self.at, self._high) if slope < 0 else (self._low, self.at)
        step = slope / max(curvature, 1e-200)
        if math.isnan(step):  # The loss overflowed.
            step = math.copysign(self._radius, slope)
        if abs(step) <= 2e-16 * max(self._size, abs(self.at)):
            return False
        newton = self.at - min(max(step, -self._radius), self._radius)
        guarded = newton if self._low < newton < self._high else (self._low + self._high) / 2
        moved = math.isfinite(guarded) and guarded != self.at
        if moved:
            self.at, self._radius = guarded, max(self._radius, abs(guarded))
        return moved
