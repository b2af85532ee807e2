"""Total variation."""

from dataclasses import KW_ONLY, dataclass

from .._core import checks
from .._core.arrays import Array, Sizes, Values
from ..operators._gradient import Gradient
from .axes import axis_factors, given_axes, given_spacing
from .base import Penalty
from .composite import Composite, for_splitting
from .field_norms import field_norms
from .separable import Separable
from .term import Term, Variation
from .variation.choose import total_variation


@dataclass(frozen=True)
class TV(Penalty):
    """lam Σ ‖forward differences‖ along `axes` (all by default), with none across the border.

    At each entry the norm of the differences is Euclidean if `isotropic`, and their absolute sum if not.

    Args:
        spacing: Differences are divided by it: one number, or one for each of `axes`, or for each axis of x.
        periodic: Also take the difference across the border.
        coupled: An axis, such as colour, whose entries share one norm. It is not among the default `axes`.
        huber: A norm t counts as t²/(2 huber) below this, and as t − huber/2 above.
    """

    lam: float
    isotropic: bool = True
    axes: Sizes | None = None
    _: KW_ONLY
    spacing: Values = 1.0
    periodic: bool = False
    coupled: int | None = None
    huber: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", checks.number("lam", self.lam))
        checks.flag("isotropic", self.isotropic)
        checks.flag("periodic", self.periodic)
        object.__setattr__(self, "axes", given_axes(self.axes))
        object.__setattr__(self, "spacing", given_spacing(self.spacing))
        object.__setattr__(self, "huber", checks.number("huber", self.huber))
        if self.coupled is not None:
            checks.integer("coupled", self.coupled, minimum=-64)

    def _bind(self, like: Array) -> Term:
        shape, coupled = tuple(like.shape), self.coupled
        if coupled is not None:
            if not -len(shape) <= coupled < len(shape):
                raise ValueError(f"coupled is axis {coupled}, but x has shape {shape}")
            coupled %= len(shape)
        factors = axis_factors(shape, self.axes, self.spacing, coupled)
        if not (factors and self.lam):
            return Separable(like)
        if coupled is None and not (self.periodic or self.huber):
            most = max(factors.values())
            factors = {axis: factor / most for axis, factor in factors.items()}
            return total_variation(
                like, Variation(self.lam * most, bool(self.isotropic), factors, Separable(like))
            )
        K = Gradient(shape, factors, bool(self.periodic))
        return Composite(
            [field_norms(K, for_splitting(like), self.lam, bool(self.isotropic), coupled, self.huber)]
        )
