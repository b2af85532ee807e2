"""Sparse proportional hazards."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._api.inputs import MapLike
from .._core import checks
from .._core.arrays import Array
from .._losses.choose import LossLike, family_of
from .._losses.concordance import concordance
from .._losses.cox import CoxByCounts, survival_table
from .._penalties.base import Penalty
from ._base import AtAlpha
from ._data import Data, sample_weights
from ._folds import Fits, Fold, summed_losses
from ._penalised import ElasticPenalty, group_norm
from ._search import CrossValidated


@dataclass(eq=False, repr=False, kw_only=True)
class _Survival(ElasticPenalty):
    ties: str = "efron"
    l1_ratio: Any = 1.0
    groups: Any = None
    fit_intercept: ClassVar[bool] = False  # type: ignore[misc]

    def predict(self, X: MapLike, offset: ArrayLike | None = None) -> Array:
        """The log of each row's relative hazard, X @ coef_ + offset. A higher one means an earlier event."""
        return self._scores(X, offset)

    def score(self, X: MapLike, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's concordance: 1 if `predict` orders all events rightly, and 0.5 by chance."""
        risks, table = self.predict(X), _table(y)
        if len(table) != len(risks):
            raise ValueError(f"X and y have inconsistent numbers of samples: {len(risks)} and {len(table)}")
        return concordance(risks, table, sample_weights(sample_weight, len(table)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _loss(self) -> LossLike:
        return CoxByCounts(self.ties)

    def _norm(self, lam: float) -> Penalty:
        return group_norm(self, lam)

    def _targets(self, y: Any, dtype: np.dtype, sample_weight: ArrayLike | None) -> list[Array]:
        return [_table(y)]

    def _sides(self, y: Array) -> int:
        return 1

    def _store(self, coef: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = coef[0], intercept[0]


def _table(y: Any) -> Array:
    if hasattr(y, "columns") and [str(name).lower() for name in y.columns][1:] == ["time"]:
        y = y[list(y.columns)[::-1]]
    y = y if np.ma.isMaskedArray(y) or hasattr(y, "columns") else np.asarray(y)
    if y.ndim == 1 and not y.dtype.names:  # Times alone: nothing is censored.
        y = np.column_stack([checks.numeric("y", y), np.ones(len(y))])
    return survival_table(y)


@dataclass(eq=False, repr=False)
class SparseCox(_Survival, AtAlpha):
    """Minimise minus the log partial likelihood over n + alpha (l1_ratio norm(w) + (1 − l1_ratio) ‖w‖² / 2).

    y has the columns time and event, or is a record array of the two; times alone are all events.

    Args:
        ties: "efron" or "breslow". With Efron's, a `sample_weight` of whole numbers counts tied copies of
            each row; any other is taken as by `Cox`.
        groups: As for `GroupLasso`, whose norm is then taken in place of Σ weights_j |w_j|.

    The other arguments and the attributes are those of `ElasticNet`, without an intercept.
    """

    alpha: float = 0.01


@dataclass(eq=False, repr=False, kw_only=True)
class SparseCoxCV(_Survival, CrossValidated):
    """`SparseCox` with alpha, and `l1_ratio` if it is a list, chosen as by `ElasticNetCV`.

    `loss_path_` holds the loss on all rows less that on the training rows, over the held-out weight. Unlike
    the held-out rows' own loss, that keeps whole risk sets.
    """

    eps: float = 1e-2

    def _labels(self, data: Data) -> Array:
        return data.targets[0][:, 1].astype(int)

    def _check_folds(self, data: Data, folds: list[Fold]) -> None:
        events = self._labels(data) * (1 if data.weights is None else data.weights)
        for number, (rows, _) in enumerate(folds, 1):
            if not events[rows].any():
                raise ValueError(f"fold {number} of {len(folds)} has no event to learn from; use fewer folds")

    def _held_out_losses(self, data: Data, fold: Fold, test: Data, target: int, fits: Fits) -> Array:
        family = family_of(self._loss())
        both, train = (
            summed_losses(family, data.rows(rows), 0, fits) for rows in (np.concatenate(fold), fold[0])
        )
        return (both - train) / test.mass
