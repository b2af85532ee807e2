"""The data term of a problem that is written with variables."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array, Shape, is_complex, is_foreign, on_host, zero_like
from ..._losses.choose import LossLike
from ..._penalties.function import Function, as_loss
from ..._penalties.misfit import Misfit
from ..._penalties.squared_l2 import SquaredL2
from ..._problem.data_term import DataTerm
from ...operators._base import Operator, reshaped
from ..inputs import data_term
from ..stacks import is_dask_array
from .affine import Expression, Variable, fold, node_of, stored, value_of, variables_of
from .linear import Layout, complex_valued, written_out
from .terms import OnExpression


class Observed(NamedTuple):
    """loss(rotation(expression's linear part) + offset, y), before it is checked."""

    expression: Expression
    y: Any
    loss: LossLike
    weights: Any
    offset: Array | None
    is_complex: bool
    rotation: Operator | None = None

    @classmethod
    def of(cls, term: OnExpression, origins: dict[Variable, Array]) -> "Observed":
        misfit, offset = _as_misfit(term), value_of(term.expression, origins)
        return cls(
            term.expression, misfit.y, misfit.loss, misfit.sample_weight, offset, is_complex(term.like)
        )


def _as_misfit(term: OnExpression) -> Misfit:
    outer, shape = term.outer, term.like.shape
    if isinstance(outer, SquaredL2):
        return Misfit(np.zeros(shape), sample_weight=None if outer.lam == 1 else np.full(shape, outer.lam))
    return outer if isinstance(outer, Misfit) else Misfit(np.zeros(shape), as_loss(outer))


def fit_among(terms: list[OnExpression]) -> OnExpression | None:
    """The loss: the first `Misfit` of the most variables, a smooth `Function`, or a squared residual."""
    variables = frozenset().union(*(term.variables for term in terms))

    def is_squared_residual(term: OnExpression) -> bool:
        is_residual = bool(node_of(term.expression).constants) and term.variables == variables
        return is_residual and isinstance(term.outer, SquaredL2) and term.outer.lam > 0

    def is_smooth(term: OnExpression) -> bool:
        f, is_direct = term.outer, isinstance(term.expression, Variable)
        if not isinstance(f, Function) or f.grad is None:
            return False
        return f.prox is None or not is_direct or len(terms) == 2

    losses = [term for term in terms if isinstance(term.outer, Misfit)] or list(filter(is_smooth, terms))
    losses = losses or list(filter(is_squared_residual, terms))
    return max(losses, key=lambda term: len(term.variables), default=None)


def intercept_among(expression: Expression, free: list[Variable]) -> Variable | None:
    """A variable of one number, or one for each right-hand side, that is only added to the prediction."""
    inputs, step, _ = node_of(expression)
    for part in () if step else inputs:
        inner, step, _ = node_of(part)
        if not (step and step.is_broadcast and inner[0] in free):
            continue
        is_once = sum(inner[0] in variables_of(other) for other in inputs) == 1
        if is_once and inner[0].shape in ((), (1,), part.shape[1:]):
            return next(variable for variable in free if variable == inner[0])
    return None


def data_term_of(observed: Observed, layout: Layout, has_intercept: bool, is_single: bool) -> DataTerm:
    """With the user's own A, wherever `solve` could have been given it."""
    (variable, unknown), *others = layout.unknowns.items()
    like = zero_like((layout.size,), float) if others else unknown.like
    given = None if others or unknown.inverse else _as_given(observed.expression, variable)
    A: Any
    if given is not None and not observed.rotation:
        A, shape = given
    else:
        A, shape = _operator(observed, layout, like)
    y, weights = _in_shape(observed, shape)
    if not (is_foreign(y) or is_dask_array(y)):
        y = _widened(y, is_single, observed.is_complex)
    offset = observed.offset
    if offset is not None and offset.size == math.prod(np.shape(y)):
        offset = offset.reshape(np.shape(y))
    data = data_term(A, y, observed.loss, like.shape, weights, has_intercept, not is_complex(like), offset)
    data.A.segments = tuple(segment.columns for segment in layout.segments.values()) if others else ()
    return data


def _widened(y: Any, is_single: bool, as_complex: bool) -> Any:
    """Real data in the precision and the field of the prediction. Labels stay as they are."""
    given = np.asarray(y).dtype
    if given.kind not in ("fiub" if as_complex else "f"):
        return y
    least = np.result_type(np.float32 if is_single else np.float64, 1j if as_complex else 0.0)
    return np.asanyarray(y).astype(np.result_type(given, least), copy=False)


def _as_given(expression: Expression, variable: Variable) -> tuple[Any, Shape] | None:
    """The A and the shape of A @ variable, if the variable enters only so. None is the identity."""
    found: list[Expression] = []
    holds: dict[int, bool] = {}
    fold(expression, lambda node, inner: node == variable or any(inner), holds)
    while expression != variable:
        inputs, step, _ = node_of(expression)
        holding = [part for part in inputs if holds[id(part)]]
        if len(holding) != 1 or (step and not step.is_reshape and (found or step.source is None)):
            return None
        found += [expression] if step and not step.is_reshape else []
        expression = holding[0]
    if not found:
        return None, ()
    step = node_of(found[0]).step
    assert step
    return step.source, stored(found[0].shape)


def _operator(observed: Observed, layout: Layout, like: Array) -> tuple[Operator, Shape]:
    """One matrix if the user gave matrices, for the solvers that read columns."""
    part, shape = layout.linear_part(observed.expression), stored(observed.expression.shape)
    assert part
    A = layout.operator(part, shape, on_x=len(layout.unknowns) > 1)
    if rotation := observed.rotation:
        is_plain = part.K is None and len(layout.unknowns) == 1
        A = reshaped(rotation, like.shape, rotation.output_shape) if is_plain else rotation @ A
    if fold(observed.expression, _holds_matrix):
        A = written_out(A)
    return complex_valued(A, like) if observed.is_complex else A, A.output_shape


def _holds_matrix(expression: Expression, found: list[bool]) -> bool:
    step = node_of(expression).step
    return any(found) or bool(step and step.is_matrix)


def _in_shape(observed: Observed, shape: Shape) -> tuple[Any, Any]:
    """y and its weights for a prediction of this shape, or of any if it is empty. Labels stay as they are."""
    y, weights = observed.y, observed.weights
    own = tuple(np.shape(y))
    shape = shape or stored(own)
    if own == shape or math.prod(own) != math.prod(shape):
        return y, weights
    return np.reshape(y, shape), None if weights is None else entry_weights(weights, own).reshape(shape)


def entry_weights(weights: Any, shape: Shape) -> Array:
    """A `sample_weight` with one number for each entry of a y of this shape."""
    weights = np.asarray(on_host(weights))
    if weights.shape not in ((), shape[:1], shape):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; it needs {shape[:1]} or y's shape {shape}"
        )
    return np.broadcast_to(weights.reshape(weights.shape + (1,) * (len(shape) - weights.ndim)), shape)
