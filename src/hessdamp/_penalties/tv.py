"""Total variation."""

import numbers
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._core import checks
from .._core.arrays import Array, Shape, Sizes
from .base import Penalty
from .separable import Separable
from .term import Term, Variation
from .variation.base import TotalVariation
from .variation.iterative import IterativeTV
from .variation.line import LineTV


@dataclass(frozen=True)
class TV(Penalty):
    """lam Σ ‖forward differences‖ along `axes` (all by default), with none across the border.

    At each entry the norm of the differences is Euclidean if `isotropic`, and their absolute sum if not.
    """

    lam: float
    isotropic: bool = True
    axes: Sizes | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))
        checks.flag("isotropic", self.isotropic)
        if self.axes is not None:
            axes = tuple(self.axes) if np.iterable(self.axes) else (self.axes,)
            if not axes or not all(isinstance(axis, numbers.Integral) for axis in axes):
                raise TypeError(f"axes must be one or more integers, not {self.axes!r}")
            object.__setattr__(self, "axes", tuple(map(int, axes)))

    def _bind(self, like: Array) -> Term:
        axes = self._axes(tuple(like.shape))
        if not (axes and self.lam):
            return Separable(like)
        return _total_variation(like, Variation(self.lam, bool(self.isotropic), axes, Separable(like)))

    def _axes(self, shape: Shape) -> Shape:
        """The axes along which x has differences."""
        axes = cast(Shape, self.axes) or range(len(shape))
        if any(not -len(shape) <= axis < len(shape) for axis in axes):
            raise ValueError(f"axes {self.axes} do not fit x of shape {shape}")
        distinct = sorted({axis % len(shape) for axis in axes})
        if len(distinct) < len(axes):
            raise ValueError(f"axes {self.axes} names an axis twice")
        return tuple(axis for axis in distinct if shape[axis] > 1)


def _total_variation(like: Array, form: Variation) -> TotalVariation:
    each, is_real_numpy = form.rest.entrywise, isinstance(like, np.ndarray) and like.dtype.kind == "f"
    kind = LineTV if len(form.axes) == 1 and is_real_numpy and each and each.uniform else IterativeTV
    return kind(like, form, lambda rest: _total_variation(like, form._replace(rest=rest)))
