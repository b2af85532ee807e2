"""Draw the coefficients along a path."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.arrays import Array, on_host

_MOST_LABELS = 10


def plot_path(lams: Array, x: Array, ax: Any, labels: Sequence[Any] | None) -> Any:
    rows = on_host(x).reshape(len(lams), -1)
    rows = np.abs(rows) if rows.dtype.kind == "c" else rows
    if labels is not None and len(labels) != rows.shape[1]:
        raise ValueError(f"labels has {len(labels)} entries, but x has {rows.shape[1]}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    sizes = np.abs(rows).max(axis=0)
    shown = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    ax.plot(lams, rows[:, shown[_MOST_LABELS:]], color="0.7", linewidth=0.6)
    lines = ax.plot(lams, rows[:, shown[:_MOST_LABELS]])
    ax.set(xscale="log" if lams.min() > 0 else "linear", xlabel="lam", ylabel="coefficient")
    ax.xaxis.set_inverted(True)
    if labels is not None and lines:
        legend = ax.legend(lines, ["x"] * len(lines), loc="upper left", fontsize="small")
        for text, position in zip(legend.get_texts(), shown, strict=False):
            text.set(text=str(list(labels)[position]), parse_math=False)
    return ax
