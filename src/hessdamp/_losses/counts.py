"""The Poisson loss for photon counts, whose mean is linear in the prediction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core import checks
from .._core.arrays import Array, Values, double, on_host
from .._core.piecewise import Piecewise
from .._native.proximal import counts_prox
from .base import Family, LossSettings, Nonsmooth


@dataclass(frozen=True, eq=False)
class Counts(LossSettings):
    """The loss Σ m − y log m, less its least value, for counts y with the means m = Ax + background ≥ 0.

    `background` is a number, or an array of y's shape.
    """

    background: Values = 0.0

    def __post_init__(self) -> None:
        background = checks.weights("background", on_host(self.background), allow_inf=False)
        object.__setattr__(self, "background", background if background.ndim else float(background))

    def _family(self) -> Family:
        return Family(CountsLoss, (self.background,))


class CountsLoss(Nonsmooth):
    name = "counts"
    needs_positive_y = True

    def __init__(self, y: Array, weights: Array | None, background: Values) -> None:
        super().__init__(double(y), weights)
        try:
            self._background = np.array(np.broadcast_to(background, y.shape), order="C")
        except ValueError:
            raise ValueError(
                f"background has shape {np.shape(background)}, but y has shape {y.shape}"
            ) from None
        self._limits = np.ones(y.shape) if weights is None else double(weights)
        self._seen = np.flatnonzero(self._limits * y)
        self.floor = np.where(self._limits > 0, -self._background, -np.inf)

    @staticmethod
    def tally(y: Array, weights: Array | None) -> Array:
        return np.array([(y < 0).sum()])

    @staticmethod
    def check(tally: Array, intercept: bool) -> None:
        if tally[0]:
            raise ValueError(
                f"y must hold counts, but has {tally[0]:.0f} below zero; a count cannot be negative"
            )

    def piecewise(self) -> Piecewise:
        lower = np.where(self._limits > 0, -np.inf, 0.0)
        return Piecewise(-self._background, lower, self._limits, 0.0, self._limits * self.y)

    def value(self, prediction: Array) -> float:
        return self._divergence(np.maximum(prediction + self._background, 0) * self._limits)

    def slack(self, prediction: Array, dual: Array) -> float:
        return self._divergence(
            np.maximum(prediction + self._background, 0) * np.maximum(self._limits - dual, 0)
        )

    def _divergence(self, weighted_means: Array) -> float:
        terms, counts = weighted_means.reshape(-1), (self._limits * self.y).reshape(-1)[self._seen]
        ratios = terms[self._seen] / counts
        with np.errstate(divide="ignore"):
            terms[self._seen] = counts * (ratios - 1 - np.log(ratios))
        return float(terms.sum())

    def feasible_scale(self, dual: Array) -> float:
        beyond = dual > self._limits
        return float(np.min(self._limits[beyond] / dual[beyond], initial=1.0))

    def prox(self, v: Array, step: Values) -> Array:
        v = np.asarray(v, float, order="C")
        counts_prox(v.reshape(-1), step, self.y, self._limits, self._background)
        return v

    @cached_property
    def usual_curvature(self) -> float:
        return float(self._limits.mean()) / (float(self.y.mean()) or 1.0)
