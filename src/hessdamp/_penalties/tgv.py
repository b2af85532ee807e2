"""Total generalised variation of the second order."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._core import checks
from .._core.arrays import Array, Sizes, Values, along
from ..operators._gradient import Gradient, SymmetricGradient
from ..operators._mask import Mask
from .axes import axis_factors, given_axes, given_spacing
from .base import Penalty
from .composite import Composite, for_splitting
from .field_norms import field_norms
from .separable import Separable
from .term import Term


@dataclass(frozen=True)
class TGV(Penalty):
    """lam times the least, over fields w, of Σ‖∇x − w‖ + ratio Σ‖symmetric gradient of w‖.

    It keeps slopes where TV would make steps. All differences are forward ones along `axes`, with none across
    the border, so an affine x costs nothing. A result's `objective` is that of the best field found.
    `spacing` is as in `TV`.
    """

    lam: float
    ratio: float = 2.0
    axes: Sizes | None = None
    _: KW_ONLY
    spacing: Values = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))
        object.__setattr__(self, "ratio", checks.number("ratio", self.ratio, strict=True))
        object.__setattr__(self, "axes", given_axes(self.axes))
        object.__setattr__(self, "spacing", given_spacing(self.spacing))

    def _bind(self, like: Array) -> Term:
        shape = tuple(like.shape)
        factors = axis_factors(shape, self.axes, self.spacing)
        if not (factors and self.lam):
            return Separable(like)
        counted, wide = np.ones((len(factors), *shape), bool), for_splitting(like)
        for component, axis in zip(counted, factors, strict=True):
            component[along(axis, slice(-1, None))] = False
        first = field_norms(Gradient(shape, factors), wide, self.lam)
        second = field_norms(SymmetricGradient(shape, factors), wide, self.lam * self.ratio)
        # The field is −w, so that it enters the first sum with a plus.
        field = object()
        return Composite(
            [first._replace(L=Mask(counted), field=field), second._replace(K=None, L=second.K, field=field)]
        )
