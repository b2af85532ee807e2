"""What the terms for total variation share."""

from collections.abc import Callable

from ..._core.arrays import Array, Sparse
from ..term import Term, Variation
from .differences import constants_basis


class TotalVariation(Term):
    """lam·TV(x) + rest(x). `with_rest` gives the term that suits another rest."""

    rank = 2

    def __init__(self, like: Array, form: Variation, with_rest: Callable[[Term], Term]) -> None:
        self.variation = self._form = form
        self.lam, self.isotropic, self.axes, self.rest = form
        self._shape, self._with_rest = tuple(like.shape), with_rest

    def plus(self, rest: Term) -> Term | None:
        return self._with_rest(rest) if rest.is_own and rest.variation is None else None

    def null_basis(self) -> Sparse | None:
        return constants_basis(self._shape, self.axes) if self.rest.is_zero else None
