"""Cox's partial likelihood."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy

from .._core import checks
from .._core.arrays import Array, Product, Sparse, epsilon, is_foreign
from .._native import cox as native
from .base import Factory, Family, Loss, LossSettings, flat


@dataclass(frozen=True)
class Cox(LossSettings):
    """Minus the log of the partial likelihood of proportional hazards, less its infimum.

    y has two columns: the time, and 1 for an event or 0 for a censored row. A record array with those two
    fields serves too, in either order. The model has no intercept, so that is always 0.

    Args:
        ties: "efron" or "breslow". With Efron's, events at one time count with their mean `sample_weight`.
    """

    ties: str = "efron"

    def __post_init__(self) -> None:
        checks.choice("ties", self.ties, ("efron", "breslow"))

    def _family(self) -> Family:
        return Family(CoxLoss, (self.ties,))


class CoxByCounts(Cox):
    """If the weights are whole numbers, each stands for as many tied rows, as scikit-learn defines them."""

    def _family(self) -> Family:
        return Family(CoxLoss, ("counts" if self.ties == "efron" else self.ties,))


def survival_table(y: Any) -> Array:
    """The columns time and event, checked."""
    if hasattr(y, "dask") or is_foreign(y):
        raise TypeError("Cox needs NumPy or SciPy arrays in memory: its risk sets span all rows")
    if names := getattr(getattr(y, "dtype", None), "names", None):
        if len(names) != 2:
            raise ValueError(f"y must have the two fields event and time, not {names}")
        is_event = [y.dtype[name].kind == "b" or name.lower() in ("event", "status") for name in names]
        time, event = names if is_event[1] or "time" in names[0].lower() else names[::-1]
        y = np.column_stack([y[time], y[event]])
    y = checks.array("y", y.astype(float) if hasattr(y, "columns") else y)
    if y.ndim != 2 or y.shape[1] != 2 or y.dtype.kind == "c":
        raise ValueError(f"y must have the two columns time and event for Cox, not shape {y.shape}")
    if (wrong := (y[:, 1] != 0) & (y[:, 1] != 1)).any():
        row = wrong.argmax()
        raise ValueError(
            f"y must have the columns time and event, but the event y[{row}, 1] is {y[row, 1]:g}, not 0 or 1"
        )
    return y


class CoxLoss(Loss):
    """y says which rows are events."""

    name = "cox"
    by_rows = is_regression = False
    couples = ignores_shift = is_compiled = True
    max_curvature = None
    no_minimum = "the events are separable from the rows at risk by coefficients that are not penalised"

    def __init__(self, y: Array, weights: Array | None, ties: str, times: Array) -> None:
        super().__init__(y, weights)
        if ties == "counts" and (weights is None or (weights % 1).any()):
            ties = "efron"
        counted = np.arange(len(y)) if weights is None else np.flatnonzero(weights)
        order = counted[np.lexsort((y[counted] == 0, times[counted]))]
        order = order[np.logical_or.accumulate(y[order] > 0)]  # Earlier rows are in no risk set.
        times, is_event = times[order], y[order] > 0
        is_new = np.diff(times, prepend=-np.inf) > 0
        begins = np.flatnonzero(is_event & is_new)
        ends = 1 + np.flatnonzero(is_event & np.append(is_new[1:] | ~is_event[1:], True))
        self._order, self._cuts = order, np.append(np.column_stack([begins, ends]), order.size)
        self._make = self._compiled(1, native.Cox, self._order, self._cuts, ties, epsilon(y))

    @staticmethod
    def encode(y: Any, settings: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
        times, events = survival_table(y).T
        return events > 0, (*settings, np.array(times))

    @staticmethod
    def tally(y: Array, weights: Array | None) -> Array:
        return (y if weights is None else y * weights).sum(axis=0)

    @staticmethod
    def check(tally: Array, intercept: bool) -> None:
        if not tally.all():
            raise ValueError(
                "y has no event: every row that has weight is censored, so Cox has nothing to fit"
            )

    def _evaluated(self, prediction: Array) -> tuple[float, Array, Array, native.Cox]:
        """The value, the gradient, a bound on the curvature, and an object that stays at this prediction."""
        at = cast(native.Cox, self._make())
        gradient, curvature = np.empty((2, prediction.size))
        value = at.value_at(flat(prediction, 1), gradient, curvature)
        return math.inf if math.isnan(value) else value, gradient, curvature, at

    def value(self, prediction: Array) -> float:
        return self._evaluated(prediction)[0]

    def gradient(self, prediction: Array) -> Array:
        return self.gradient_and_value(prediction)[0]

    def gradient_and_value(self, prediction: Array) -> tuple[Array, float]:
        value, gradient, *_ = self._evaluated(prediction)
        return gradient.astype(prediction.dtype, copy=False), value

    def curvature(self, prediction: Array) -> Array:
        return self._evaluated(prediction)[2]

    def hessian(self, prediction: Array) -> Product:
        at = self._evaluated(prediction)[3]

        def product(v: Array) -> Array:
            out = np.zeros(v.size)
            at.times_hessian(flat(v, 1), out)
            return out

        return product

    def slack(self, prediction: Array, dual: Array) -> float:
        return self._evaluated(prediction)[3].slack_of(flat(dual, 1))

    def margins(self) -> tuple[Sparse, Array]:
        """Each time's first event is compared with the other rows of that time, and with the next one's."""
        order, cuts = self._order, self._cuts
        is_first = np.isin(np.arange(order.size), cuts[:-1:2])
        leader = cuts[::2][np.searchsorted(cuts[::2], np.arange(1, order.size)) - 1]
        identity = scipy.sparse.eye_array(self.y.size, format="csr")
        return identity[order[leader]] - identity[order[1:]], is_first[1:] | (self.y[order[1:]] == 0)

    def compiled(self, columns: int) -> Factory:
        return self._make
