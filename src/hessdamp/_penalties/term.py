"""A penalty fitted to one problem's shape and number type, with whatever state a run keeps in it."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from .._core.arrays import Array, Shape, Sparse, Values


class Entrywise(Protocol):
    """Σ strength_i |x_i| within lower ≤ x ≤ upper."""

    strength: Values
    lower: Values
    upper: Values
    uniform: bool  # Each of the three is one number.
    bounded: bool
    is_cone: bool  # Every bound is zero or absent.


class Blocks(NamedTuple):
    """An entrywise part, plus Σ strengths_g ‖x_g‖ over the groups that `labels` gives the flat x, if any."""

    each: Entrywise
    labels: Array | None = None
    strengths: Array | None = None


class Variation(NamedTuple):
    """lam·TV(x) + rest(x)."""

    lam: float
    isotropic: bool
    axes: Shape
    rest: "Term"


class Term(ABC):
    """The g of ½‖y − Ax‖² + g(x), as the solvers see it. They are chosen by its attributes."""

    rank = 1  # In a sum, each term takes in those of lower rank.
    is_zero = False
    certifiable = False  # `conjugates` is available.
    separable = False  # `prox` takes an array of steps.
    is_own = True  # The library's: convex, never negative, and with an exact prox or a known `prox_error`.
    iterative = False  # The prox is computed by inner steps.
    prox_error = 0.0  # By how much the last prox may exceed the minimum of g(z) + ‖z − v‖²/(2 step).
    # The whole term has the form, if one is set.
    entrywise: Entrywise | None = None
    blocks: Blocks | None = None
    variation: Variation | None = None
    nuclear = 0.0  # nuclear·‖x‖_*
    ridge = 0.0  # unridged(x) + ridge/2 ‖x‖²

    @property
    def unridged(self) -> "Term":
        return self

    def plus(self, rest: "Term") -> "Term | None":
        """The sum with a term of the same rank or lower that is not zero; None if its prox is not known."""
        return None

    @abstractmethod
    def value(self, x: Array, inside: bool = False) -> float:
        """g(x). `inside` says that x came from the prox, so that rounding cannot put it out of bounds."""

    @abstractmethod
    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        """The proximal point; it may overwrite v, which is C-contiguous.

        An iterative prox works until its error is small beside its distance from `start`, or to full
        accuracy if there is none.
        """

    def conjugates(self, v: Array) -> list[tuple[float, float]]:
        """Pairs (s, c) with 0 ≤ s ≤ 1 and g*(s·v) ≤ c, for v orthogonal to `null_basis`."""
        return [(1 / max(1.0, self.gauge(v)), 0.0)]

    def gauge(self, v: Array, exact: bool = False) -> float:
        """The least t for which v is a subgradient of t·g at zero; unless `exact`, an upper bound on it."""
        raise ValueError("penalty has no weight beyond which the answer is trivial")

    def null_basis(self) -> Sparse | None:
        """A sparse matrix whose orthonormal columns span the directions that g ignores, or None."""
        return None


def coordinate_basis(chosen: Array) -> Sparse | None:
    """The unit vectors of the entries where `chosen` is true, as a null basis."""
    rows = np.flatnonzero(chosen)
    if rows.size == 0:
        return None
    from scipy.sparse import csc_array

    return csc_array((np.ones(rows.size), rows, np.arange(rows.size + 1)), shape=(chosen.size, rows.size))


def per_coefficient(name: str, values: Array, shape: Shape) -> Values:
    """Spread an argument over x: it has one value for each entry, one for each row, or it broadcasts."""
    if values.ndim == 0:
        return float(values)
    if values.size == np.prod(shape) and (values.ndim == 1 or len(shape) == 1):
        return values.reshape(shape).copy()
    if values.shape == shape[:1]:
        values = values.reshape(-1, *[1] * (len(shape) - 1))
    try:
        if values.size > 1:
            return np.array(np.broadcast_to(values, shape), order="C")
    except ValueError:
        pass
    if values.shape == shape:
        return values.copy()
    raise ValueError(f"{name} has shape {values.shape}, which does not fit x of shape {shape}")


def times_weights(lam: float, weights: Array) -> Array:
    """lam·weights, where an infinite weight still forbids its coefficient at lam = 0."""
    return lam * weights if lam > 0 else np.where(np.isinf(weights), np.inf, 0.0)
