"""The default method of `solve`: Hessian damping with one evaluation of T a step, made safe.

With z = T(x), g = x − z, j steps since the last restart and m = j/(j + 3):

    x_{k+1} = x_k + m (x_k − x_{k−1}) − d m (g_k − g_{k−1}) − (1 + (a − 1) m) g_k

a = d = 1 is FISTA; on quadratics the scheme is stable for a + 2d < 4. This file decides, from a few inner
products, whether a step stands and what the next one is. docs/method.md has the proof of convergence.
"""

from dataclasses import dataclass
from typing import NamedTuple

SUFFICIENT_DECREASE = 1e-4
MARGIN = 1.2  # L is kept this far above the curvature that was last measured.
RELAXATION = 0.9  # L falls by at most this factor a step.
_LOWEST_SHARE = 1e-12  # Of the highest L.


@dataclass(frozen=True)
class Damped:
    stride: float = 2.3  # a
    damping: float = 0.4  # d
    adaptive: bool = True  # Whether L may fall.


class Secants(NamedTuple):
    """Inner products of the step g and the move d = z − z_old; H is the mean Hessian of the smooth part."""

    gg: float
    dg: float
    gHg: float
    dHg: float
    dHd: float  # Zero unless H is constant.


class Controller:
    def __init__(self, method: Damped, lipschitz: float) -> None:
        self._method = method
        self.lipschitz = self.highest = self._before = lipschitz
        self.j = 0

    def review(self, seen: Secants, reliable: bool) -> tuple[bool, tuple[float, float, float] | None]:
        """Whether to keep z, and the weights of (x − x_old, z − x, x_old − z_old) for the next x.

        Without weights, the method restarts from the z that was kept. Secants that are mostly rounding are
        not `reliable`, and leave L as it is.
        """
        used = self.lipschitz
        if not abs(seen.gHg) + seen.gg < float("inf"):
            self.lipschitz = self.highest = max(1e3 * used, self.highest)
            self.j = 0
            return False, None
        if reliable:
            self._adapt(seen.gHg / seen.gg)
        # By convexity, with the subgradient Lg − Hg at z, the objective fell by at least this.
        fall = seen.dHg - used * seen.dg + seen.dHd / 2
        if fall < SUFFICIENT_DECREASE * used * seen.gg and (reliable or self.j > 0):
            if self.j == 0:  # A plain step fails only if L is about the curvature or less.
                self._raise_to(MARGIN * used)
            self.j = 0
            return fall > 0, None
        m = self.j / (self.j + 3)
        damping = self._method.damping * m
        push = 1 + (self._method.stride - 1) * m + damping
        # A gradient step scales with 1/L, so the old ones are brought to the new L.
        weights = (m, push * used / self.lipschitz, damping * self._before / self.lipschitz)
        self.j, self._before = self.j + 1, used
        return True, weights

    def _raise_to(self, lipschitz: float) -> None:
        self.lipschitz = max(self.lipschitz, lipschitz)
        self.highest = max(self.highest, lipschitz)

    def _adapt(self, curvature: float) -> None:
        if curvature > self.lipschitz:
            self._raise_to(MARGIN * curvature)
        elif self._method.adaptive:
            wanted = min(self.lipschitz, MARGIN * curvature)
            self.lipschitz = max(RELAXATION * self.lipschitz, wanted, _LOWEST_SHARE * self.highest)
