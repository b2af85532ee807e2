"""Entries of y so far from the rest that their loss is all but constant, and must not loosen a tolerance."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, double
from .base import Family, Loss

_FENCE = 30.0  # In median deviations. For Gaussian data that is 20 standard deviations.
_SAMPLE = 4001  # Entries from which the median is taken.
_LEAST_SHARE = 0.01  # Of one usual entry's loss: the scale where the other entries are fitted exactly.


class Wild(NamedTuple):
    """For a loss of the residual that grows linearly, so that a far entry pulls no harder than a near one.

    Attributes:
        tame: The loss of the other entries.
        deviation: Their usual distance from the median.
        floor: The least size that a tolerance is taken relative to.
    """

    tame: Loss
    deviation: float
    floor: float

    @classmethod
    def of(cls, family: Family, y: Array, weights: Array | None) -> "Wild | None":
        """None unless the wild entries outweigh all the others, as seen from the median."""
        if not (family.kind.grows_linearly and isinstance(y, np.ndarray)):
            return None
        counted = (y if weights is None else y[weights > 0]).reshape(-1)
        sample = double(counted[:: counted.size // _SAMPLE + 1])
        median = float(np.median(sample))
        distances = np.abs(sample[sample != median] - median)
        deviation = float(np.quantile(distances, 0.5, method="lower")) if distances.size else 0.0
        if not 0 < _FENCE * deviation < max(counted.max() - median, median - counted.min()):
            return None
        is_wild, middle = np.abs(y - median) > _FENCE * deviation, np.full(y.shape, median)
        weights = np.ones(y.shape) if weights is None else double(weights)
        tame = family.bind(np.where(is_wild, middle, y), weights * ~is_wild)
        rest = tame.value(middle)
        if family.bind(double(y), weights * is_wild).value(middle) <= rest:
            return None
        return cls(tame, deviation, _LEAST_SHARE * rest / counted.size)
