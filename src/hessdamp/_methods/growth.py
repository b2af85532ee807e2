"""The growth conditions on IPAHD's coefficients β_k and b_k."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core import checks
from .theory import Guarantee, power_rate

Coefficient = float | Callable[[int], float]

# Every k at first, then ever fewer. Further out, rounding swamps the second differences of β_k.
_SAMPLES = (*range(1, 1000), *(round(1000 * 1.05**i) for i in range(95)))


def term(name: str, coefficient: Coefficient, k: int) -> float:
    return checks.number(f"{name}({k})", coefficient(k)) if callable(coefficient) else coefficient


class Growth(NamedTuple):
    alpha: float
    beta: Coefficient
    b: Coefficient
    h: float  # √s

    def delta(self, k: int) -> float:
        """δ_k, the energy's weight on the error."""
        beta, following = term("beta", self.beta, k), term("beta", self.beta, k + 1)
        return self.h * (term("b", self.b, k) * self.h * k - following - k * (following - beta)) * (k + 1)

    def guarantee(self) -> Guarantee:
        if self.alpha < 1:
            return Guarantee(False, "the theorem needs alpha ≥ 1")
        if callable(self.beta) or callable(self.b):
            return self._sampled()
        if self.alpha <= 3 or self.b == 0:
            return Guarantee(False, "with constant beta and b the growth conditions need alpha > 3 and b > 0")
        start = (2 + (self.alpha - 2) * self.beta / (self.h * self.b)) / (self.alpha - 3)
        first = max(1, math.ceil(start * (1 - 1e-12)))
        return Guarantee(True, f"the growth conditions hold from k = {first}", power_rate(2, "k"), first, 1.0)

    def _fault(self, k: int) -> str | None:
        now, following = self.delta(k), self.delta(k + 1)
        if not now > 0:
            return "δ_k > 0"
        allowed = (self.alpha - 1) * now / (k + 1) + 1e-15 * now
        return None if following - now <= allowed else "δ_{k+1} − δ_k ≤ (α − 1) δ_k/(k + 1)"

    def _sampled(self) -> Guarantee:
        faults: dict[int, str | None] = {}
        for k in _SAMPLES:
            try:
                faults[k] = self._fault(k)
            except (LookupError, ArithmeticError, ValueError):  # A table ran out, or a power overflowed.
                break
        last = max(faults, default=0)
        if last < 4:
            return Guarantee(None, "beta and b cannot be evaluated for enough steps")
        low = max((k for k, fault in faults.items() if fault), default=0)
        if low > last // 2:
            return Guarantee(False, f"the growth condition {faults[low]} still fails at k = {low}")
        high = min(k for k in faults if k > low)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._fault(middle) else (low, middle)
        earlier = max(high, last // 2)
        power = math.log(self.delta(last) / self.delta(earlier)) / math.log(last / earlier)
        reason = f"the growth conditions hold from k = {high}, as far as they were sampled (k = {last})"
        return Guarantee(True, reason, power_rate(power, "k"), high, 1.0)
