"""Variables, and the affine expressions that are written with them.

An expression is a tree that records what was written, and checks shapes. It keeps the user's arrays as they
are, and reads them each time it is solved for or evaluated.
"""

import itertools
import math
import numbers
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._core import checks
from ..._core.arrays import Array, Shape, Sizes, double, on_host, zero_like
from ..._core.labels import unlabelled
from ..._penalties.base import is_term
from ...operators._any import matrix_in, operator_from, resized, sides_of
from ...operators._base import Operator, entries_of, products_of, structure_of
from ...operators._elementary import Broadcast, Diagonal, OnRows, Same, Selection
from ...operators._operands import Symbolic
from ...operators._users import shapes_of
from .formula import ATOM, PRODUCT, SUM, Formula, of_array, of_index, of_map, within

T = TypeVar("T")
_numbers = itertools.count(1)
# Sums are flattened up to about the length that one writes by hand. A loop's sum would cost its square.
_LONGEST_SUM = 16

# Makes the term g(expression). `terms`, which lies above this module, puts it here.
make_term: Callable[[Any, "Expression"], Any] = NotImplemented


class Step(NamedTuple):
    """A linear map in an expression.

    Attributes:
        build: Makes its operator, for the arrays as they are now.
        write: Gives its formula, from that of its argument.
        source: In `A @ u`, the A as it was given.
    """

    build: partial[Any]
    write: Callable[[Formula], Formula]
    is_complex: bool = False
    is_reshape: bool = False
    is_broadcast: bool = False
    is_matrix: bool = False
    source: Any = None

    @property
    def recipe(self) -> tuple[Any, ...]:
        return self.build.func, self.build.args


class Node(NamedTuple):
    """A step applied to one input, or else the sum of the inputs and of the constants times their signs."""

    inputs: tuple["Expression", ...] = ()
    step: Step | None = None
    constants: tuple[tuple[int, Array], ...] = ()


class Expression(Symbolic):
    """An affine function of `Variable`s.

    `A @ u`, `u @ B`, `u + v`, `u - b`, `weights * u`, `u / 2`, `u[::2]` and `u.reshape(...)` are expressions.
    In a sum, one side may broadcast to the other's shape. `g @ expression` is a term for `minimize`.

    Attributes:
        shape: That of its value.
    """

    __iter__ = None  # It can be indexed, but is no sequence.

    def __init__(self, shape: Shape, node: Node) -> None:
        self.shape, self._node = shape, node
        self._is_complex: bool = (
            any(part._is_complex for part in node.inputs)
            or bool(node.step and node.step.is_complex)
            or any(constant.dtype.kind == "c" for _, constant in node.constants)
        )

    def reshape(self, *shape: Any) -> "Expression":
        """The same entries in C order, as NumPy has it."""
        sizes = tuple(shape[0]) if len(shape) == 1 and np.iterable(shape[0]) else shape
        try:
            sizes = np.broadcast_to(False, math.prod(self.shape)).reshape(sizes).shape
        except ValueError:
            raise ValueError(f"{self!r} has shape {self.shape}, which cannot become {sizes}") from None
        build = partial(Same, stored(self.shape), stored(sizes))
        write = partial(_followed_by, f".reshape({', '.join(map(str, sizes)) or '()'})")
        return self._then(sizes, Step(build, write, is_reshape=True))

    def __getitem__(self, key: Any) -> "Expression":
        parts = key if isinstance(key, tuple) else (key,)
        key = tuple(part if _is_basic(part) else np.array(on_host(part)) for part in parts)
        try:
            shape = zero_like(self.shape, bool)[key].shape
        except IndexError as error:
            raise IndexError(f"{self!r} has shape {self.shape}: {error}") from None
        if 0 in shape:
            raise ValueError(f"{self!r} has shape {self.shape}, of which [{of_index(key)}] selects nothing")
        build = partial(Selection, stored(self.shape), key if self.shape else (0, *key), stored(shape))
        return self._then(shape, Step(build, partial(_followed_by, f"[{of_index(key)}]")))

    def __rmatmul__(self, A: Any) -> Any:
        if A is None:
            return self
        if is_term(A):
            return make_term(A, self)
        A = _as_map("A", A)
        if not isinstance(A, Operator) and len(A.shape) == 1:
            row = A[None] @ self
            return row.reshape(row.shape[1:])
        inputs, outputs = (A.input_shape, A.output_shape) if isinstance(A, Operator) else shapes_of(A)
        if (sides := sides_of(inputs, stored(self.shape))) is None:
            own = f"takes shape {inputs}" if len(inputs + outputs) > 2 else f"has shape {outputs + inputs}"
            raise ValueError(f"in A @ {self!r}, A {own}, but {self!r} has shape {self.shape}")
        build, write = partial(_applied, A, stored(self.shape)), partial(_preceded_by, f"{of_map(A)} @ ")
        is_matrix = matrix_in(A) is not None if isinstance(A, Operator) else not hasattr(A, "matvec")
        step = Step(build, write, _has_complex_entries(A), is_matrix=is_matrix, source=A)
        return self._then(outputs + sides, step)

    def __matmul__(self, B: Any) -> "Expression":
        if isinstance(B, Expression):
            raise TypeError("a product of two expressions is not affine; for ⟨x, Px⟩ use Quadratic(P) @ x")
        if isinstance(B := _as_map("B", B), Operator) or hasattr(B, "matvec"):
            raise TypeError("an operator stands to the left of an expression, as in A @ u")
        if self.shape[-1:] != tuple(B.shape[:1]):
            raise ValueError(f"in {self!r} @ B, {self!r} has shape {self.shape}, but B has shape {B.shape}")
        checks.sparse("B", B)
        B = B.tocsr() if checks.is_sparse(B) and B.format != "csc" else on_host(B)
        if len(B.shape) == 1:
            return (self @ B[:, None]).reshape(self.shape[:-1])
        build, write = partial(_on_rows, B, self.shape), partial(_times, f" @ {of_map(B)}")
        step = Step(build, write, _has_complex_entries(B), is_matrix=True)
        return self._then((*self.shape[:-1], B.shape[1]), step)

    def __mul__(self, weights: ArrayLike) -> "Expression":
        if isinstance(weights, Expression):
            raise TypeError("a product of two expressions is not affine")
        if is_term(weights) or checks.is_sparse(weights) or isinstance(weights, Operator | np.matrix):
            raise TypeError("* multiplies an expression entry by entry; use @ for a term or a linear map")
        factors = _as_array("the factor", weights)
        whole = self._spread(_common_shape("*", self, factors))
        build = partial(_entrywise, factors, stored(whole.shape))
        step = Step(build, partial(_preceded_by, f"{of_array(factors)} * "), factors.dtype.kind == "c")
        return whole._then(whole.shape, step)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Expression":
        if isinstance(divisor, Expression):
            raise TypeError("a quotient of two expressions is not affine")
        if not (values := _as_array("the divisor", divisor)).all():
            raise ZeroDivisionError(f"the divisor of {self!r} holds a zero")
        return self * (1 / double(checks.array("the divisor", values)))

    def __neg__(self) -> "Expression":
        build = partial(_entrywise, np.array(-1.0), stored(self.shape))
        return self._then(self.shape, Step(build, partial(_preceded_by, "-")))

    def __add__(self, other: Any) -> "Expression":
        return self._plus(1, other)

    def __radd__(self, other: Any) -> "Expression":
        is_start = isinstance(other, int) and other == 0  # Of the built-in sum.
        return self if is_start else self._plus(1, other)

    def __sub__(self, other: Any) -> "Expression":
        return self._plus(-1, other)

    def __rsub__(self, other: Any) -> "Expression":
        return (-self)._plus(1, other)

    def __repr__(self) -> str:
        return formula_of(self).text

    def _then(self, shape: Shape, step: Step) -> "Expression":
        return Expression(shape, Node((self,), step))

    def _spread(self, shape: Shape) -> "Expression":
        if shape == self.shape:
            return self
        return self._then(
            shape, Step(partial(Broadcast, stored(self.shape), shape), _unchanged, is_broadcast=True)
        )

    def _plus(self, sign: int, other: Any) -> "Expression":
        if is_term(other):
            raise TypeError(f"{self!r} is an expression, not a term; write g @ expression to make one")
        other = other if isinstance(other, Expression) else _as_array("the constant", other)
        shape = _common_shape("+" if sign > 0 else "-", self, other)
        inputs, constants = _summands(self._spread(shape))
        if isinstance(other, Expression):
            more = _summands((other if sign > 0 else -other)._spread(shape))
        else:
            more = (), ((sign, other),)
        return Expression(shape, Node(inputs + more[0], None, constants + more[1]))


class Variable(Expression):
    """An unknown array for `minimize`, whose answer is `result[u]`.

    `A @ u`, `u @ B`, `u + v`, `u - b`, `weights * u`, `u[::2, ::2]` and `u.reshape(...)` are affine
    expressions, for any A that `solve` takes. `g @ expression` is the term g(expression).

    Args:
        shape: Its shape; () for one number.
        dtype: Real or complex. A problem with one unknown keeps single precision, if the data have it too.
    """

    def __init__(self, shape: Sizes, dtype: DTypeLike = float) -> None:
        super().__init__(
            () if isinstance(shape, tuple) and not shape else checks.shape("shape", shape), Node()
        )
        if np.dtype(dtype).kind not in "fc":
            raise TypeError(f"dtype must be a real or complex floating-point type, not {np.dtype(dtype)}")
        self.dtype = checks.floating_type(dtype)
        self._is_complex = self.dtype.kind == "c"
        # Its place in the order of creation, and what tells it from those of other processes.
        self._key = next(_numbers), os.urandom(8)

    def __eq__(self, other: object) -> bool:
        """A copy, such as one that was pickled, is the same unknown."""
        return isinstance(other, Variable) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def stored(shape: Shape) -> Shape:
    """Operators take no array without an axis, so one number is kept as an array of one."""
    return shape or (1,)


def node_of(expression: Expression) -> Node:
    return expression._node


def key_of(variable: Variable) -> tuple[int, bytes]:
    return variable._key


def like_of(expression: Expression) -> Array:
    """An array that stands for its value."""
    return zero_like(stored(expression.shape), complex if expression._is_complex else float)


def fold(
    root: Expression, combine: Callable[[Expression, list[T]], T], known: dict[int, T] | None = None
) -> T:
    """Combine what a node's inputs give, from the variables up. A shared node is visited once.

    It does not recurse, since a loop can write a very deep expression. `known` is by the identity of nodes.
    """
    known, waiting = {} if known is None else known, [root]
    while waiting:
        expression = waiting[-1]
        if id(expression) in known:
            waiting.pop()
        elif missing := [part for part in expression._node.inputs if id(part) not in known]:
            waiting += missing
        else:
            known[id(expression)] = combine(expression, [known[id(part)] for part in expression._node.inputs])
    return known[id(root)]


def variables_of(expression: Expression) -> frozenset[Variable]:
    def combine(node: Expression, found: list[frozenset[Variable]]) -> frozenset[Variable]:
        return frozenset([node]) if isinstance(node, Variable) else frozenset().union(*found)

    return fold(expression, combine)


def value_of(
    expression: Expression, values: Mapping[Variable, Array], known: dict[int, Any] | None = None
) -> Array | None:
    """In its stored shape. A variable without a value is zero, and None stands for zero throughout."""

    def combine(expression: Expression, found: list[Array | None]) -> Array | None:
        if isinstance(expression, Variable):
            return values.get(expression)
        (_, step, constants), given = expression._node, [value for value in found if value is not None]
        if step:
            return products_of(step.build())[0](np.ascontiguousarray(given[0])) if given else None
        given += [sign * checks.array("the constant", constant) for sign, constant in constants]
        return np.array(np.broadcast_to(sum(given), stored(expression.shape)), order="C") if given else None

    return fold(expression, combine, known)


def bare(expression: Expression) -> Expression:
    """What is left inside any reshapes and added constants."""
    while len((node := expression._node).inputs) == 1 and (not node.step or node.step.is_reshape):
        expression = node.inputs[0]
    return expression


def formula_of(expression: Expression) -> Formula:
    def combine(expression: Expression, found: list[Formula]) -> Formula:
        if isinstance(expression, Variable):
            return Formula(f"x{expression._key[0]}", ATOM)
        _, step, constants = expression._node
        if step:
            return step.write(found[0])
        texts = [part.text for part in found] + ["-" * (sign < 0) + of_array(c) for sign, c in constants]
        signed = (f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in texts[1:])
        return Formula(texts[0] + "".join(signed), SUM).abridged()

    return fold(expression, combine)


def _summands(expression: Expression) -> tuple[tuple[Expression, ...], tuple[tuple[int, Array], ...]]:
    inputs, step, constants = expression._node
    is_short_sum = not step and inputs and len(inputs) + len(constants) < _LONGEST_SUM
    return (inputs, constants) if is_short_sum else ((expression,), ())


def _common_shape(symbol: str, left: Expression, right: Expression | Array) -> Shape:
    """One side may broadcast to the other. A result larger than both is nearly always a mistake."""
    shapes = left.shape, right.shape
    for small, large in (shapes, shapes[::-1]):
        if len(small) <= len(large) and all(
            a in (1, b) for a, b in zip(small[::-1], large[::-1], strict=False)
        ):
            return large
    name = repr(right) if isinstance(right, Expression) else "the array"
    raise ValueError(
        f"the sides of {symbol} do not fit: {left!r} has shape {shapes[0]}, and {name} {shapes[1]}"
    )


def _is_basic(index: object) -> bool:
    is_integer = isinstance(index, numbers.Integral) and not isinstance(index, bool)
    return is_integer or index is None or index is Ellipsis or isinstance(index, slice)


def _as_array(name: str, value: Any) -> Array:
    array = checks.numeric(name, on_host(unlabelled(value)))
    checks.finite(name, array)
    return array


def _as_map(name: str, A: Any) -> Any:
    """With a `shape`, unless it is an Operator. Its entries are checked when they are read."""
    if isinstance(A, Operator) or hasattr(A, "matvec"):
        return A
    if callable(A):
        return operator_from(A, name)  # It refuses a function.
    A = A if hasattr(A, "shape") and hasattr(A, "dtype") else checks.numeric(name, A)
    if len(A.shape) not in (1, 2) or 0 in A.shape:
        raise ValueError(f"{name} must be a matrix or a vector, but has shape {tuple(A.shape)}")
    return np.asarray(A) if len(A.shape) == 1 and hasattr(A, "index") else A


def _has_complex_entries(A: Any) -> bool:
    return (
        structure_of(A).is_complex if isinstance(A, Operator) else "complex" in str(getattr(A, "dtype", ""))
    )


def _applied(A: Any, shape: Shape) -> Operator:
    return resized(operator_from(A, "A"), shape)


def _on_rows(B: Any, shape: Shape) -> Operator:
    return OnRows(entries_of(operator_from(B, "B")), shape)


def _entrywise(factors: Array, shape: Shape) -> Operator:
    return Diagonal(double(checks.array("the factor", factors)), shape)


def _unchanged(argument: Formula) -> Formula:
    return argument


def _followed_by(text: str, argument: Formula) -> Formula:
    return Formula(within(argument, ATOM) + text, ATOM)


def _preceded_by(text: str, argument: Formula) -> Formula:
    return Formula(text + within(argument, PRODUCT if text == "-" else ATOM), PRODUCT).abridged()


def _times(text: str, argument: Formula) -> Formula:
    return Formula(within(argument, PRODUCT) + text, PRODUCT).abridged()
