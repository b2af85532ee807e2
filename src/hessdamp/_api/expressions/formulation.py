"""From a sum of terms on variables to the one Problem, and from its answer back to the variables."""

import copy
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._core import checks
from ..._core.arrays import Array, double, is_complex, is_single, namespace, on_host, zero_like
from ..._core.result import Result, attached, extra_of
from ..._losses.absent import NoLoss
from ..._losses.base import Family
from ..._penalties.base import Addable, Composed, Sum, parts_of, term_for
from ..._penalties.separated import BySegment
from ..._penalties.shifted import Shifted
from ..._problem.data_term import DataTerm
from ..._problem.linear_map import Identity
from ..._problem.problem import Problem
from ...operators._base import shapes_fit
from ..multipliers import Multipliers, multipliers_at
from .affine import Expression, Variable, key_of, like_of, stored, value_of, variables_of
from .elimination import Elimination, elimination_among
from .fit import Observed, data_term_of, fit_among, intercept_among
from .linear import Layout, complex_valued
from .terms import OnExpression, term_on
from .unknowns import unknown_for


class Formulation:
    """One unknown keeps its shape and type, and several lie end to end in a flat real x.

    A variable may also become the intercept of the loss, or be minimised out of it.

    Attributes:
        fit: Stands for the data term, where multipliers are asked for.
        given: An array of the library that x is to have.
    """

    def __init__(self, given: Sequence[Any]) -> None:
        self._variables = sorted(set().union(*(getattr(t, "variables", ()) for t in given)), key=key_of)
        self._written = [(term, part) for term in given for part in parts_of(self._with_variable(term))]
        terms = [part for _, part in self._written]
        self.fit = fit = fit_among(terms)
        terms.remove(fit) if fit else None
        self._inner: dict[int, Any] = {}  # What stands for each term in the problem.
        self._choose_unknowns(terms)
        self._intercept: Variable | None = None
        self._elimination: Elimination | None = None
        self.given = None
        if fit is None:
            self._layout = Layout(self._unknowns)
            data = DataTerm(Identity(self._zero, self._zero), self._zero, Family(NoLoss))
        else:
            data = self._data_term(fit, terms)
        self.problem = Problem(data, self._penalty(terms))

    def _with_variable(self, term: Any) -> Any:
        if isinstance(term, OnExpression):
            return term
        if len(self._variables) > 1:
            raise ValueError(f"the objective has several variables, so {term!r} needs one: write g @ u")
        return term_on(term, self._variables[0])

    def _choose_unknowns(self, terms: list[OnExpression]) -> None:
        """With the terms that act directly on each."""
        self._unknowns, self._direct = {}, {}
        self._is_closed: dict[Variable, bool] = {}  # Whether those are all its terms, but the loss.
        holding: dict[Variable, list[OnExpression]] = {variable: [] for variable in self._variables}
        for term in terms:
            for variable in term.variables:
                holding[variable].append(term)
        seen: set[int] = set()
        for variable, own in holding.items():
            self._unknowns[variable], direct = unknown_for(variable, own, len(holding) == 1)
            for term in direct:
                # Multipliers are told by identity, and one penalty may stand in several terms.
                parts = [
                    copy.copy(g) if id(g) in seen and isinstance(g, Addable) else g
                    for g in parts_of(term.outer)
                ]
                seen.update(map(id, parts))
                self._inner[id(term)] = Sum(*parts)
            self._direct[variable] = Sum(*(self._inner[id(term)] for term in direct))
            self._is_closed[variable] = len(direct) == len(own)

    @property
    def _origins(self) -> dict[Variable, Array]:
        return {variable: u.origin for variable, u in self._unknowns.items() if u.origin is not None}

    @property
    def _zero(self) -> Array:
        first, *others = self._layout.unknowns.values()
        return np.zeros(self._layout.size) if others else np.zeros(first.like.shape, first.like.dtype)

    def _data_term(self, fit: OnExpression, terms: list[OnExpression]) -> DataTerm:
        observed, unknowns = Observed.of(fit, self._origins), dict(self._unknowns)
        closed = {variable: g for variable, g in self._direct.items() if self._is_closed[variable]}
        self._elimination = elimination_among(observed, unknowns, closed, self._has_prox_without)
        if self._elimination:
            observed = self._elimination.observed
            del unknowns[self._elimination.variable]
        self.given = observed.y
        free = [variable for variable, g in closed.items() if not (parts_of(g) or variable.dtype.kind == "c")]
        may_have_intercept = len(fit.variables & set(unknowns)) > 1 and not (
            observed.is_complex or self._elimination
        )
        if may_have_intercept and (intercept := intercept_among(fit.expression, free)):
            self._layout = Layout({variable: u for variable, u in unknowns.items() if variable != intercept})
            data = data_term_of(observed, self._layout, True, self._keeps_single(self._layout))
            if data.A.columns == like_of(intercept).size:
                self._intercept = intercept
                return data
        self._layout = Layout(unknowns)
        return data_term_of(observed, self._layout, False, self._keeps_single(self._layout))

    def _has_prox_without(self, eliminated: Variable) -> bool:
        others = (variable for variable in self._variables if variable != eliminated)
        return all(
            self._is_closed[v] and term_for(self._direct[v], self._unknowns[v].like).has_prox for v in others
        )

    def _keeps_single(self, layout: Layout) -> bool:
        """Only where the answer is the solver's own x, whose rounding the gap counts."""
        (variable, unknown), *others = layout.unknowns.items()
        is_plain = not (others or self._elimination or unknown.inverse) and unknown.origin is None
        return is_plain and is_single(zero_like((), variable.dtype))

    def _penalty(self, terms: list[OnExpression]) -> Any:
        layout, origins = self._layout, self._origins
        own = {variable: list(parts_of(self._direct[variable])) for variable in layout.unknowns}
        coupling: list[Any] = []
        offsets: dict[int, Any] = {}
        for term in terms:
            if id(term) in self._inner:
                continue
            part, offset = layout.for_term(term.expression), value_of(term.expression, origins, offsets)
            like = layout.unknowns[part.variable].like if part.variable else self._zero
            outer = term.outer if offset is None else Shifted(term.outer, offset)
            if part.K is None and (like.shape, like.dtype) == (term.like.shape, term.like.dtype):
                inner = outer
            else:
                K = layout.operator(part, term.like.shape)
                inner = Composed(outer, complex_valued(K, like) if is_complex(term.like) else K)
            self._inner[id(term)] = inner
            (own[part.variable] if part.variable else coupling).append(inner)
        if len(own) == 1:
            return Sum(*parts) if (parts := next(iter(own.values()))) else None
        return Sum(BySegment([(layout.segments[v], Sum(*parts)) for v, parts in own.items()]), *coupling)

    def start(self, x0: Any) -> Any:
        """The problem's x for the user's x0. A variable that it leaves out starts at zero."""
        if x0 is None:
            return None
        values, unknowns = self._starting_values(x0), self._layout.unknowns
        parts = []
        for variable, unknown in unknowns.items():
            value = values.get(variable, np.zeros(variable.shape))
            value = double(checks.array(f"x0 for {variable!r}", on_host(value)))
            if not shapes_fit(stored(value.shape), stored(variable.shape)):
                raise ValueError(f"x0 for {variable!r} has shape {value.shape}, but it has {variable.shape}")
            if is_complex(value) and not is_complex(unknown.like):
                raise TypeError(f"x0 for {variable!r} is complex, but it is real")
            parts.append(unknown.at(value.reshape(stored(variable.shape))))
        if len(parts) == 1:
            return parts[0]
        x = np.empty(self._layout.size)
        for segment, part in zip(self._layout.segments.values(), parts, strict=True):
            segment.of(x)[...] = part
        return x

    def _starting_values(self, x0: Any) -> Mapping[Variable, Any]:
        """A result for other variables, as a loop makes that writes its problem anew, is taken in order."""
        if isinstance(x0, Result):
            earlier = getattr(extra_of(x0, "values"), "variables", ())
            if set(earlier) & set(self._variables):
                return {variable: x0[variable] for variable in earlier}
            x0 = x0.x
        if isinstance(x0, Mapping):
            if strangers := [key for key in x0 if key not in self._variables]:
                raise ValueError(f"x0 has the key {strangers[0]!r}, which is no variable of the objective")
            return x0
        if len(self._variables) == 1:
            return {self._variables[0]: x0}
        if not isinstance(x0, tuple | list) or len(x0) != len(self._variables):
            raise ValueError(
                f"x0 must be a dict by variable, a result, or a tuple of {len(self._variables)} arrays, "
                "since the objective has so many variables"
            )
        return dict(zip(self._variables, x0, strict=True))

    def shown(self, x: Array, intercept: Any = None) -> Any:
        """The values of the variables at the problem's x: a tuple, if there are several."""
        data, segments = self.problem.data, self._layout.segments
        found = {
            variable: segment.of(x) if len(segments) > 1 else x for variable, segment in segments.items()
        }
        if self._elimination:
            envelope = self._elimination.envelope
            found[self._elimination.variable] = envelope.minimiser(
                data.A.forward(x).reshape(envelope.y.shape)
            )
        if self._intercept:
            intercept = data.intercept_at(data.A.forward(x), x) if intercept is None else intercept
            found[self._intercept] = np.broadcast_to(intercept, stored(self._intercept.shape)).copy()
        values = [self._unknowns[v].variable_at(found[v], stored(v.shape)) for v in self._variables]
        values = [
            namespace(value).reshape(value, v.shape) for v, value in zip(self._variables, values, strict=True)
        ]
        return tuple(values) if len(values) > 1 else values[0]

    def finished(self, result: Result, multipliers: Multipliers | None) -> tuple[Result, Any]:
        """The result in the user's terms, and its multipliers."""
        x = self.shown(result.x, result.intercept)
        return attached(
            replace(result, x=x, intercept=0.0), values=_Values(self._variables)
        ), multipliers and self._multipliers(multipliers, result.x)

    def _multipliers(self, inner: Multipliers, x: Array) -> Callable[[Any], Array]:
        outer = _ByTerm()
        of_fit = None if self.fit is None else inner(self.fit)
        of_eliminated = inner
        if (gone := self._elimination) and of_fit is not None:
            v = gone.envelope.minimiser(self.problem.A.forward(x).reshape(gone.envelope.y.shape))
            of_eliminated = multipliers_at(parts_of(self._direct[gone.variable]), -of_fit.reshape(v.shape), v)
            of_fit = gone.unrotated(of_fit)
        for given, term in self._written:
            shape = term.expression.shape
            if term is self.fit:
                outer.add(given, shape, partial(np.copy, of_fit))
            else:
                source = of_eliminated if gone and gone.variable in term.variables else inner
                outer.add(given, shape, partial(source, self._inner[id(term)]))
        return outer


class _ByTerm:
    """The multipliers of the user's terms. What it holds for a term goes when the term does."""

    def __init__(self) -> None:
        self._found: dict[int, list[tuple[tuple[int, ...], Callable[[], Array]]]] = {}
        self._kept: list[Any] = []

    def add(self, term: Any, shape: tuple[int, ...], find: Callable[[], Array]) -> None:
        if id(term) not in self._found:
            found, key = weakref.ref(self), id(term)
            try:
                self._kept.append(weakref.ref(term, lambda _: (own := found()) and own._found.pop(key)))
            except TypeError:  # A class of the user's with slots.
                self._kept.append(term)
        self._found.setdefault(id(term), [(shape, find)])

    def __call__(self, term: Any) -> Array:
        parts = parts_of(term)
        if missing := [part for part in parts if id(part) not in self._found]:
            raise ValueError(
                f"{missing[0]!r} is not a term of this objective. Terms are told by identity, so keep the "
                "very object that was added: c = Box(0) @ u, then result.dual(c)"
            )
        found = [_shaped(find(), shape) for part in parts for shape, find in self._found[id(part)]]
        if len({tuple(u.shape) for u in found}) != 1:
            raise ValueError("term is a sum whose parts have different arguments; ask for each part")
        return sum(found[1:], found[0])


def _shaped(values: Array, shape: tuple[int, ...]) -> Array:
    return namespace(values).reshape(values, shape)


class _Values:
    """Evaluates an expression at a result's x."""

    def __init__(self, variables: list[Variable]) -> None:
        self.variables = variables

    def __call__(self, x: Any, expression: object) -> Any:
        if not isinstance(expression, Expression):
            raise TypeError(
                f"a result is indexed by a Variable or an expression, not {type(expression).__name__}"
            )
        values = dict(zip(self.variables, x if len(self.variables) > 1 else [x], strict=True))
        if missing := variables_of(expression) - set(values):
            raise KeyError(f"{min(missing, key=key_of)!r} is no variable of this result's objective")
        if isinstance(expression, Variable):
            return values[expression]
        values = {
            variable: on_host(value).reshape(stored(variable.shape)) for variable, value in values.items()
        }
        return np.reshape(value_of(expression, values), expression.shape)  # type: ignore[arg-type]
