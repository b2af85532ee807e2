"""The multiplier of each term that the user wrote, from the duals of the terms as they were solved.

Terms that were merged into one prox share one subgradient. It is split among them only on request.
"""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, double, from_host, is_complex, norm, on_host
from .._core.vectors import real_view
from .._penalties.base import composition_of, parts_of, term_for
from .._penalties.composite import for_splitting
from .._penalties.separated import BySegment
from .._penalties.tangent import Tangent
from .._penalties.term import Term
from .._penalties.variation.base import DualField
from .._problem.data_term import Evaluation
from .._problem.lifted.form import LiftedProblem
from .._problem.lifted.links import shaped
from .._problem.lifted.smoothing import completed_duals
from .._problem.problem import Problem
from .._solvers.reweighting.stationarity import TangentDuals
from .._solvers.splitting.candidate import SumDuals
from ..operators._any import fitted_to
from ..operators._base import products_of, structure_of

_MOST_SWEEPS = 200
# Where x is only the noise around a kink, a step of its size cannot reach the kink. The shares then miss
# their total by more than this, which is the root of the usual tolerance, and longer steps are tried.
_IMBALANCE, _LONGER_STEPS = 1e-2, (1.0, 1e2, 1e4, 1e6)


class _Group:
    """Terms, with the sum of their subgradients at x; or one term, with that in the shape of its argument.

    A term alone may hold a large matrix, so it is not kept alive.
    """

    def __init__(self, terms: tuple[Any, ...], total: Array, x: Array, is_composed: bool = False) -> None:
        self._total, self._is_behind = total, is_composed
        self._x = x.copy() if len(terms) > 1 else None
        self._terms = [_reference(term, is_weak=len(terms) == 1) for term in terms]

    def of(self, term: object) -> Array | None:
        for place, reference in enumerate(self._terms):
            if reference() is term:
                share = self._total if self._x is None else self._shares[place]
                return share if self._is_behind else _behind_differences(term, share)
        return None

    @cached_property
    def _shares(self) -> list[Array]:
        """Each is a subgradient of its term at a point near x."""
        assert self._x is not None
        x, total = double(self._x), double(self._total)
        step = norm(x) / norm(total) if norm(x) and norm(total) else 1.0
        terms = [term_for(reference(), x) for reference in self._terms]
        for factor in _LONGER_STEPS:
            shares = _split(terms, total, x, factor * step)
            if norm(total - sum(shares)) <= _IMBALANCE * norm(total):
                break
        return shares


def _split(terms: list[Term], total: Array, x: Array, step: float) -> list[Array]:
    """The duals of Dykstra's algorithm (1983), for the prox of the sum at x + step·total."""
    shares = [np.zeros_like(x) for _ in terms]
    for _ in range(_MOST_SWEEPS):
        before = list(shares)
        for i, term in reversed(list(enumerate(terms))):
            point = x + step * (total - sum(shares) + shares[i])
            shares[i] = (point - term.prox(point.copy(), step)) / step
        if sum(map(norm, map(np.subtract, shares, before))) <= 1e-10 * norm(total):
            break
    return shares


def _reference(term: object, is_weak: bool) -> Callable[[], Any]:
    try:
        return weakref.ref(term) if is_weak else lambda: term
    except TypeError:  # A class of the user's with slots.
        return lambda: term


def _behind_differences(term: object, subgradient: Array) -> Array:
    """The u with K*u = subgradient, for a g @ K that was solved as total variation, or else is zero."""
    outer, K = composition_of(term)
    if K is None:
        return subgradient
    K = fitted_to(K, subgradient)
    if (steps := structure_of(K).differences) is None or not subgradient.any():
        return _behind_differences(outer, np.zeros(K.output_shape, subgradient.dtype))
    (axis,) = steps.factors
    return -np.delete(subgradient.cumsum(axis), -1, axis)


class Multipliers:
    def __init__(self, groups: list[_Group], like: Array) -> None:
        self._groups, self._like = groups, None if isinstance(like, np.ndarray) else like
        self.stand_ins: list[tuple[Any, Any]] = []  # Each folded term, with the convex one that was solved.

    def __call__(self, term: object) -> Array:
        found = [self._of(part) for part in parts_of(term)]  # type: ignore[arg-type]
        if len({u.shape for u in found}) != 1:
            raise ValueError("term is a sum whose parts have different arguments; ask for each part")
        total = np.sum(found, axis=0)
        return total if self._like is None else from_host(total, self._like)

    def _of(self, term: object) -> Array:
        term = next((convex for folded, convex in self.stand_ins if folded is term), term)
        for group in self._groups:
            if (found := group.of(term)) is not None:
                return found
        raise ValueError(
            f"{term!r} is not a term of this objective. Terms are told by identity, so keep the very object "
            "that was added: c = Box(0) @ K, then result.dual(c)"
        )


def multipliers_of(problem: Problem, x: Array, duals: Any, fit: object) -> Multipliers:
    """`duals` are the run's at x. `fit` is the user's term for the loss, if there is one."""
    if isinstance(duals, TangentDuals):
        tangent = Tangent(problem.penalty, problem.A.zero, duals.at)
        multipliers = multipliers_of(Problem(problem.data, tangent.penalty), x, duals.duals, fit)
        multipliers.stand_ins = tangent.stand_ins
        return multipliers
    terms, host, products = parts_of(problem.penalty), on_host(x), problem.A.products
    with np.errstate(all="ignore"):
        if isinstance(duals, SumDuals):
            form = problem.derived(LiftedProblem)
            values = (
                completed_duals(form, duals.w, duals.values)
                if fit is not None or form.primal_block
                else duals.values
            )
            groups, of_loss = _of_sum(form, terms, host, values), shaped(values[0], form.loss.like)
        else:
            duals = None if isinstance(duals, DualField) else duals
            if fit is not None or isinstance(duals, Evaluation):
                _, of_loss, duals = duals if isinstance(duals, Evaluation) else problem.data.evaluate(x)
            groups = _groups(terms, _subgradient(problem, x, duals), host) if terms else []
    problem.A.products = products
    if fit is not None:
        of_loss = problem.A.embedding(of_loss) if problem.A.embedding else of_loss
        groups.append(_Group((fit,), on_host(of_loss), host, is_composed=True))
    return Multipliers(groups, x)


def multipliers_at(terms: tuple[Any, ...], subgradient: Array, x: Array) -> Multipliers:
    """Of terms on x itself, given the subgradient of their sum."""
    return Multipliers(_groups(terms, subgradient, x), x)


def _groups(terms: tuple[Any, ...], total: Array, x: Array, is_composed: bool = False) -> list[_Group]:
    """One, or one for each unknown that has terms of its own."""
    if not isinstance(terms[0], BySegment):
        return [_Group(terms, total, x, is_composed)]
    sums = ((segment, parts_of(own)) for segment, own in terms[0].sums)
    return [_Group(own, segment.of(total), segment.of(x)) for segment, own in sums if own]


def _subgradient(problem: Problem, x: Array, gradient: Array | None) -> Array:
    """The penalty's, which balances the data term's gradient. Every call pays for this."""
    if gradient is not None:
        return -on_host(gradient).reshape(x.shape)
    if problem.A.is_identity and problem.data.is_plain:
        return on_host(problem.data.y).reshape(x.shape) - on_host(x)
    fresh = on_host(problem.data.evaluate(x).gradient).reshape(x.shape)
    return np.negative(fresh, out=fresh if fresh.flags.writeable else None)


def _of_sum(form: LiftedProblem, terms: tuple[Any, ...], x: Array, duals: list[Array]) -> list[_Group]:
    totals: dict[tuple[int, ...], tuple[tuple[Any, ...], Array, Array, bool]] = {}
    for summand, u in zip(form.summands, duals[1:], strict=True):
        if summand.L and not summand.K:
            continue  # It acts on the term's own field.
        unknown = summand.segment.of(x) if summand.segment else x
        owners, (K, like) = summand.owners or terms, summand.inner or (summand.K, for_splitting(unknown))
        u = shaped(np.ascontiguousarray(real_view(u)), summand.like)
        share = (u if K is None else products_of(K)[1](u)).reshape(like.shape)
        key = tuple(map(id, owners))
        total = (totals[key][1] if key in totals else 0.0) + (share if is_complex(like) else share.real)
        totals[key] = owners, total, unknown, summand.inner is not None
    used = set().union(*totals)
    return [group for found in totals.values() for group in _groups(*found)] + _unused(terms, x, used)


def _unused(terms: tuple[Any, ...], x: Array, used: set[int]) -> list[_Group]:
    """Terms that are zero everywhere."""
    groups = []
    for term in (term for term in terms if id(term) not in used):
        if isinstance(term, BySegment):
            for segment, own in term.sums:
                groups += _unused(parts_of(own), segment.of(x), used)
        else:
            groups.append(_Group((term,), np.zeros(x.shape), x))
    return groups
