"""Solve one problem for a falling sequence of weights."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, namespace
from .._core.driver import Stopping, warn_user
from .._core.result import ConvergenceWarning, Result
from .._solvers.choose import pose
from .._solvers.distributed import dask_model
from .._solvers.sequence import solve_in_turn
from .inputs import linear_map, starting_point
from .lambda_max import lambda_max, with_lam
from .path_plot import plot_path
from .solve import default_tol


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

    def plot(self, ax: Any = None, labels: Sequence[Any] | None = None) -> Any:
        """Draw each coefficient that leaves zero against the weight, and return Matplotlib's axes.

        With `labels`, one for each coefficient, a legend names the ten largest.
        """
        return plot_path(self.lams, self.x, ax, labels)


def path(
    A: Any,
    y: Any,
    penalty: Any,
    *,
    lams: Any = None,
    n_lams: int = 100,
    ratio: float = 0.01,
    loss: Any = "squared",
    shape: Any = None,
    x0: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    sample_weight: Any = None,
    intercept: bool = False,
) -> Path:
    """Solve for many weights, each from the answer to the one before.

    Args:
        penalty: Its own `lam` is replaced by each weight in turn; in a sum, as for `lambda_max`.
        lams: The weights, best in falling order. By default `n_lams` of them fall evenly on a log scale from
            `lambda_max` to `ratio` times that.

    The other arguments are those of `solve`, and apply to each weight.
    """
    model = {"loss": loss, "shape": shape, "sample_weight": sample_weight, "intercept": intercept}
    if lams is None:
        if checks.number("ratio", ratio, strict=True) > 1:
            raise ValueError(f"ratio must be at most 1, not {ratio}")
        lams = np.geomspace(1, ratio, checks.integer("n_lams", n_lams)) * lambda_max(A, y, penalty, **model)
    lams = np.array(checks.weights("lams", lams, allow_inf=False), ndmin=1)
    if lams.ndim != 1:
        raise ValueError(f"lams must be a list of weights, not of shape {lams.shape}")
    penalties = (with_lam(penalty, lam) for lam in lams.tolist())
    results = solve_each(A, y, penalties, x0=x0, tol=tol, max_iter=max_iter, **model)
    short = [(lam, result) for lam, result in zip(lams, results, strict=True) if not result.converged]
    if short:
        lam, result = short[0]
        warn_user(
            f"{len(short)} of {len(lams)} weights fell short. At {lam:.3g}: {result.message}",
            ConvergenceWarning,
        )

    def column(name: str, dtype: Any = None) -> Array:
        return np.array([getattr(result, name) for result in results], dtype)

    figures = column("objective"), column("gap", float), column("converged"), column("n_iter")
    x = namespace(results[0].x).stack([result.x for result in results])
    return Path(lams, x, column("intercept"), *figures)


def solve_each(
    A: Any,
    y: Any,
    penalties: Iterable[Any],
    *,
    loss: Any = "squared",
    shape: Any = None,
    x0: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    sample_weight: Any = None,
    intercept: bool = False,
) -> list[Result]:
    """Solve for each penalty in turn, sharing the checks and what is cached of A. It does not warn."""
    penalties = list(penalties)
    in_turn: Callable[..., list[Result]]
    if model := dask_model(A, y, loss, shape, sample_weight, intercept):
        zero, in_turn = model.zero, model.solve_in_turn
    else:
        base = pose(linear_map(A, y, shape), None, loss, sample_weight, intercept)
        zero, in_turn = base.A.zero, partial(solve_in_turn, base)
    stopping = Stopping(default_tol(penalties[0], zero) if tol is None else tol, max_iter, progress=False)
    return in_turn(penalties, None if x0 is None else starting_point(x0, zero), stopping)
