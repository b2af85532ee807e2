"""Fill the gaps of a table's features and standardise them, by figures from some of its rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.arrays import inner
from .._core.threads import Team, threads_for

_ROWS_PER_THREAD = 50_000


def usual_value(values: Any, gaps: str) -> float:
    return float((np.mean if gaps == "mean" else np.median)(values)) if values.size else 0.0


class Scaler:
    """It works a column at a time, so that only its output takes memory. `rows` are masks."""

    def __init__(self, X: Any, rows: Any, gaps: str) -> None:
        self._X = X
        self.fill = np.zeros(X.shape[1])
        self.mean = np.zeros(X.shape[1])
        self.scale = np.full(X.shape[1], np.inf)
        places = np.flatnonzero(rows)  # Several times quicker to pick by than a mask without a pattern.

        def measure(j: int) -> None:
            values = X[:, j].take(places)
            if (holes := np.isnan(values)).any():
                values[holes] = self.fill[j] = usual_value(values[~holes], gaps)
            self.mean[j] = values.mean()
            # Dividing by the range first keeps the squares from overflowing. A constant column becomes zero.
            if spread := np.ptp(values):
                values -= self.mean[j]
                values /= spread
                self.scale[j] = spread * np.sqrt(inner(values, values) / values.size)

        self._for_each_column(measure)

    def __call__(self, rows: Any) -> Any:
        places = np.flatnonzero(rows)
        out = np.empty((places.size, self._X.shape[1]), order="F")

        def write(j: int) -> None:
            column = self._X[:, j].take(places, out=out[:, j], mode="clip")  # Else it is buffered.
            column[np.isnan(column)] = self.fill[j]
            column -= self.mean[j]
            column /= self.scale[j]

        self._for_each_column(write)
        return out

    def _for_each_column(self, work: Callable[[int], None]) -> None:
        rows, columns = self._X.shape
        Team(threads_for(rows, _ROWS_PER_THREAD)).over(columns, lambda *ends: list(map(work, range(*ends))))
