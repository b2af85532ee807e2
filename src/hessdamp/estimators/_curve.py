"""The cross-validation curve: where to stop on it, and its picture. Errors are by alpha and by fold."""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array


def standard_errors(errors: Array) -> Array:
    folds = errors.shape[-1]
    return errors.std(axis=-1, ddof=min(folds - 1, 1)) / math.sqrt(folds)


def chosen_place(errors: Array, rule: str) -> tuple[int, int, int]:
    """The l1_ratio, gamma and alpha, which are the first three axes. Both of the last two fall."""
    means = errors.mean(axis=-1)
    if np.isnan(means).all():
        raise ValueError("scoring gave NaN in some fold at every alpha, so none can be chosen")
    ratio, gamma, alpha = np.unravel_index(np.nanargmin(means), means.shape)
    if rule == "1se" and np.isfinite(means[ratio, gamma, alpha]):
        is_near = means[ratio] <= means[ratio, gamma, alpha] + standard_errors(errors[ratio, gamma, alpha])
        alpha, gamma = np.argwhere(is_near.T)[0]
    return int(ratio), int(gamma), int(alpha)


def plot_curve(alphas: Array, values: Array, label: str, chosen: float, ax: Any) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    style = {"fmt": "o", "markersize": 3, "ecolor": "0.7", "elinewidth": 1, "label": "mean ± standard error"}
    ax.errorbar(alphas, values.mean(axis=1), standard_errors(values), **style)
    ax.axvline(chosen, color="black", linestyle=":", label=f"chosen alpha, {chosen:.3g}")
    ax.set(xscale="log" if alphas.min() > 0 else "linear", xlabel="alpha")
    ax.set_ylabel(label, parse_math=False)
    ax.xaxis.set_inverted(True)
    ax.legend(loc="upper center")
    return ax
