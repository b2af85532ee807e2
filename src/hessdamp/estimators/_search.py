"""Choose alpha by cross-validation, along one warm-started path for each fold."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import assert_all_finite
from sklearn.utils.parallel import Parallel, delayed

from .._api.inputs import MapLike
from .._core import checks
from .._core.arrays import Array
from .._losses.choose import family_of
from ._base import LinearModel, checked_ratio
from ._convergence import shortfall, warn_if_short
from ._data import Data, is_dask


@dataclass(eq=False, repr=False, kw_only=True)
class CrossValidated(LinearModel):
    alphas: Any = 100
    n_alphas: int | None = None
    eps: float = 1e-3
    cv: Any = None
    n_jobs: int | None = None
    verbose: int = 0

    def fit(self, X: MapLike, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Choose `alpha_` by the mean held-out loss, then fit all of the data with it."""
        ratios = self._l1_ratios()
        data = _ready_for_folds(self._data(X, y, sample_weight))
        grids = np.array([self._grid(data, ratio) for ratio in ratios])
        folds = self._folds(data)
        # Threads would wait for the GIL between the kernels; they suit only folds that run on a cluster.
        prefer = "threads" if is_dask(data.X) else None
        outcomes = Parallel(self.n_jobs, verbose=self.verbose, prefer=prefer)(
            delayed(self._try_fold)(data, train, test, grid, ratio)
            for ratio, grid in zip(ratios, grids, strict=True)
            for train, test in folds
        )
        losses = np.reshape([loss for loss, _ in outcomes], (len(ratios), len(folds), -1)).swapaxes(1, 2)
        row, column = np.unravel_index(losses.mean(axis=2).argmin(), grids.shape)
        self.alpha_, self.l1_ratio_ = float(grids[row, column]), ratios[row]
        self.alphas_ = grids if len(ratios) > 1 and not np.ndim(self.alphas) else grids[0]
        self._store_losses(losses if len(ratios) > 1 else losses[0])
        short = self._fit_at(data, self.alpha_, self.l1_ratio_)
        short += [text for _, texts in outcomes for text in texts]
        warn_if_short(self, short, (losses.size + 1) * len(data.targets))
        return self

    def _held_out_loss(self, scores: Array, y: Array, weights: Array | None) -> float:
        """The mean loss of one score for each sample."""
        total = family_of(self._loss()).bind(y, weights).value(scores)
        return total / (len(y) if weights is None else weights.sum())

    def _store_losses(self, losses: Array) -> None:
        self.loss_path_ = losses

    def _labels(self, data: Data) -> Array:
        """y as the splitter should see it."""
        return data.targets[0]

    def _can_learn(self, train: Data, y: Array) -> bool:
        return True

    def _l1_ratios(self) -> list[float]:
        ratios = list(self.l1_ratio) if np.iterable(self.l1_ratio) else [self.l1_ratio]
        if not ratios:
            raise ValueError("l1_ratio is empty")
        return [checked_ratio(ratio) for ratio in ratios]

    def _grid(self, data: Data, l1_ratio: float) -> Array:
        if self.alphas is not None and not isinstance(self.alphas, numbers.Integral):
            alphas = checks.weights("alphas", self.alphas, allow_inf=False)
            if alphas.ndim != 1:
                raise ValueError(f"alphas must be a count or a list of values, not {self.alphas!r}")
            return np.sort(alphas)[::-1]
        if self.n_alphas is not None:
            count = checks.integer("n_alphas", self.n_alphas)
        else:
            count = checks.integer("alphas", 100 if self.alphas is None else self.alphas)
        if checks.number("eps", self.eps, strict=True) > 1:
            raise ValueError(f"eps must be at most 1, not {self.eps}")
        return np.geomspace(1, self.eps, count) * (self._alpha_max(data, l1_ratio) or 1e-15)

    def _folds(self, data: Data) -> list[tuple[Array, Array]]:
        labels = self._labels(data)
        splitter = check_cv(self.cv, labels, classifier=is_classifier(self))
        rows = np.arange(len(labels))
        splits = splitter.split(rows[:, None] if is_dask(data.X) else data.X, labels)
        folds = [(rows[train], rows[test]) for train, test in splits]
        if not folds:
            raise ValueError("cv gave no folds; a generator of splits can be used only once")
        weights = np.ones(len(rows)) if data.weights is None else data.weights
        if not all(weights[part].any() for fold in folds for part in fold):
            raise ValueError("cv gave a fold that is empty, or whose sample_weight is all zero")
        return folds

    def _try_fold(
        self, data: Data, train_rows: Array, test_rows: Array, alphas: Array, l1_ratio: float
    ) -> tuple[Array, list[str]]:
        """The held-out loss at each alpha, and a description of each fit that fell short."""
        train, test = _training_part(data, train_rows), data.rows(test_rows)
        losses, short = np.zeros(len(alphas)), []
        for y, held_out in zip(train.targets, test.targets, strict=True):
            if not self._can_learn(train, y):
                continue
            results = self._solve(train, y, alphas.tolist(), l1_ratio)
            scores = np.asarray(test.X @ np.array([result.x for result in results]).T)
            scores = scores + np.ravel([result.intercept for result in results])
            losses += [self._held_out_loss(column, held_out, test.weights) for column in scores.T]
            short += [shortfall(result, self.tol, train.mass) for result in results if not result.converged]
        return losses, short


def _ready_for_folds(data: Data) -> Data:
    """Convert once, not in every fold, and refuse NaN while its place is still the user's."""
    X = data.X
    if is_dask(X):
        return data
    X = X.astype(checks.floating_type(X.dtype), copy=False)
    if issparse(X) and X.format not in ("csr", "csc"):
        X = X.tocsc()
    assert_all_finite(X, input_name="X")
    for y in data.targets:
        checks.finite("y", y)
    return data._replace(X=X)


def _training_part(data: Data, rows: Array) -> Data:
    if not is_dask(data.X):
        return data.rows(rows)
    # Weights of zero leave rows out without moving X's blocks.
    counts = np.bincount(rows, minlength=len(data.targets[0])).astype(float)
    return data._replace(weights=counts if data.weights is None else counts * data.weights)
