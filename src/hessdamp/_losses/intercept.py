"""An unpenalised intercept, removed from the problem by minimising over it."""

import numpy as np

from .._arrays import Array, double
from .base import Loss


class WithIntercept(Loss):
    """min over b of ℓ(prediction + b), with one b for each of `columns` right-hand sides.

    This is as smooth as ℓ, and its gradient sums to zero, which is what the dual problem asks for.
    """

    def __init__(self, loss: Loss, columns: int) -> None:
        super().__init__(loss.y, loss.weights)
        self.plain = loss
        self.columns = columns
        self.quadratic = loss.quadratic
        self.max_curvature = loss.max_curvature
        self._latest = np.zeros(columns)

    def offset(self, prediction: Array) -> Array:
        """The best intercept of each right-hand side."""
        if self.quadratic:
            pull = self._sums(self.plain.gradient(prediction))
            mass = prediction.size / self.columns if self.weights is None else self._sums(self.weights)
            return -pull / mass
        self._latest = self._root(double(prediction))
        return self._latest

    def value(self, prediction: Array) -> float:
        return self.plain.value(self._fitted(prediction))

    def gradient(self, prediction: Array) -> Array:
        gradient = self.plain.gradient(self._fitted(prediction))
        if self.quadratic:  # Rounding in a large intercept leaves a sum that uncentred columns would amplify.
            share = np.ones(1) if self.weights is None else self.weights.reshape(-1, self.columns)
            mass = prediction.size / self.columns if self.weights is None else self._sums(self.weights)
            gradient.reshape(-1, self.columns)[...] -= share * (self._sums(gradient) / mass)
        return gradient.astype(prediction.dtype, copy=False)

    def curvature(self, prediction: Array) -> Array:
        return self.plain.curvature(self._fitted(prediction))

    def slack(self, prediction: Array, dual: Array) -> float:
        return self.plain.slack(self._fitted(prediction), dual)

    def feasible_scale(self, dual: Array) -> float:
        return self.plain.feasible_scale(dual)

    def _fitted(self, prediction: Array) -> Array:
        return self._shifted(prediction, self.offset(prediction))

    def _shifted(self, prediction: Array, offset: Array) -> Array:
        return (prediction.reshape(-1, self.columns) + offset).reshape(prediction.shape)

    def _sums(self, values: Array) -> Array:
        return double(values).reshape(-1, self.columns).sum(axis=0)

    def _root(self, prediction: Array) -> Array:
        """Newton's method on the derivative in b, inside a bracket that widens until it holds the root."""
        offset = self._latest
        low, high = np.full(self.columns, -np.inf), np.full(self.columns, np.inf)
        reach = float(np.abs(self.y).max() + np.abs(prediction).max())
        for _ in range(200):
            shifted = self._shifted(prediction, offset)
            gradient = self.plain.gradient(shifted)
            slope = self._sums(gradient)
            settled = np.abs(slope) <= 1e-14 * self._sums(np.abs(gradient))
            low, high = np.where(slope < 0, offset, low), np.where(slope > 0, offset, high)
            step = slope / np.maximum(self._sums(self.plain.curvature(shifted)), 1e-200)
            newton = offset - np.clip(step, -reach, reach)
            if (settled | (np.abs(step) <= 2e-16 * reach)).all():
                break
            with np.errstate(invalid="ignore"):
                guarded = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            offset = np.where(settled | ~np.isfinite(guarded), offset, guarded)
            reach = max(reach, float(np.abs(offset).max()))
        return offset
