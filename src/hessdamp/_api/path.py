"""Solve one problem for a falling sequence of weights."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._core import checks
from .._core.arrays import Array, Sizes, namespace
from .._core.driver import Stopping
from .._core.result import ConvergenceWarning, Result
from .._core.warn import warn_user
from .._losses.choose import LossLike
from .._penalties.base import with_lam
from .._penalties.custom import PenaltyLike
from .._problem.data_term import DataTerm
from .._problem.problem import Problem
from .._solvers.choose import solve_in_turn
from .._solvers.threshold import threshold
from .inputs import MapLike, data_term, starting_point
from .path_plot import plot_path


@dataclass(frozen=True, eq=False)
class Path:
    """The answers along a path. Every field has one entry, or one row, for each weight in `lams`.

    The fields are those of a Result; `gap` holds NaN where there is none.
    """

    lams: Array
    x: Array = field(repr=False)
    intercept: Array = field(repr=False)
    objective: Array = field(repr=False)
    gap: Array = field(repr=False)
    converged: Array = field(repr=False)
    n_iter: Array = field(repr=False)

    def plot(self, ax: Any = None, labels: Sequence[object] | None = None) -> Any:
        """Draw each coefficient that leaves zero against the weight, and return Matplotlib's axes.

        With `labels`, one for each coefficient, a legend names the ten largest.
        """
        return plot_path(self.lams, self.x, ax, labels)


def path(
    A: MapLike,
    y: ArrayLike,
    penalty: PenaltyLike,
    *,
    lams: ArrayLike | None = None,
    n_lams: int = 100,
    ratio: float = 0.01,
    loss: LossLike = "squared",
    shape: Sizes | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    sample_weight: ArrayLike | None = None,
    intercept: bool = False,
) -> Path:
    """Solve for many weights, each from the answer to the one before.

    Args:
        penalty: Its own `lam` is replaced by each weight in turn; in a sum, as for `lambda_max`.
        lams: The weights, best in falling order. By default `n_lams` of them fall evenly on a log scale from
            `lambda_max` to `ratio` times that.

    The other arguments are those of `solve`, and apply to each weight.
    """
    data = data_term(A, y, loss, shape, sample_weight, intercept)
    if lams is None:
        if checks.number("ratio", ratio, strict=True) > 1:
            raise ValueError(f"ratio must be at most 1, not {ratio}")
        shares = np.geomspace(1, ratio, checks.integer("n_lams", n_lams))
        lams = shares * threshold(Problem(data, with_lam(penalty, 1.0)))
    lams = np.array(checks.weights("lams", lams, allow_inf=False), ndmin=1)
    if lams.ndim != 1:
        raise ValueError(f"lams must be a list of weights, not of shape {lams.shape}")
    penalties = (with_lam(penalty, lam) for lam in lams.tolist())
    results = solve_each(data, penalties, x0, tol, max_iter)
    short = [(lam, result) for lam, result in zip(lams, results, strict=True) if not result.converged]
    if short:
        lam, result = short[0]
        warn_user(
            f"{len(short)} of {len(lams)} weights fell short. At {lam:.3g}: {result.message}",
            ConvergenceWarning,
        )

    def column(name: str, dtype: DTypeLike | None = None) -> Array:
        return np.array([getattr(result, name) for result in results], dtype)

    figures = column("objective"), column("gap", float), column("converged"), column("n_iter")
    x = namespace(results[0].x).stack([result.x for result in results])
    return Path(lams, x, column("intercept"), *figures)


def solve_each(
    data: DataTerm,
    penalties: Iterable[PenaltyLike],
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
) -> list[Result]:
    """Solve for each penalty in turn, sharing what is known of the data. It does not warn."""
    problems = (Problem(data, penalty) for penalty in penalties)
    first = next(problems)
    stopping = Stopping(first.default_tol if tol is None else tol, max_iter, progress=False)
    return solve_in_turn(itertools.chain([first], problems), starting_point(x0, data.A.zero), stopping)
