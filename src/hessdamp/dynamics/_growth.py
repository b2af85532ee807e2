"""The growth conditions of DIN-AVD, on w = b − β̇ − β/t: w > 0 and t ẇ ≤ (α − 3) w."""

import math
from collections.abc import Callable

import numpy as np

from .._methods.theory import Guarantee, power_rate
from ._coefficients import Powers, Sampled, forward_slope


def weight(beta: Powers | Sampled, b: Powers | Sampled) -> Callable[[float], float]:
    """w(t)."""
    if isinstance(beta, Powers) and isinstance(b, Powers):
        return Powers([*b.terms, *((-factor * (power + 1), power - 1) for factor, power in beta.terms)])
    return lambda t: b(t) - forward_slope(beta, t, 1e-3 * t) - beta(t) / t


def growth_guarantee(alpha: float, beta: Powers | Sampled, b: Powers | Sampled, t0: float) -> Guarantee:
    if alpha < 1:
        return Guarantee(False, "the theorem needs alpha ≥ 1")
    w = weight(beta, b)
    room: Callable[[float], float]
    if isinstance(w, Powers):
        room = Powers(term for c, p in w.terms for term in ((alpha * c, p), (-(3 + p) * c, p)))
        horizon, extent = 1e12 * max(t0, 1.0), ""
    else:

        def room(t: float) -> float:
            noise = 1e-8 * (b(t) + beta(t) / t)
            return (alpha - 3) * w(t) - t * forward_slope(w, t, 1e-3 * t) + noise

        horizon = 1e4 * max(t0, 1.0)
        extent = f", as far as they were sampled (t = {horizon:g})"

    def fault(t: float) -> str | None:
        try:
            return "b > β̇ + β/t" if w(t) <= 0 else "t ẇ ≤ (α − 3) w" if room(t) < 0 else None
        except OverflowError:
            return "t ẇ ≤ (α − 3) w"

    grid = np.geomspace(t0, horizon, 600).tolist()
    low = next((t for t in reversed(grid) if fault(t)), None)
    if low is not None and low > horizon / 4:
        return Guarantee(False, f"the growth condition {fault(low)} still fails at t = {low:.3g}")
    start = t0
    if low is not None:
        start = grid[grid.index(low) + 1]
        for _ in range(50):
            middle = (low + start) / 2
            low, start = (middle, start) if fault(middle) else (low, middle)
    rate = power_rate(2 + math.log2(w(horizon) / w(horizon / 2)), "t")
    return Guarantee(True, f"the growth conditions hold from t = {start:.6g}{extent}", rate, start, 1.0)
