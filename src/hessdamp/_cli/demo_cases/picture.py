"""One row for each example: before, after and the course of the run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._core.arrays import Array
from ..._core.result import Result
from .examples import CREDIT, Example


def draw(solved: list[tuple[Example, Result]]) -> Figure:
    heights = [3.0 if example.before.ndim == 2 else 1.8 for example, _ in solved]
    figure = Figure(figsize=(12, sum(heights) + 2.5), layout="constrained")
    rows = figure.subplots(len(solved), 3, height_ratios=heights, squeeze=False)
    for (example, result), (before, after, course) in zip(solved, rows, strict=True):
        _show(before, example.before, f"Before: {example.before_title}", example.unknowns)
        _show(after, result.x, f"{example.name}: {example.outcome(result.x)}", example.unknowns)
        _show_course(course, result)
    figure.supxlabel(CREDIT, fontsize=8)
    return figure


def _show(axes: Axes, values: Array, title: str, unknowns: str) -> None:
    axes.set_title(title, fontsize=11)
    if values.ndim == 2:
        axes.imshow(np.nan_to_num(values), cmap="gray", vmin=0, vmax=1)
        axes.set_axis_off()
    else:
        axes.bar(np.arange(values.size), values)
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set(xlabel=unknowns, ylabel="coefficient")


def _show_course(axes: Axes, result: Result) -> None:
    history = result.history
    assert history is not None
    steps = np.arange(1, history.objective.size + 1)
    curves = {"objective above its lowest value": history.objective - history.objective.min()}
    if result.gap is not None:
        curves["gap: a proved bound on the error"] = history.gap
    for label, values in curves.items():
        if (shown := values > 0).any():
            share = values[shown] / result.objective
            axes.semilogy(steps[shown], share, ".-", markersize=3 if steps.size > 20 else 8, label=label)
    axes.set_title(f"Convergence in {result.n_iter} step{'s' * (result.n_iter != 1)}", fontsize=11, pad=32)
    axes.set(xlabel="step", ylabel="share of the objective", xlim=(0, 1.03 * steps.size + 1))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(fontsize=8, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderaxespad=0)
