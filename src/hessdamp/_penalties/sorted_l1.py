"""The sorted l1 norm."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from .._core import checks
from .._core.arrays import Array, Values, double, from_host, on_host, size
from .._core.conic import Rows, at_least, linear, norm_bounds, picking
from .base import Penalty
from .separable import Separable
from .term import Term, real_labels


@dataclass(frozen=True, eq=False)
class SortedL1(Penalty):
    """Σ lams_i |x|_(i), with the entries of x taken from the largest down: the penalty of SLOPE.

    `lams` has one weight for each entry, and never rises. `path` and `lambda_max` give a factor on them.
    """

    lams: Values
    lam: float = field(default=1.0, init=False, repr=False)

    def __post_init__(self) -> None:
        lams = checks.weights("lams", self.lams, allow_inf=False)
        if lams.ndim != 1:
            raise ValueError(
                f"lams must be a list with a weight for each entry of x, not of shape {lams.shape}"
            )
        if (rises := np.flatnonzero(np.diff(lams) > 0)).size:
            raise ValueError(f"lams must not rise, but lams[{rises[0] + 1}] exceeds lams[{rises[0]}]")
        object.__setattr__(self, "lams", lams)

    def _argument(self) -> Array:
        return self.lams

    def _bind(self, like: Array) -> Term:
        if self.lams.size != size(like):
            raise ValueError(f"lams has {self.lams.size} weights, but x has {size(like)} entries")
        return Sorted(self.lam * self.lams, Separable(like)) if self.lam * self.lams[0] else Separable(like)


class Sorted(Term):
    """The norm within the bounds of `signs`. Sorting is done on the host."""

    def __init__(self, lams: Array, signs: Separable) -> None:
        self._lams, self._signs, self.sorted_norm = lams, signs, (lams, signs)

    def plus(self, rest: Term) -> Term | None:
        if not (isinstance(rest, Separable) and rest.is_cone and isinstance(rest.strength, float)):
            return None
        return Sorted(self._lams + rest.strength, rest.bounds_alone())

    def value(self, x: Array, inside: bool = False) -> float:
        sizes = _falling(x)
        return self._signs.value(x, inside) + float(sizes @ self._lams[: sizes.size])

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        flat = on_host(self._signs.prox(v, step)).reshape(-1)
        sizes, limits = np.abs(double(flat)), step * self._lams
        order = np.flatnonzero(sizes > limits[-1])  # The others become zero.
        order = order[np.argsort(-sizes[order])]
        result = np.zeros_like(flat)
        if order.size:
            kept = scipy.optimize.isotonic_regression(sizes[order] - limits[: order.size], increasing=False).x
            result[order] = flat[order] / sizes[order] * np.maximum(kept, 0.0)
        return from_host(result.reshape(v.shape), v)

    def gauge(self, v: Array, exact: bool = False) -> float:
        sizes = _falling(self._signs.inward(v))
        return float(np.max(sizes.cumsum() / self._lams[: sizes.size].cumsum(), initial=0.0))

    def conic(self, like: Array) -> list[Rows]:
        """The norm is a weighted sum of the sums of the k largest moduli, over the k where `lams` falls.

        Each is the least of k·s + Σ max(|x_i| − s, 0) over s (Ogryczak and Tamir 2003).
        """
        count, falls = like.size, -np.diff(self._lams, append=0.0)
        (places,) = falls.nonzero()
        rows, moduli, first = norm_bounds(real_labels(np.arange(count), like), count)
        levels, excesses = (
            first + np.arange(places.size),
            first + places.size + np.arange(places.size * count),
        )
        width = excesses[-1] + 1
        covers = picking(excesses, width) + picking(levels.repeat(count), width)
        covers -= picking(np.tile(moduli, places.size), width)
        costs = np.concatenate([falls[places] * (places + 1), falls[places].repeat(count)])
        return [
            *self._signs.conic(like),
            *rows,
            Rows(at_least(0.0), covers),
            Rows(at_least(0.0), picking(excesses, width)),
            Rows(linear(costs), picking(np.arange(first, width), width)),
        ]

    def conic_size(self, size: int) -> float:
        return 10.0 * size * np.count_nonzero(np.diff(self._lams, append=0.0))

    @property
    def domain(self) -> Term | None:
        return self._signs.domain

    def clip(self, x: Array) -> Array:
        return self._signs.clip(x)


def _falling(x: Array) -> Array:
    """The moduli that are not zero, from the largest down."""
    sizes = np.abs(double(on_host(x))).reshape(-1)
    return np.sort(sizes[sizes != 0])[::-1]
