"""Penalised least squares at a cross-validated alpha."""

from dataclasses import dataclass
from typing import Any, ClassVar

from .._core.arrays import Array
from ._base import IgnoredArguments
from ._penalised import ElasticPenalty, GroupPenalty
from ._regression import Regressor
from ._search import CrossValidated


class _RegressorCV(Regressor, CrossValidated):
    _multi_output = False

    def _store_losses(self, losses: Array) -> None:
        self.mse_path_ = 2 * losses


@dataclass(eq=False, repr=False, kw_only=True)
class LassoCV(ElasticPenalty, _RegressorCV, IgnoredArguments):
    """`Lasso` at the alpha with the least mean squared error in cross-validation.

    Args:
        alphas: The values to try, or how many: these fall on a log scale from `alpha_max` to `eps` times it.
        n_alphas: The older name of that count. If given, it replaces a count in `alphas`.
        cv: A number of folds (5 by default), a splitter, or a list of (train, test) indices.
        n_jobs, verbose: Passed to joblib, which runs the folds in worker processes.

    Attributes:
        alpha_, alphas_: The chosen value, and those tried in falling order.
        mse_path_: The held-out error, with one row for each alpha and one column for each fold.

    The other arguments and attributes are those of `Lasso`, without `alpha` and `warm_start`.
    """

    l1_ratio: ClassVar[float] = 1.0


@dataclass(eq=False, repr=False, kw_only=True)
class ElasticNetCV(ElasticPenalty, _RegressorCV, IgnoredArguments):
    """`ElasticNet` with alpha chosen as by `LassoCV`.

    If `l1_ratio` is a list, `l1_ratio_` is chosen from it, and `mse_path_` and a computed `alphas_` gain a
    first axis for it.
    """

    l1_ratio: Any = 0.5


@dataclass(eq=False, repr=False, kw_only=True)
class GroupLassoCV(GroupPenalty, _RegressorCV):
    """`GroupLasso` with alpha, and `l1_ratio` if it is a list, chosen as by `ElasticNetCV`."""
