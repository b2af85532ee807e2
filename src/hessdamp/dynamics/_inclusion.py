"""The non-smooth systems, from a prox alone.

This is the first-order system ẋ + β ∂f(x) ∋ u, u̇ = −γu + (γβ + β̇ − b)(u − ẋ)/β, whose u is a linear
combination of the paper's x and y. A backward Euler step of it is one prox.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from .._core.arrays import Array, norm
from ._coefficients import Powers, Sampled

Prox = Callable[[Array, float], Array]


def integrate_inclusion(
    prox: Prox, x0: Array, v0: Array, times: Array, coefficients: tuple[Powers | Sampled, ...], tol: float
) -> tuple[Array, Array, Array]:
    """x, u and the subgradient at each time. Two half steps against one set the length, and extrapolate."""
    gamma, beta, b = coefficients

    def euler(x: Array, u: Array, t: float, h: float) -> tuple[Array, Array, Array]:
        damping, inertia = _positive(beta, t), 1 / (1 + h * gamma(t))
        step = h * inertia * max(damping + h * (b(t) - beta.slope(t)), damping / 2)
        ahead = x + h * inertia * u
        new = prox(ahead, step)
        if not np.isfinite(new).all():
            raise ValueError(f"prox returned NaN or inf at t = {t:g}")
        g = (ahead - new) / step
        return new, (new - x) / h + damping * g, g

    start, unit = float(times[0]), min(float(times[-1] - times[0]), 1.0) or 1.0
    g = _least_subgradient(prox, x0, 1e-8 * unit * _positive(beta, start))
    x, u = x0, v0 + beta(start) * g
    rows, h = [(x, u, g)], 1e-4 * unit
    scale = norm(x) + unit * norm(u)
    for t, end in itertools.pairwise(times.tolist()):
        while t < end:
            length = (end - t) / math.ceil((end - t) / h)
            coarse = euler(x, u, t + length, length)
            fine = euler(*euler(x, u, t + length / 2, length / 2)[:2], t + length, length / 2)
            size = max(norm(fine[0]) + unit * norm(fine[1]), 1e-2 * scale)
            error = norm(fine[0] - coarse[0]) + unit * norm(fine[1] - coarse[1])
            h = length * (min(max(0.9 * math.sqrt(tol * size / error), 0.2), 3.0) if error else 3.0)
            if error <= tol * size or length < 1e-9 * unit:
                x, u = 2 * fine[0] - coarse[0], 2 * fine[1] - coarse[1]
                t = end if end - t < 1.5 * length else t + length
                scale = max(scale, size)
                h = max(h, 1e-10 * unit)
        rows.append((fine[0], u, fine[2]))  # Unlike the extrapolated x, this one is in f's domain.
    positions, momenta, subgradients = map(np.array, zip(*rows, strict=True))
    return positions, momenta, subgradients


def _positive(beta: Powers | Sampled, t: float) -> float:
    if beta(t) == 0:
        raise ValueError("beta must be positive for a function that has a prox and no grad")
    return beta(t)


def _least_subgradient(prox: Prox, x: Array, step: float) -> Array:
    near, far = x - prox(x, step), x - prox(x, 100 * step)
    if norm(near) > max(0.5 * norm(far), 1e-6 * norm(x)) and norm(prox(x, 1e-12 * step) - x) > norm(near) / 2:
        raise ValueError("x0 lies outside the function's domain")
    return near / step
