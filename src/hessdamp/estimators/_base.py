"""What all the linear estimators share.

An estimator is put together from a penalty, a task (regression or classification) and a way to get alpha
(given, or cross-validated). Each is a dataclass that brings its own constructor arguments.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._api.inputs import MapLike, data_term
from .._api.path import solve_each
from .._core import checks
from .._core.arrays import Array
from .._core.result import Result
from .._losses.choose import LossLike
from .._penalties.base import Penalty, parts_of, with_lam
from .._problem.data_term import DataTerm
from .._problem.problem import Problem
from .._solvers.threshold import threshold
from ._convergence import shortfall, warn_if_short
from ._data import Data, matrix_called_x, new_matrix, sample_weights, training_matrix


@dataclass(eq=False, repr=False, kw_only=True)
class LinearModel(BaseEstimator):
    fit_intercept: bool = True
    max_iter: int | None = None
    tol: float | None = None

    def alpha_max(self, X: MapLike, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The smallest alpha at which all penalised coefficients are zero. The estimator is not changed."""
        model = type(self)(**self.get_params(deep=False))
        data = model._data(X, y, sample_weight)
        return max(model._alpha_max(data, ratio) for ratio in model._l1_ratios())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def _penalty(self, lam: float, l1_ratio: float) -> Penalty:
        """The penalty beside a summed loss. Its first part is a norm."""
        raise NotImplementedError

    def _loss(self) -> LossLike:
        raise NotImplementedError

    def _targets(self, y: Any, dtype: np.dtype, sample_weight: ArrayLike | None) -> list[Array]:
        raise NotImplementedError

    def _store(self, coef: Array, intercept: Array) -> None:
        """Set `coef_` and `intercept_` from one row, and one entry, for each output."""
        raise NotImplementedError

    def _l1_ratios(self) -> list[float]:
        return [checked_ratio(self.l1_ratio)]

    def _data(self, X: MapLike, y: Any, sample_weight: ArrayLike | None) -> Data:
        checks.flag("fit_intercept", self.fit_intercept)
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        if issparse(y):
            raise TypeError("y must be a dense array; pass y.toarray()")
        X = training_matrix(self, X)
        targets = self._targets(y, checks.floating_type(X.dtype), sample_weight)
        count = len(targets[0])
        if X.shape[0] != count and not np.isnan(X.shape[0]):  # Dask may not know its length.
            raise ValueError(f"X and y have inconsistent numbers of samples: {X.shape[0]} and {count}")
        return Data(X, targets, sample_weights(sample_weight, count))

    def _data_term(self, data: Data, y: Array) -> DataTerm:
        return data_term(data.X, y, self._loss(), None, data.weights, self.fit_intercept)

    def _alpha_max(self, data: Data, l1_ratio: float) -> float:
        share = parts_of(self._penalty(1.0, l1_ratio))[0].lam
        if share == 0:
            raise ValueError("l1_ratio is 0, so no alpha makes the coefficients zero; give alphas as a list")

        def top(lam: float) -> float:
            penalty = with_lam(self._penalty(lam, l1_ratio), 1.0)
            with matrix_called_x():
                return (
                    max(threshold(Problem(self._data_term(data, y), penalty)) for y in data.targets) / share
                )

        lam = top(1.0)
        weights = getattr(self, "weights", None)
        if lam and 0 < l1_ratio < 1 and weights is not None and not np.all(weights):
            # A ridge term shrinks the unpenalised coefficients, so the threshold itself moves with lam.
            from scipy.optimize import brentq

            while top(lam) > lam:
                lam *= 2
            lam = brentq(lambda trial: top(trial) - trial, 1e-12 * lam, lam, xtol=1e-12 * lam)
        return lam / data.mass

    def _solve(
        self, data: Data, y: Array, alphas: Iterable[float], l1_ratio: float, start: Array | None = None
    ) -> list[Result]:
        mass = data.mass
        penalties = (self._penalty(alpha * mass, l1_ratio) for alpha in alphas)
        with matrix_called_x():
            return solve_each(self._data_term(data, y), penalties, start, self.tol, self.max_iter)

    def _fit_at(self, data: Data, alpha: float, l1_ratio: float, warm: bool = False) -> list[str]:
        """Set the fitted attributes, and describe each problem that fell short."""
        starts = self._starts(data) if warm else [None] * len(data.targets)
        results = [
            self._solve(data, y, [alpha], l1_ratio, start)[0]
            for y, start in zip(data.targets, starts, strict=True)
        ]
        coef = np.concatenate([result.x.reshape(self.n_features_in_, -1).T for result in results])
        intercept = np.empty((len(results), len(coef) // len(results)), coef.dtype)
        for row, result in zip(intercept, results, strict=True):
            row[:] = result.intercept
        self._store(coef, intercept.ravel())
        gaps = [np.nan if result.gap is None else result.gap / data.mass for result in results]
        steps = [result.n_iter for result in results]
        self.dual_gap_: Any = gaps[0] if len(results) == 1 else np.array(gaps)
        self.n_iter_: Any = steps[0] if len(results) == 1 else np.array(steps)
        self.converged_ = all(result.converged for result in results)
        return [shortfall(result, self.tol, data.mass) for result in results if not result.converged]

    def _starts(self, data: Data) -> list[Any]:
        """The last coefficients, split by problem, if they still fit the data."""
        count, first = len(data.targets), data.targets[0]
        coef = np.atleast_2d(getattr(self, "coef_", ()))
        if coef.shape != (count * first[0].size, self.n_features_in_):
            return [None] * count
        return list(coef) if first.ndim == 1 else [coef.T]

    def _scores(self, X: MapLike) -> Array:
        check_is_fitted(self)
        return np.asarray(new_matrix(self, X) @ self.coef_.T) + self.intercept_


@dataclass(eq=False, repr=False)
class AtAlpha(LinearModel):
    alpha: float = 1.0
    _: KW_ONLY
    warm_start: bool = False

    def fit(self, X: MapLike, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X: an array, a DataFrame, a SciPy sparse matrix or a Dask array. It is never changed."""
        alpha, warm = checks.number("alpha", self.alpha), checks.flag("warm_start", self.warm_start)
        (l1_ratio,) = self._l1_ratios()
        data = self._data(X, y, sample_weight)
        warn_if_short(self, self._fit_at(data, alpha, l1_ratio, warm), len(data.targets))
        return self


@dataclass(eq=False, repr=False, kw_only=True)
class IgnoredArguments:
    """Settings of scikit-learn's coordinate descent. They do not change its answer, and do nothing here."""

    copy_X: bool = True
    precompute: Any = False
    random_state: Any = None
    selection: str = "cyclic"


def checked_ratio(value: Any) -> float:
    ratio = checks.number("l1_ratio", value)
    if ratio > 1:
        raise ValueError(f"l1_ratio must be at most 1, not {ratio}")
    return ratio
