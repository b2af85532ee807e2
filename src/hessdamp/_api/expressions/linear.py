"""The linear part of an expression, as an operator on the unknowns that the solvers see."""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from ..._core import kept
from ..._core.arrays import Array, Shape, inner, is_complex, norm, random_like, zero_like
from ..._linalg.storage import for_products
from ..._penalties.term import Segment
from ...operators._any import Tabulated
from ...operators._base import Operator, entries_of, products_of, reshaped, structure_of
from ...operators._elementary import Diagonal, OnSegment, Same
from .affine import Expression, Step, Variable, fold, node_of, stored, variables_of

# A sum of at most so many entries is written out at once. That keeps a recursion such as x = A @ x + B @ u[k]
# from being applied all over again for each later x.
_SMALL = 2**16
_MOST_WRITTEN = 2**15  # Unknowns. Images have more, and are quicker without a matrix.
# Orthogonal transforms reproduce a random vector to a few rounding units. This allows about 200.
_ORTHOGONAL = 5e-14


class Unknown(NamedTuple):
    """What the solvers see in place of a variable, which is inverse(unknown) + origin.

    Without an `inverse`, the two differ at most in shape. `forward` undoes `inverse`.
    """

    like: Array
    forward: Operator | None = None
    inverse: Operator | None = None
    origin: Array | None = None

    def variable_at(self, x: Array, shape: Shape) -> Array:
        value = (products_of(self.inverse)[0](x) if self.inverse else x).reshape(shape)
        return value if self.origin is None else value + self.origin

    def at(self, value: Array) -> Array:
        value = value if self.origin is None else value - self.origin
        return (self.forward(value) if self.forward else value).reshape(self.like.shape)


class LinearPart(NamedTuple):
    """K on one variable's unknown, or on all of x if there is no variable. None is a mere reshape."""

    K: Operator | None
    variable: Variable | None


class Layout:
    """Unknowns that lie end to end in a flat real x. Any other variable counts as zero."""

    def __init__(self, unknowns: dict[Variable, Unknown]) -> None:
        self.unknowns, self.size = unknowns, 0
        self.segments: dict[Variable, Segment] = {}
        for variable, unknown in unknowns.items():
            self.segments[variable] = Segment(self.size, unknown.like)
            self.size = self.segments[variable].columns.stop
        self._known: dict[int, Any] = {}
        self._terms = 0

    def linear_part(self, expression: Expression) -> LinearPart | None:
        """None if it is zero. The expression must outlive the layout."""
        return fold(expression, self._combined, self._known)

    def for_term(self, expression: Expression) -> LinearPart:
        """The same, but as one matrix if it is put together from several. That is kept for a later call."""

        def find(is_written: bool = True) -> LinearPart:
            part = self.linear_part(expression)
            assert part
            return part._replace(K=written_out(part.K, is_copy=True)) if is_written and part.K else part

        places = {
            variable: (segment.start, segment.like.shape) for variable, segment in self.segments.items()
        }
        is_plain = not any(u.inverse or is_complex(u.like) for u in self.unknowns.values())
        if not (is_plain and self.size <= _MOST_WRITTEN and (recipe := recipe_of(expression, places))):
            return find(is_written=False)
        variables = variables_of(expression)
        self._terms += 1
        K = kept.made(("expression", self._terms), [self.size, recipe], lambda: find().K)
        return LinearPart(K, next(iter(variables)) if len(variables) == 1 else None)

    def operator(self, part: LinearPart, shape: Shape, on_x: bool = False) -> Operator:
        """With a result of this shape; on its variable's unknown, unless it is asked for `on_x`."""
        K, variable = part
        if variable is None:
            assert K is not None
        elif on_x:
            K = OnSegment(self.size, *self.segments[variable], K)
        elif K is None:
            return Same(self.unknowns[variable].like.shape, shape)
        return reshaped(K, K.input_shape, shape)

    def _combined(self, expression: Expression, found: list[LinearPart | None]) -> LinearPart | None:
        if isinstance(expression, Variable):
            return (
                LinearPart(self.unknowns[expression].inverse, expression)
                if expression in self.unknowns
                else None
            )
        parts, step = [part for part in found if part], node_of(expression).step
        if not step:
            return self._sum(parts, stored(expression.shape)) if len(parts) > 1 else next(iter(parts), None)
        if not parts or step.is_reshape:
            return next(iter(parts), None)
        outer, (K, variable) = step.build(), parts[0]
        if K is None:
            assert variable is not None
            return LinearPart(
                reshaped(outer, self.unknowns[variable].like.shape, outer.output_shape), variable
            )
        return LinearPart(outer @ reshaped(K, K.input_shape, outer.input_shape), variable)

    def _sum(self, parts: list[LinearPart], shape: Shape) -> LinearPart:
        variable = parts[0].variable if len({part.variable for part in parts}) == 1 else None
        K = functools.reduce(operator.add, (self.operator(part, shape, variable is None) for part in parts))
        is_small = math.prod(shape) * math.prod(K.input_shape) <= _SMALL
        return LinearPart(written_out(K) if is_small else K, variable)


def written_out(K: Operator, is_copy: bool = False) -> Operator:
    """As one matrix, if its entries are known."""
    if (entries := entries_of(K)) is None:
        return K
    matrix = for_products(entries)
    return reshaped(Tabulated(matrix.copy() if is_copy else matrix), K.input_shape, K.output_shape)


def recipe_of(expression: Expression, places: dict[Variable, Any]) -> list[Any] | None:
    """All that its linear part depends on. None unless it is made of matrices and small steps alone.

    One matrix on its own is left as the user gave it.
    """
    lines: list[Any] = []
    steps: list[Step] = []

    def combine(node: Expression, found: list[int]) -> int:
        if step := node_of(node).step:
            steps.append(step)
        lines.append(places[node] if isinstance(node, Variable) else (found, step and step.recipe))
        return len(lines)

    fold(expression, combine)
    sources = [step.source for step in steps if step.source is not None]
    if not all(isinstance(A, np.ndarray) or getattr(A, "format", "") in ("csr", "csc") for A in sources):
        return None
    is_one = len(lines) == len(steps) + 1 and sum(not step.is_reshape for step in steps) <= len(sources) <= 1
    return None if is_one or all(step.is_reshape for step in steps) else lines


def complex_valued(K: Operator, like: Array) -> Operator:
    """With a complex result for an argument like `like`."""
    if is_complex(like) or structure_of(K).is_complex:
        return K
    return Diagonal(np.array(1 + 0j), K.output_shape) @ K


def orthogonal_gain(K: Operator, like: Array) -> float:
    """The c > 0 for which K/c is orthogonal on arrays like `like`, or 0 if there is none.

    A random vector shows it: a square K that is not so changes almost every one by K*K/c².
    """
    if math.prod(K.output_shape) != like.size or (structure_of(K).is_complex and not is_complex(like)):
        return 0.0
    (forward, adjoint), probe = products_of(K), random_like(zero_like(K.input_shape, like.dtype))
    image = forward(probe.copy())
    square = inner(image, image) / inner(probe, probe)
    if not 0 < square < math.inf or (is_complex(image) and not is_complex(like)):
        return 0.0
    if not norm(adjoint(image) / square - probe) <= _ORTHOGONAL * norm(probe):
        return 0.0
    return 1.0 if abs(square - 1) <= _ORTHOGONAL else math.sqrt(square)


def inverse_of(K: Operator, gain: float) -> Operator:
    """For a K with this `orthogonal_gain`."""
    return K.H if gain == 1 else gain**-2 * K.H
