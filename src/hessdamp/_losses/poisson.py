"""The Poisson loss, with the logarithm as its link."""

import math
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Sparse, double, extremes, namespace
from .._native import losses as native
from .base import Factory, Loss, column_sums, flat


class PoissonLoss(Loss):
    """φ = exp(prediction) − y·prediction, less its least value, for counts y ≥ 0."""

    name = "poisson"
    is_compiled = True
    needs_positive_y = True
    max_curvature = None
    no_minimum = "some counts of zero are separable from the rest by coefficients that are not penalised"

    def __init__(self, y: Array, weights: Array | None) -> None:
        super().__init__(y, weights)
        self._counts = double(y)
        self._logs = _log_or_zero(self._counts)

    @staticmethod
    def tally(y: Array, weights: Array | None) -> Array:
        return np.array([y < 0, y if weights is None else y * weights]).sum(axis=1)

    @staticmethod
    def check(tally: Array, intercept: bool) -> None:
        if tally[0].any():
            raise ValueError(
                f"y must hold counts for the poisson loss, but has {tally[0].sum():.0f} below zero; "
                "a count cannot be negative"
            )
        if intercept and not tally[1].all():
            raise ValueError("y is zero everywhere, so a poisson model has no finite intercept")

    @staticmethod
    def mean(prediction: Array) -> Array:
        return np.exp(prediction)

    @staticmethod
    def link(mean: float) -> float:
        return math.log(mean) if mean > 0 else 0.0

    def value(self, prediction: Array) -> float:
        return self._divergence(self._counts, self._logs, prediction)

    def gradient(self, prediction: Array) -> Array:
        with np.errstate(over="ignore"):  # At a trial point, whose value then says so.
            return self._weighted(self._rates(prediction) - self.y)

    def curvature(self, prediction: Array) -> Array:
        return self._weighted(self._rates(prediction))

    def slack(self, prediction: Array, dual: Array) -> float:
        xp, counts = namespace(dual), self._counts + self._unweighted(dual)
        if bool(xp.any(counts < -1e-14 * self._counts)):
            return math.inf
        counts = xp.clip(counts, 0.0, None)
        return self._divergence(counts, _log_or_zero(counts), prediction)

    def compiled(self, columns: int) -> Factory:
        return self._compiled(columns, native.Poisson, flat(self._logs, columns))

    def margins(self) -> tuple[Sparse, Array]:
        return self._row_margins(-np.ones(self.y.shape), self.y == 0)

    def feasible_scale(self, dual: Array) -> float:
        xp, fall = namespace(dual), -self._unweighted(dual)
        ones, beyond = xp.ones_like(fall), fall > self._counts
        return float(xp.min(xp.where(beyond, self._counts / xp.where(beyond, fall, ones), ones)))

    def best_intercepts(self, prediction: Array, columns: int) -> Array:
        z = self._counted(double(prediction), -math.inf).reshape(-1, columns)
        top = z.max(axis=0)
        rates = self._weighted(np.exp(z - top).reshape(prediction.shape))
        return np.log(column_sums(self._weighted(self._counts), columns) / column_sums(rates, columns)) - top

    @cached_property
    def usual_curvature(self) -> float:
        return extremes(self._weighted(self._counts + 1))[1]

    def _counted(self, prediction: Array, otherwise: float) -> Array:
        """A row without weight must not overflow."""
        if self.weights is None:
            return prediction
        xp = namespace(prediction)
        return xp.where(self.weights > 0, prediction, xp.full_like(prediction, otherwise))

    def _rates(self, prediction: Array) -> Array:
        with np.errstate(over="ignore"):
            return namespace(prediction).exp(self._counted(prediction, 0.0))

    def _divergence(self, counts: Array, logs: Array, prediction: Array) -> float:
        """Kullback and Leibler's, from the rates to the counts, in a form that does not cancel."""
        xp, excess = namespace(counts), self._counted(double(prediction), 0.0) - logs
        with np.errstate(over="ignore", invalid="ignore"):
            total = self._total(xp.where(counts > 0, counts * (xp.expm1(excess) - excess), xp.exp(excess)))
        return math.inf if math.isnan(total) else total


def _log_or_zero(counts: Array) -> Array:
    xp = namespace(counts)
    return xp.log(xp.where(counts > 0, counts, xp.ones_like(counts)))
