"""The group l1 norm."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._core import checks
from .._core.arrays import Array, Shape, Values, constant, double, namespace, size
from .._core.conic import Rows, added, sum_of_norms
from .._core.vectors import real_view
from .._native.proximal import shrink_groups
from ..operators._any import Tabulated
from .base import Penalty
from .composite import behind
from .norm_sum import gauge_of_sum
from .separable import Separable
from .term import Blocks, Directions, Term, real_labels, times_weights

Groups = Any  # A label for each coefficient, or lists of indices.


@dataclass(frozen=True, eq=False)
class GroupL1(Penalty):
    """lam Σ w_g ‖x_g‖.

    `groups` is one label for each coefficient, or a list of index lists into the flattened x; a coefficient
    in no list is unpenalised, and one in several is zero if any of them is.
    Where x is a matrix, groups that cover exactly its rows take whole rows.
    `weights` follows the sorted labels, or the lists. A weight of 0 frees a group and inf holds it at zero.
    """

    lam: float
    groups: Groups = field(repr=False)
    weights: Values = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))
        indices, labels, count = _parse(self.groups)
        object.__setattr__(self, "_layout", (indices, labels, count))
        if self.weights is not None:
            weights = checks.weights("weights", self.weights)
            if weights.shape != (count,):
                raise ValueError(f"weights has shape {weights.shape}, but there are {count} groups")
            object.__setattr__(self, "weights", weights)

    def _bind(self, like: Array) -> Term:
        (indices, labels, count), shape = self.__dict__["_layout"], tuple(like.shape)
        strengths = times_weights(self.lam, np.ones(count) if self.weights is None else self.weights)
        if indices is not None and indices.max() >= size(like):
            raise ValueError(f"groups has the index {indices.max()}, but x has {size(like)} coefficients")
        if indices is None or (uses := np.bincount(indices)).max() == 1:
            return Grouped(like, *self._fit(shape, strengths), Separable(like))
        # Each group gets its own copy of its entries.
        width = size(like) // shape[0] if uses.size == shape[0] and uses.all() else 1
        columns = (width * indices[:, None] + np.arange(width)).reshape(-1)
        copies = scipy.sparse.csr_array(
            (np.ones(columns.size), columns, np.arange(columns.size + 1)), (columns.size, size(like))
        )
        return behind(
            Tabulated(copies, shape),
            like,
            lambda out: Grouped(out, labels.repeat(width), strengths, Separable(out)),
        )

    def _fit(self, shape: Shape, strengths: Array) -> tuple[Array, Array]:
        """The group of each entry of the flattened x, and each group's strength."""
        (indices, labels, count), n = self.__dict__["_layout"], math.prod(shape)
        if indices is not None:
            covered = indices.max() + 1 if indices.size == indices.max() + 1 == shape[0] else n
            spread = np.full(covered, count)
            spread[indices] = labels
            labels = spread
            if indices.size < covered:
                strengths = np.append(strengths, 0.0)
        if labels.size not in (n, shape[0]):
            raise ValueError(f"groups has {labels.size} labels, but x has shape {shape}")
        return np.repeat(labels, n // labels.size), strengths


def _parse(groups: Groups) -> tuple[Array | None, Array, int]:
    """Indices (None for labels), the group of each, and the number of groups."""
    if isinstance(groups, str | dict) or not np.iterable(groups):
        raise TypeError(f"groups must be one label per coefficient or a list of index lists, not {groups!r}")
    if not hasattr(groups, "dtype"):
        groups = list(groups)
    if len(groups) == 0:
        raise ValueError("groups is empty")
    if isinstance(groups, list) and any(np.iterable(g) and not isinstance(g, str) for g in groups):
        return _parse_lists(groups)
    labels = np.asarray(groups).reshape(-1)
    if (labels != labels).any():
        raise ValueError(f"groups has no label at entry {int((labels != labels).argmax())}")
    try:
        names, codes = np.unique(labels, return_inverse=True)
    except TypeError:
        raise TypeError("groups has labels that cannot be sorted together") from None
    return None, codes, names.size


def _parse_lists(groups: list[Any]) -> tuple[Array, Array, int]:
    members = [np.array(list(g) if np.iterable(g) else [g]) for g in groups]
    for position, member in enumerate(members):
        if member.size == 0:
            raise ValueError(f"groups[{position}] is empty")
        if member.dtype.kind not in "iu" or member.ndim != 1 or member.min() < 0:
            raise ValueError(f"groups[{position}] must list non-negative integer indices")
        if len(set(member.tolist())) < member.size:
            raise ValueError(f"groups[{position}] lists an index twice")
    indices = np.concatenate(members).astype(np.intp)
    return indices, np.repeat(np.arange(len(members)), [m.size for m in members]), len(members)


class Grouped(Term):
    """Σ strength_g ‖x_g‖ plus an l1 term and sign constraints, whose prox comes first."""

    def __init__(self, like: Array, labels: Array, strengths: Array, each: Separable) -> None:
        self.labels, self.strengths, self.each = labels, strengths, each
        self._like, self.blocks = like, Blocks(each, labels, strengths)
        self.is_zero = each.is_zero and not strengths.any()
        self._loose = (strengths == 0)[labels].reshape(like.shape)
        self._scratch = np.empty(strengths.size)
        self._sums: _GroupSums | None = None

    def plus(self, rest: Term) -> Term | None:
        if isinstance(rest, Separable) and rest.is_cone:
            return Grouped(self._like, self.labels, self.strengths, rest)
        return None

    def value(self, x: Array, inside: bool = False) -> float:
        norms = self._norms(x)
        xp = namespace(norms)
        strengths = xp.where(norms > 0, constant(self.strengths, norms), xp.zeros_like(norms))
        return self.each.value(x, inside) + float(xp.sum(strengths * norms))

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        v = self.each.prox(v, step)
        if isinstance(v, np.ndarray):
            v = np.asarray(v, order="C")
            shrink_groups(real_view(v), self.labels, self.strengths, step, self._scratch)
            return v
        xp, norms = namespace(v), self._norms(v)
        assert self._sums is not None
        kept = xp.clip(norms - step * constant(self.strengths, norms), 0.0, None)
        factors = xp.take(kept / xp.where(norms > 0, norms, xp.ones_like(norms)), self._sums.labels)
        return v * xp.reshape(xp.astype(factors, xp.abs(v).dtype), v.shape)

    def gauge(self, v: Array, exact: bool = False) -> float:
        if exact and self.directions and not self.directions.are_free:
            raise ValueError("penalty bounds a coefficient that it does not penalise")
        v = self.each.inward(v)
        return gauge_of_sum(self, v, self._absorb, exact) if np.any(self.each.strength) else self._absorb(v)

    @cached_property
    def directions(self) -> Directions | None:
        return None if self.strengths.all() else self.each.directions_among(self._loose)

    @cached_property
    def domain(self) -> Term | None:
        held = np.where(np.isinf(self.strengths), np.inf, 0.0)[self.labels].reshape(self._like.shape)
        return Separable(self._like, held + self.each.strength, self.each.lower, self.each.upper).domain

    def conic(self, like: Array) -> list[Rows]:
        labels = real_labels(self.labels, like)
        return added(labels.size, self.each.conic(like), sum_of_norms(labels, self.strengths))

    def _absorb(self, v: Array) -> float:
        """A gauge that charges v to the groups, and to the l1 term only where a group is unpenalised."""
        xp, norms = namespace(v), self._norms(v)
        ratio = float(xp.max(norms / constant(np.where(self.strengths > 0, self.strengths, np.inf), norms)))
        if self._loose.any():
            ratio = max(ratio, self.each.gauge(v * constant(self._loose.astype(float), v)))
        return ratio

    def _norms(self, x: Array) -> Array:
        xp = namespace(x)
        squares = xp.reshape(double(xp.abs(x)) ** 2, (-1,))
        if xp is np:
            return np.sqrt(np.bincount(self.labels, squares, self.strengths.size))
        if self._sums is None:
            self._sums = _GroupSums(self.labels, x)
        return xp.sqrt(self._sums.sums(squares))


class _GroupSums:
    """Sums over groups by gathering alone, since the array API cannot scatter: equal sizes go together."""

    def __init__(self, labels: Array, like: Array) -> None:
        from array_api_compat import device

        def moved(indices: Array) -> Array:
            return namespace(like).asarray(indices, device=device(like))

        sizes = np.bincount(labels)
        by_size = np.argsort(sizes, kind="stable")
        members = np.lexsort((labels, sizes[labels]))
        self.labels = moved(labels)
        self._members = [(moved(members[sizes[labels[members]] == n]), int(n)) for n in np.unique(sizes)]
        self._order = moved(np.argsort(by_size))

    def sums(self, values: Array) -> Array:
        xp = namespace(values)
        parts = [xp.sum(xp.reshape(xp.take(values, where), (-1, n)), axis=1) for where, n in self._members]
        return xp.take(xp.concat(parts), self._order)
