"""Fill the gaps of a table from a low-rank model of it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from .._api.complete import complete_observed
from .._api.inputs import MapLike
from .._api.observed import Observed
from .._core import checks
from .._core.arrays import Array, usual_tol
from .._core.driver import Stopping
from .._solvers.completion.new_rows import fill_rows
from ._convergence import shortfall, warn_if_short


@dataclass(eq=False, repr=False)
class SoftImpute(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replace NaN using the Z that minimises ½‖observed entries of (X − mean − Z)‖² + alpha ‖Z‖_*.

    Args:
        alpha: The `lam` of `hessdamp.complete`, in the units of X. If None, it is chosen on held-out entries.
        center: Take each column's observed mean out first. Columns are never scaled.
        tol, max_iter: As for `hessdamp.complete`.
        random_state: Picks the held-out entries.

    Attributes:
        alpha_: The weight used.
        mean_: What was taken out of each column.
        components_, singular_values_: Z's right singular vectors, as rows, and its positive singular values.
        dual_gap_, converged_, n_iter_: The gap of the fit, whether it met `tol`, and the steps taken.
    """

    alpha: float | None = None
    _: KW_ONLY
    center: bool = True
    max_iter: int | None = None
    tol: float | None = None
    random_state: Any = 0

    def fit(self, X: MapLike, y: Any = None) -> Self:
        """Learn the model from an array or DataFrame in which NaN marks a gap. y is ignored."""
        alpha = None if self.alpha is None else checks.number("alpha", self.alpha, strict=True)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        X = self._checked(X, reset=True)
        known = ~np.isnan(X)
        if not known.any():
            raise ValueError("X has no observed entry")
        mean = np.nansum(X, axis=0, dtype=float) / np.maximum(known.sum(axis=0), 1)
        mean = (mean if checks.flag("center", self.center) else np.zeros_like(mean)).astype(X.dtype)
        observed = Observed(X[known.any(axis=1)] - mean, None)
        stopping = Stopping(
            usual_tol(observed.entries.values) if self.tol is None else self.tol,
            self.max_iter,
            progress=False,
        )
        result = complete_observed(observed, alpha, stopping, None, seed, warn=False)
        self.alpha_: Any = result.lam
        self.mean_, self.components_, self.singular_values_ = mean, result.factors.vt, result.factors.s
        self.dual_gap_, self.converged_, self.n_iter_ = result.gap, result.converged, result.n_iter
        warn_if_short(self, [] if result.converged else [shortfall(result, stopping.tol)], 1)
        return self

    def transform(self, X: MapLike) -> Array:
        """A copy of X with its gaps filled, each row from its own observed cells, which stay as they are."""
        check_is_fitted(self, "components_")
        X = self._checked(X, reset=False, copy=True)
        gaps = np.isnan(X)
        rows = gaps.any(axis=1)
        fitted = fill_rows(X[rows] - self.mean_, self.singular_values_, self.components_, self.alpha_)
        X[gaps] = (fitted + self.mean_)[gaps[rows]]
        return X

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _checked(self, X: MapLike, **options: bool) -> Array:
        if isinstance(X, np.ma.MaskedArray):
            X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
        return validate_data(
            self, X, dtype=[np.float64, np.float32], ensure_all_finite="allow-nan", **options
        )
