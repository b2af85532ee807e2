"""The term g @ expression."""

from typing import Any

import numpy as np

from ..._core.arrays import Array, is_complex, zero_like
from ..._losses.choose import family_of
from ..._penalties.base import Addable, Sum, arguments_of, composition_of, parts_of, term_for
from ..._penalties.misfit import Fit, Misfit
from ..._penalties.term import Term
from ...operators._base import shapes_fit
from . import affine
from .affine import Expression, Variable, formula_of, like_of, stored, variables_of
from .formula import ATOM, PRODUCT, of_term, within

__all__ = [
    "OnExpression",
    "Variable",
    "term_on",
]  # A Variable is exported from here, so that it can make terms.


class OnExpression(Addable):
    """outer(expression).

    Attributes:
        like: Stands for the argument of `outer`.
        takes_any_shape: `outer` treats all entries alike and apart, so a reshape changes nothing.
    """

    def __init__(self, outer: Any, expression: Expression) -> None:
        self.outer, self.expression, self.variables = outer, expression, variables_of(expression)
        self.like, self.takes_any_shape = like_of(expression), False
        try:
            self._check()
        except (TypeError, ValueError) as error:
            raise type(error)(f"in {self!r}, where x is {expression!r}: {error}") from None

    def _check(self) -> None:
        if isinstance(self.outer, Misfit):  # Its y may lie on a cluster, and is read only once.
            y = family_of(self.outer.loss).encode(self.outer.y)[1]
            if not shapes_fit(stored(tuple(np.shape(y))), self.like.shape):
                raise ValueError(f"y has shape {tuple(np.shape(y))}, but x has shape {self.expression.shape}")
            is_complex_valued = "complex" in str(y.dtype if hasattr(y, "dtype") else np.asarray(y).dtype)
            self.like = zero_like(self.like.shape, complex) if is_complex_valued else self.like
            return
        arguments = arguments_of(self.outer)
        if any(map(is_complex, arguments)):
            self.like = zero_like(self.like.shape, complex)
        self.takes_any_shape = term_for(self.outer, self.like).separable and not arguments

    def __matmul__(self, K: Any) -> Any:
        raise TypeError(f"{self!r} has its argument already; apply K to the expression, as in g @ (K @ u)")

    def _bind(self, like: Array) -> Term:
        raise TypeError(f"{self!r} is written with a Variable, so it is a term for minimize alone")

    def __repr__(self) -> str:
        return f"{within(of_term(self.outer), PRODUCT)} @ {within(formula_of(self.expression), ATOM)}"


def term_on(outer: Any, expression: Expression) -> Addable:
    """(g @ K) @ u becomes g @ (K @ u). A loss stands alone in its term, so that it can be the data term."""
    parts = parts_of(outer)
    if len(parts) > 1 and any(isinstance(part, Misfit | Fit) for part in parts):
        return Sum(*(term_on(part, expression) for part in parts))
    inner, K = (outer.misfit, outer.A) if isinstance(outer, Fit) else composition_of(outer)
    return OnExpression(outer, expression) if K is None else term_on(inner, expression.__rmatmul__(K))


affine.make_term = term_on
