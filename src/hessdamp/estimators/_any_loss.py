"""Sparse regression under any of the library's regression losses."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .._api.inputs import MapLike
from .._core.arrays import Array
from .._losses import NAMED
from .._losses.choose import LossLike, family_of
from .._penalties.base import Penalty
from ._base import AtAlpha
from ._penalised import ElasticPenalty, group_norm
from ._regression import Regressor
from ._search import CrossValidated


@dataclass(eq=False, repr=False, kw_only=True)
class _AnyLoss(ElasticPenalty, Regressor):
    loss: Any = "squared"
    l1_ratio: Any = 1.0
    groups: Any = None

    def predict(self, X: MapLike, offset: ArrayLike | None = None) -> Array:
        """The estimate of y: Xw + b + offset, or for "poisson" and "gamma" its exponential."""
        return family_of(self._loss()).kind.mean(self._scores(X, offset))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self._needs_positive_y()
        return tags

    def _needs_positive_y(self) -> bool:
        return isinstance(self.loss, str) and self.loss in NAMED and NAMED[self.loss].kind.needs_positive_y

    def _loss(self) -> LossLike:
        if not family_of(self.loss).kind.is_regression:
            raise ValueError(
                f"{type(self).__name__} needs a built-in regression loss, not loss={self.loss!r}"
            )
        return self.loss

    def _norm(self, lam: float) -> Penalty:
        return group_norm(self, lam)


@dataclass(eq=False, repr=False, kw_only=True)
class SparseRegression(_AnyLoss, AtAlpha):
    """Minimise the mean of `loss` + alpha (l1_ratio norm(w) + (1 − l1_ratio) ‖w‖² / 2).

    Args:
        loss: "squared", "poisson", "gamma", "huber", `Huber(delta)`, "absolute", "norm", `Quantile(q)` or
            `Counts(background)`.
        groups: As for `GroupLasso`, whose norm is then taken in place of Σ weights_j |w_j|.

    With "poisson" and "gamma", y is one column. The other arguments and the attributes are those of
    `ElasticNet`.
    """

    @property
    def _multi_output(self) -> bool:  # type: ignore[override]
        return not self._needs_positive_y()


@dataclass(eq=False, repr=False, kw_only=True)
class SparseRegressionCV(_AnyLoss, CrossValidated):
    """`SparseRegression` with alpha, and `l1_ratio` if it is a list, chosen as by `ElasticNetCV`.

    `loss_path_` takes the place of `mse_path_` and holds the mean held-out loss.
    """

    _multi_output = False
