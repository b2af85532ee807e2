"""Exact solutions for f = ½⟨Ax, x⟩, one eigenvalue at a time.

The special functions overflow doubles long before their products do, so mpmath evaluates them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array
from ._coefficients import Powers

# From an eigenvalue, the times, the first position and the first velocity to the positions.
Mode = Callable[[float, Array, float, float], Array]

_DIGITS = 40


def by_modes(A: Any, x0: Array, v0: Array, times: Array, mode: Mode) -> Array:
    A = checks.array("A", A).astype(np.result_type(np.asarray(A), np.float64))
    A = np.diag(A.reshape(-1)) if A.ndim < 2 else A
    if A.dtype.kind == "c" or x0.dtype.kind == "c":
        raise TypeError("A, x0 and v0 must be real")
    if A.shape != (x0.size, x0.size) or x0.ndim > 1:
        raise ValueError(f"A has shape {A.shape}, which does not fit x0 of shape {x0.shape}")
    noise = 4 * len(A) * np.finfo(float).eps * np.abs(A).max()
    values, vectors = np.linalg.eigh(A)
    if np.abs(A - A.T).max() > 1e3 * noise or values[0] < -1e3 * noise:
        raise ValueError("A must be symmetric and positive semi-definite")
    starts = zip(
        np.where(values > noise, values, 0), vectors.T @ x0.ravel(), vectors.T @ v0.ravel(), strict=True
    )
    modes = np.column_stack([mode(float(value), times, float(x), float(v)) for value, x, v in starts])
    return (modes @ vectors.T).reshape(len(times), *x0.shape)


def constant_mode(gamma: float, beta: float) -> Mode:
    """ẍ + (γ + βλ) ẋ + λx = 0."""
    from scipy.linalg import expm

    def mode(value: float, times: Array, x: float, v: float) -> Array:
        generator = np.array([[0, 1], [-value, -gamma - beta * value]])
        return expm((times - times[0])[:, None, None] * generator)[:, 0] @ [x, v]

    return mode


def power_mode(alpha: float, beta: Any, b: Any) -> Mode:
    """For β(t) = B t^(q−1) and b(t) = c t^(2q−2) + g t^(q−2); the time τ = t^q turns any q into 1."""
    refusal = ValueError(
        "no closed form is known for these beta and b; there is one for numbers, for cases 1 to 3, "
        "and for case 4 with its default b_power"
    )
    if not (isinstance(beta, Powers) and isinstance(b, Powers)) or len(beta.terms) > 1 or not b.terms:
        raise refusal
    damping, q = (beta.terms[0][0], beta.terms[0][1] + 1) if beta.terms else (0.0, b.terms[-1][1] / 2 + 1)
    if q <= 0 or any(min(abs(p - 2 * q + 2), abs(p - q + 2)) > 1e-12 for _, p in b.terms):
        raise refusal
    level, fading = (sum(c for c, p in b.terms if abs(p - power) <= 1e-12) for power in (2 * q - 2, q - 2))

    def mode(value: float, times: Array, x: float, v: float) -> Array:
        import mpmath

        mp = mpmath.MPContext()
        mp.dps = _DIGITS
        scaled = mp.mpf(value) / q
        pair = _solutions(
            mp, (mp.mpf(alpha) + q - 1) / q, scaled * damping, scaled * level / q, scaled * fading / q
        )
        taus = [mp.mpf(t) ** q for t in times.tolist()]
        speed = v * mp.mpf(times[0]) / (q * taus[0])
        (y1, d1), (y2, d2) = ((y(taus[0]), mp.diff(y, taus[0])) for y in pair)
        c1, c2 = (x * d2 - speed * y2) / (y1 * d2 - y2 * d1), (speed * y1 - x * d1) / (y1 * d2 - y2 * d1)
        return np.array([float(mp.re(c1 * pair[0](tau) + c2 * pair[1](tau))) for tau in taus])

    return mode


def _solutions(mp: Any, alpha: Any, friction: Any, stiffness: Any, fading: Any) -> list[Callable[[Any], Any]]:
    """Two independent solutions of ẍ + (α/t + friction) ẋ + (stiffness + fading/t) x = 0."""
    square, excess = friction**2 - 4 * stiffness, fading - alpha * friction / 2
    if abs(square) > 1e-14 * stiffness:
        xi = mp.sqrt(square)
        a = alpha / 2 - excess / xi

        def kummer(function: Any, first: Any, sign: int) -> Callable[[Any], Any]:
            return lambda t: mp.exp(-(friction + sign * xi) * t / 2) * function(first, alpha, sign * xi * t)

        # M is a multiple of U if a is 0, −1, ..., and does not exist for α = 0; U at −ξt serves instead.
        degenerate = alpha == 0 or (mp.re(a) < 0.5 and abs(a - mp.nint(mp.re(a))) < 1e-9)
        return [
            kummer(mp.hyperu, alpha - a, -1) if degenerate else kummer(mp.hyp1f1, a, 1),
            kummer(mp.hyperu, a, 1),
        ]
    if abs(excess) <= 1e-14 * fading:
        second = mp.log if alpha == 1 else lambda t: t ** (1 - alpha)
        return [lambda t: mp.exp(-friction * t / 2), lambda t: mp.exp(-friction * t / 2) * second(t)]

    def bessel(function: Any) -> Callable[[Any], Any]:
        zeta = 2 * mp.sqrt(abs(excess))
        return lambda t: (
            t ** ((1 - alpha) / 2) * mp.exp(-friction * t / 2) * function(alpha - 1, zeta * mp.sqrt(t))
        )

    return [bessel(kind) for kind in ((mp.besselj, mp.bessely) if excess > 0 else (mp.besseli, mp.besselk))]
