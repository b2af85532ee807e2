"""Beck and Teboulle's FISTA."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from .._core import checks
from .._core.arrays import Array, inner
from .._penalties.function import Function
from .base import PaperMethod, Point
from .iterate import Iterate
from .nesterov import accelerated, next_weight
from .stepsize import fixed_step
from .theory import Guarantee


@lru_cache(maxsize=16)
def _weight(steps: int) -> float:
    """t after this many steps. Energies ask in order, so the cache keeps the recursion one call deep."""
    return next_weight(_weight(steps - 1)) if steps else 0.0


@dataclass(frozen=True, kw_only=True)
class FISTA(PaperMethod):
    """Nesterov's accelerated gradient method; on the envelope of `solve` it is FISTA.

    It takes one gradient a step, of length 1/L, or backtracks if the function has no `lipschitz`.

    Attributes:
        restart: Drop the momentum whenever a step runs uphill. Often much faster; not covered by the theorem.
    """

    restart: bool = False

    def __post_init__(self) -> None:
        checks.flag("restart", self.restart)

    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        return accelerated(f, x0, self.restart)

    def _check(self, f: Function) -> None:
        self._require(f, "grad", hint="; with a prox alone use IGAHD or IPAHD_NS")

    def _theorem(self, f: Function) -> Guarantee:
        if f.lipschitz is None:
            return Guarantee(None, "the theorem is for a fixed step, which needs the function's lipschitz")
        return Guarantee(True, "the step is 1/lipschitz", "O(1/k²)", 1, 1.0)

    def _energy(self, f: Function, k: int, before: Point, now: Point) -> tuple[float, float]:
        t = _weight(k - 1)
        v = before.offset + t * (now.offset - before.offset)
        return t * t, inner(v, v) / (2 * self._fixed(fixed_step(f, None)))
