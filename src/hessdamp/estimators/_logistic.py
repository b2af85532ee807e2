"""Sparse logistic regression."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._api.inputs import MapLike
from .._core import checks
from .._core.arrays import Array
from .._losses.choose import LossLike
from ._base import AtAlpha, LinearModel
from ._data import Data, sample_weights
from ._penalised import ElasticPenalty
from ._search import CrossValidated


class _Classifier(ClassifierMixin, LinearModel):
    def _loss(self) -> LossLike:
        return "logistic"

    def decision_function(self, X: MapLike) -> Array:
        """The log-odds of `classes_[1]`; with more than two classes, of each against the rest."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: MapLike) -> Array:
        """The most probable class of each row."""
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    def predict_log_proba(self, X: MapLike) -> Array:
        """The logarithm of `predict_proba`, accurate where that underflows."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return log_expit(np.column_stack([-scores, scores]))
        return log_softmax(log_expit(scores), axis=1)

    def predict_proba(self, X: MapLike) -> Array:
        """The probability of each of `classes_`. One-against-the-rest values are scaled to sum to 1."""
        return np.exp(self.predict_log_proba(X))

    def _targets(self, y: Any, dtype: np.dtype, sample_weight: ArrayLike | None) -> list[Array]:
        if not (type(y) is np.ndarray and y.ndim == 1):
            y = column_or_1d(y, warn=True)
        if y.dtype.kind == "f":
            checks.finite("y", y)
        if y.dtype.kind not in "biuf" or (y.dtype.kind == "f" and (y != np.floor(y)).any()):
            check_classification_targets(y)
        weights = sample_weights(sample_weight, len(y))
        classes = np.unique(y if weights is None else y[weights > 0])
        if len(classes) < 2:
            raise ValueError(f"y must hold two classes or more, but has {len(classes)} class: {classes}")
        self.classes_ = classes
        return [2 * (y == label).astype(dtype) - 1 for label in classes[int(len(classes) == 2) :]]

    def _store(self, coef: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = coef, intercept


@dataclass(eq=False, repr=False)
class SparseLogisticRegression(ElasticPenalty, _Classifier, AtAlpha):
    """Minimise mean log(1 + exp(−y (Xw + b))) + alpha (l1_ratio Σ weights_j |w_j| + (1 − l1_ratio) ‖w‖² / 2).

    scikit-learn's C is 1 / (n alpha). With more than two classes each is fitted against the rest: the model
    is not multinomial. `coef_` has one row for two classes, and else one for each of `classes_`.
    The other arguments and the attributes are those of `Lasso`.
    """

    alpha: float = 0.01
    _: KW_ONLY
    l1_ratio: float = 1.0


@dataclass(eq=False, repr=False, kw_only=True)
class SparseLogisticRegressionCV(ElasticPenalty, _Classifier, CrossValidated):
    """`SparseLogisticRegression` with alpha, and `l1_ratio` if it is a list, chosen as by `ElasticNetCV`.

    Folds are stratified by default. `loss_path_` takes the place of `mse_path_` and holds the held-out
    logistic loss. Several classes share one alpha, and their losses against the rest are added.
    """

    eps: float = 1e-2
    l1_ratio: Any = 1.0

    def _labels(self, data: Data) -> Array:
        return np.argmax(data.targets, axis=0) if len(data.targets) > 1 else (data.targets[0] > 0).astype(int)

    def _can_learn(self, train: Data, y: Array) -> bool:
        """A class that a training fold lacks says nothing about alpha."""
        return bool(np.ptp(y if train.weights is None else y[train.weights > 0]))
