"""The compiled primal-dual iteration for data with holes."""

from ..._core.arrays import Array, Factors
from ..term import Term
from .compiled import CompiledDenoiser

# The primal step times lam, over half the range of the data. Holes leave no strong convexity, so it is fixed.
_STRIDE = 0.1


class Inpainter(CompiledDenoiser):
    """Minimises ½‖x − y‖² over the known entries + lam·TV(x), within finite bounds that give it a gap.

    It starts from y, whose holes should hold a guess, unless it is given x0.
    """

    def __init__(
        self,
        y: Array,
        known: Array,
        x0: Array | None,
        lam: float,
        isotropic: bool,
        factors: Factors,
        box: Term,
    ) -> None:
        super().__init__(y, lam, isotropic, factors, box)
        self._known, self.relevels = self._flat(known).view("uint8"), False
        self.load(y, 1.0, tau=1.0)
        self.tau = _STRIDE * self._scale / lam
        if x0 is not None:
            self._x[:] = self._working(self._flat(x0.clip(self._each.lower, self._each.upper)))

    def _next_tau(self, k: int) -> float:
        return self.tau
