"""An unpenalised intercept, eliminated from the problem by partial minimisation.

The solvers see the reduced loss

    ℓ̃(z) = min over b of ℓ(z + Eb),

where b has an entry for each right-hand side, and E repeats it down the rows. With the minimiser b(z), and
the Hessian H of ℓ at z + Eb(z),

    gradient     ∇ℓ̃(z)  = ∇ℓ(z + Eb(z)),   which satisfies Eᵀ∇ℓ̃ = 0
    Hessian      ∇²ℓ̃(z) = H − HE (EᵀHE)⁺ EᵀH
    conjugate    ℓ̃*(u)  = ℓ*(u) if Eᵀu = 0, and else ∞

So ℓ̃ is at least as smooth as ℓ, and its gradient already meets the dual constraint that the intercept
brings. Where the loss has no formula for b(z), a bracketed Newton iteration solves Eᵀ∇ℓ(z + Eb) = 0.
"""

import math
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Product, double
from .base import Family, Loss, Wrapped, column_sums

# The search ends when the gradient's sum is this small beside the sum of its moduli. That is some 45 rounding
# units, about the rounding of a long sum.
_SUM_ROUNDING = 1e-14
_STEP_ROUNDING = 2e-16  # It also ends at a step of one rounding unit of the predictions.
# A safeguard, with steps enough to widen the bracket and then to bisect it to rounding.
_MAX_SEARCH_STEPS = 200
# Safeguards against a division by a curvature of zero. The second leaves 100 decades for the quotient.
_TINY = 1e-300
_LEAST_CURVATURE = 1e-200
# Eigenvalues of EᵀHE below this fraction of the largest are rounding. The multinomial loss has one that is
# zero.
_RANK_TOLERANCE = 1e-13


class WithIntercept(Wrapped):
    """The reduced loss ℓ̃, with one intercept for each of `columns` right-hand sides."""

    def __init__(
        self, family: Family, y: Array, weights: Array | None, offset: Array | None, columns: int
    ) -> None:
        if family.kind.of_residual:  # Centre y, because a large mean would cost every residual its digits.
            rows = y.reshape(-1, columns)
            self.origin = _typical_entries(rows, weights, is_robust=family.kind.grows_linearly)
            y = (double(rows) - self.origin).reshape(y.shape)
        super().__init__(family.bind(y, weights, offset))
        self.columns = columns
        self._latest_intercepts = np.zeros(columns)  # The next search starts from these.
        self._latest_prediction: Array | None = None
        self._is_inexact = False  # The latest search ended before the gradient summed to zero.

    @property
    def plain(self) -> Loss:
        return self._inner

    def intercepts(self, prediction: Array) -> Array:
        return self.origin + self._minimiser(prediction)

    def value_with_intercept_error(self, prediction: Array, error: Array) -> float:
        return self._inner.value(self._plus(prediction, self._minimiser(prediction) + error))

    def gradient(self, prediction: Array) -> Array:
        return self._with_zero_sums(self._inner.gradient(self._shifted(prediction)), prediction)

    def gradient_and_value(self, prediction: Array) -> tuple[Array, float]:
        gradient, value = self._inner.gradient_and_value(self._shifted(prediction))
        return self._with_zero_sums(gradient, prediction), value

    def hessian(self, prediction: Array) -> Product:
        """Return the product with the Schur complement H − HE (EᵀHE)⁺ EᵀH."""
        times_H = self._inner.hessian(self._shifted(prediction))
        zero = np.zeros(prediction.shape)
        EtH = np.array([times_H(self._plus(zero, unit)).reshape(-1) for unit in np.eye(self.columns)])
        EtHE = np.array([self._sums(row) for row in EtH])
        inverse = np.linalg.pinv(EtHE, _RANK_TOLERANCE, hermitian=True)
        return lambda v: times_H(v) - (inverse @ (EtH @ v.reshape(-1)) @ EtH).reshape(v.shape)

    def _minimiser(self, prediction: Array) -> Array:
        """Return b(z), for the centred y."""
        exact = self._inner.best_intercepts(prediction, self.columns)
        if exact is not None:
            return exact
        # The value, gradient, curvature and slack are usually asked for at the same prediction.
        if self._latest_prediction is None or not np.array_equal(prediction, self._latest_prediction):
            self._latest_intercepts = self._search(double(prediction))
            self._latest_prediction = prediction.copy()
        return self._latest_intercepts

    def _with_zero_sums(self, gradient: Array, prediction: Array) -> Array:
        """Project the gradient g onto Eᵀg = 0, in place, by subtracting HE (EᵀHE)⁻¹ Eᵀg.

        The rounding of a large intercept leaves a small Eᵀg, which uncentred columns of A would amplify. The
        correction is the effect on g of the Newton step that is too small for the intercept to represent.
        """
        if self.quadratic:
            if self.weights is None:
                correction = self._sums(gradient) / (prediction.size / self.columns)
            else:
                newton_step = self._sums(gradient) / self._sums(self.weights)
                correction = self.weights.reshape(-1, self.columns) * newton_step
            gradient.reshape(-1, self.columns)[...] -= correction
        elif self._is_inexact and not self.couples:
            curvature = self._inner.curvature(self._shifted(prediction)).reshape(-1, self.columns) + _TINY
            newton_step = self._sums(gradient) / self._sums(curvature)
            gradient.reshape(-1, self.columns)[...] -= curvature * newton_step
        return gradient.astype(prediction.dtype, copy=False)

    def _shifted(self, prediction: Array) -> Array:
        return self._plus(prediction, self._minimiser(prediction))

    def _plus(self, prediction: Array, intercepts: Array) -> Array:
        """Return z + Eb."""
        return (prediction.reshape(-1, self.columns) + intercepts).reshape(prediction.shape)

    def _sums(self, values: Array) -> Array:
        """Return Eᵀ·values."""
        return column_sums(values, self.columns)

    @cached_property
    def _size_of_y(self) -> float:
        """The size of the entries of y whose rounding limits the accuracy of b.

        Under a loss that grows linearly, the slope at an outlier is constant, so its size does not matter.
        """
        sizes = np.abs(self.y)
        return float(np.median(sizes) if self._inner.grows_linearly else sizes.max())

    def _search(self, prediction: Array) -> Array:
        """Solve Eᵀ∇ℓ(z + Eb) = 0 for b, by a scalar search for each right-hand side."""
        size_of_z = float(np.abs(prediction).max())
        max_step = (float(np.abs(self.y).max()) + size_of_z) or 1.0
        scale = (self._size_of_y + size_of_z) or max_step
        searches = [_BracketedNewton(start, max_step, scale) for start in self._latest_intercepts.tolist()]
        for _ in range(_MAX_SEARCH_STEPS):
            intercepts = np.array([search.iterate for search in searches])
            shifted = self._plus(prediction, intercepts)
            gradient = self._inner.gradient(shifted)
            slopes = self._sums(gradient)
            unsolved = (np.abs(slopes) > _SUM_ROUNDING * self._sums(np.abs(gradient))).nonzero()[0]
            self._is_inexact = bool(unsolved.size)
            if not unsolved.size:
                break
            curvatures = self._sums(self._inner.curvature(shifted))
            has_moved = [searches[j].advance(float(slopes[j]), float(curvatures[j])) for j in unsolved]
            if not any(has_moved):
                break
        return intercepts


def _typical_entries(rows: Array, weights: Array | None, *, is_robust: bool) -> Array:
    """Return an entry of positive weight from each column of `rows`, by which to centre the column.

    Any such entry serves, unless outliers are expected. Then it is the median.
    """
    if is_robust:
        if weights is not None:
            rows = np.where(weights.reshape(rows.shape) > 0, rows, np.nan)
        return np.nanquantile(rows, 0.5, axis=0, method="lower")
    heaviest = 0 if weights is None else weights.reshape(rows.shape).argmax(axis=0)
    return rows[heaviest, np.arange(rows.shape[1])]


class _BracketedNewton:
    """Newton's method for the minimum of a convex function of one variable, safeguarded by bisection.

    The signs of the slopes seen so far give a bracket, which is infinite at first. A Newton step that would
    leave the bracket is replaced by its midpoint.

    Args:
        start: The first iterate.
        max_step: The bound on a step. It grows with |iterate|, so a distant minimum is reached by doubling.
        scale: The size of the numbers to which the iterate is added, which sets the smallest useful step.
    """

    def __init__(self, start: float, max_step: float, scale: float) -> None:
        self.iterate = start
        self._max_step = max_step
        self._scale = scale
        self._lower = -math.inf
        self._upper = math.inf

    def advance(self, slope: float, curvature: float) -> bool:
        """Take a step, given the derivatives at the iterate. Return False if it is lost in rounding."""
        if slope < 0:
            self._lower = self.iterate
        else:
            self._upper = self.iterate
        step = slope / max(curvature, _LEAST_CURVATURE)
        if math.isnan(step):  # The loss overflowed.
            step = math.copysign(self._max_step, slope)
        if abs(step) <= _STEP_ROUNDING * max(self._scale, abs(self.iterate)):
            return False
        candidate = self.iterate - min(max(step, -self._max_step), self._max_step)
        if not self._lower < candidate < self._upper:
            candidate = (self._lower + self._upper) / 2
        if not math.isfinite(candidate) or candidate == self.iterate:
            return False
        self.iterate = candidate
        self._max_step = max(self._max_step, abs(candidate))
        return True
