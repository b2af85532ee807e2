"""Choose alpha by cross-validation, along one warm-started path for each fold."""

import copy
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.utils.validation import check_is_fitted

from .._api.inputs import MapLike
from .._core import checks
from .._core.arrays import Array
from .._losses.choose import family_of
from .._problem.problem import Problem
from .._solvers.sweep import Answers
from .._solvers.working_set.path import has_compiled_path
from ._base import LinearModel, checked_ratio, in_users_units
from ._convergence import warn_if_short
from ._curve import chosen_place, plot_curve
from ._data import Data, is_dask, sample_weights
from ._folds import Fits, Fold, ready_for_folds, run_all, split, summed_losses, training_part
from ._relax import GAMMAS, blended, refitted


@dataclass(eq=False, repr=False, kw_only=True)
class CrossValidated(LinearModel):
    alphas: Any = 100
    n_alphas: int | None = None
    eps: float = 1e-3
    cv: Any = None
    rule: str = "min"
    scoring: Any = None
    relax: bool = False
    n_jobs: int | None = None
    verbose: int = 0

    def fit(
        self,
        X: MapLike,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose `alpha_` by the held-out loss or score, then fit all of the data with it.

        `offset` is a known addition to each row's Xw + b. Rows with the same label in `groups` share a fold.
        """
        ratios, rule = self._l1_ratios(), checks.choice("rule", self.rule, ("min", "1se"))
        gammas = GAMMAS if checks.flag("relax", self.relax) else GAMMAS[:1]
        scorer = None if self.scoring is None else check_scoring(self, self.scoring)
        data = ready_for_folds(self._data(X, y, sample_weight, offset))
        whole = self._scaled(data)
        grids = np.array([self._grid(whole, ratio) for ratio in ratios])
        folds = split(self, data, self._labels(data), groups)
        self._check_folds(data, folds)
        judge = scorer and _Scoring(
            scorer, np.asarray(y), sample_weights(sample_weight, len(data.targets[0])), offset
        )
        jobs = [
            (data, fold, grid, ratio, gammas, judge)
            for ratio, grid in zip(ratios, grids, strict=True)
            for fold in folds
        ]
        lazy = is_dask(data.X)
        compiled = not lazy and has_compiled_path(
            Problem(self._data_term(whole, 0), self._penalty(1.0, ratios[0]))
        )
        outcomes = run_all(
            self._try_fold, jobs, (self.n_jobs or 1) if lazy else self.n_jobs, self.verbose, lazy or compiled
        )
        tables = np.reshape([table for table, _ in outcomes], (len(ratios), len(folds), 2, len(gammas), -1))
        losses, scores = tables.transpose(2, 0, 3, 4, 1)
        row, blend, column = chosen_place(-scores if judge else losses, rule)
        self.alpha_, self.l1_ratio_, self.gamma_ = float(grids[row, column]), ratios[row], gammas[blend]
        self.alphas_ = grids if len(ratios) > 1 and not np.ndim(self.alphas) else grids[0]
        shown = (slice(None) if len(ratios) > 1 else 0), blend
        self._store_losses(losses[shown])
        self.score_path_: Any = scores[shown] if judge else None
        short = self._refit(whole, grids[row, 0 if compiled and column > 3 else column : column + 1])
        short += [text for _, texts in outcomes for text in texts]
        warn_if_short(self, short, (grids.size * len(folds) + 1) * len(data.targets))
        return self

    def plot(self, ax: Any = None) -> Any:
        """Draw the held-out error or score against alpha, with error bars, and return Matplotlib's axes."""
        check_is_fitted(self)
        values, label = self._shown_losses()
        if getattr(self, "score_path_", None) is not None:
            values = self.score_path_
            label = self.scoring if isinstance(self.scoring, str) else "score"
        row = self._l1_ratios().index(self.l1_ratio_) if values.ndim == 3 else ...
        alphas = self.alphas_[row] if self.alphas_.ndim == 2 else self.alphas_
        return plot_curve(alphas, values[row], f"held-out {label}", self.alpha_, ax)

    def _refit(self, data: Data, alphas: Array) -> list[str]:
        """Fit all of the data at the last alpha, by way of the others."""
        found = [self._solve(data, i, alphas, self.l1_ratio_).last() for i in range(len(data.targets))]
        if self.gamma_ < 1:
            found = [blended(each, self._relaxed(data, i, each), self.gamma_) for i, each in enumerate(found)]
        return self._adopt(data, found)

    def _relaxed(self, data: Data, target: int, found: Answers) -> Answers:
        return refitted(self, data, partial(self._data_term, target=target), found)

    def _held_out_losses(self, data: Data, fold: Fold, test: Data, target: int, fits: Fits) -> Array:
        """The mean loss at each alpha."""
        return summed_losses(family_of(self._loss()), test, target, fits) / test.mass

    def _shown_losses(self) -> tuple[Array, str]:
        return self.loss_path_, "loss"

    def _check_folds(self, data: Data, folds: list[Fold]) -> None:
        """Refuse, or warn of, a fold from which nothing can be learnt."""

    def _store_losses(self, losses: Array) -> None:
        self.loss_path_ = losses

    def _labels(self, data: Data) -> Array:
        """y as the splitter should see it."""
        return data.targets[0]

    def _stand_in(self, train: Data, target: int, count: int) -> Answers | None:
        """What to predict at each of `count` alphas, if this fold cannot learn this target."""
        return None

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
        top = self._alpha_max(data, l1_ratio)
        is_constant = self.fit_intercept and not any(np.ptp(y) for y in data.targets)
        if not top or is_constant:  # As in scikit-learn.
            return np.full(count, np.finfo(float).resolution)
        return np.geomspace(1, self.eps, count) * top

    def _try_fold(
        self, data: Data, fold: Fold, alphas: Array, l1_ratio: float, gammas: Sequence[float], judge: Any
    ) -> tuple[Array, list[str]]:
        """The held-out losses and scores by gamma and alpha, and a word on each fit that fell short."""
        train, test = self._scaled(training_part(data, fold[0])), data.rows(fold[1])
        found, refits, learnt = [], [], []
        for target in range(len(data.targets)):
            stand_in = self._stand_in(train, target, len(alphas))
            found.append(stand_in or self._solve(train, target, alphas, l1_ratio))
            refits.append(
                found[-1] if stand_in or len(gammas) == 1 else self._relaxed(train, target, found[-1])
            )
            learnt += [] if stand_in else [target]
        table = np.zeros((2, len(gammas), len(alphas)))
        for row, gamma in enumerate(gammas):
            blends = [blended(*pair, gamma) for pair in zip(found, refits, strict=True)]
            for target in learnt:
                fits = in_users_units(train, blends[target : target + 1])
                table[0, row] += self._held_out_losses(data, fold, test, target, fits)
            if judge:
                table[1, row] = copy.copy(self)._scored(judge, test.X, fold[1], in_users_units(train, blends))
        return table, self._shortfalls(train, found)

    def _scored(self, judge: "_Scoring", X: Any, rows: Array, fits: Fits) -> list[float]:
        """It overwrites the fitted attributes, so it is for a copy."""
        scores, state = [], cast(dict[str, Any], vars(self))
        state.pop("feature_names_in_", None)
        offset = np.asarray(judge.offset)[rows] if np.ndim(judge.offset) else judge.offset
        state["_held_out_offset"] = offset
        weighted = {} if judge.weights is None else {"sample_weight": judge.weights[rows]}
        for coef, intercept in zip(*fits, strict=True):
            self._store(coef, intercept)
            scores.append(judge.scorer(self, X, judge.y[rows], **weighted))
        return scores


class _Scoring(NamedTuple):
    """A scorer, and the arguments of `fit` as the user gave them."""

    scorer: Callable[..., float]
    y: Array
    weights: Array | None
    offset: Any
