"""Integrate the general system. With u = ẋ + β∇f it needs no Hessian:

ẋ = u − β∇f,    u̇ = −γu + (γβ + β̇ − b)∇f.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array
from .._core.vectors import real_view
from .._methods.checked import checked
from .._penalties.function import Function, require_function
from ._coefficients import Coefficient, Powers, Sampled, in_time
from ._inclusion import integrate_inclusion

_MAX_IMPLICIT_SIZE = 2000  # A stiff integrator keeps a dense Jacobian of twice this side.


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A solution, with one row for each time.

    Attributes:
        times: The times that were asked for.
        x, v: The position and the velocity.
        gradient: ∇f(x); for a non-smooth f, the subgradient that acts.
    """

    times: Array
    x: Array
    v: Array
    gradient: Array


def trajectory(
    f: Function,
    x0: Any,
    times: Any,
    *,
    gamma: Coefficient,
    beta: Coefficient = 0,
    b: Coefficient = 1,
    v0: Any = None,
    tol: float | None = None,
    integrator: str = "LSODA",
) -> Trajectory:
    """Solve ẍ + γ(t) ẋ + β(t) ∇²f(x) ẋ + b(t) ∇f(x) = 0 from x0 and v0 at `times[0]`, in double precision.

    Args:
        f: A `Function` with a `grad`. With a `prox` alone the non-smooth system is solved, which needs β > 0.
        x0, v0: The first position and velocity; at rest by default.
        times: Increasing times at which the solution is wanted.
        gamma, beta, b: Non-negative numbers or functions of t.
        tol: The relative error of one step; 1e-12 by default, and 1e-6 for the non-smooth system.
        integrator: "LSODA", "Radau" or "BDF" of SciPy's stiff ones, for up to 2000 unknowns; or "DOP853",
            which is explicit and takes any size.
    """
    f = checked(require_function(f))
    times, x0, v0 = initial_state(times, x0, v0)
    checks.choice("integrator", integrator, ("LSODA", "Radau", "BDF", "DOP853"))
    tol = None if tol is None else checks.number("tol", tol, minimum=3e-14)
    coefficients = in_time("gamma", gamma), in_time("beta", beta), in_time("b", b)
    if times[0] <= 0 and any(isinstance(c, Powers) and any(p for _, p in c.terms) for c in coefficients):
        raise ValueError(f"times must be positive for this system, but start at {times[0]:g}")
    if f.grad is not None:
        x, u = _integrate(f.grad, x0, v0, times, coefficients, tol or 1e-12, integrator)
        gradient = np.array([f.grad(row) for row in x])
    elif f.prox is not None:
        x, u, gradient = integrate_inclusion(f.prox, x0, v0, times, coefficients, tol or 1e-6)
    else:
        raise ValueError("f needs a grad or a prox; a value alone is not enough")
    betas = np.array([coefficients[1](t) for t in times.tolist()]).reshape(-1, *[1] * x0.ndim)
    return Trajectory(times, x, u - betas * gradient, gradient)


def initial_state(times: Any, x0: Any, v0: Any) -> tuple[Array, Array, Array]:
    """Checked copies in double precision."""
    times, x0 = checks.array("times", times), checks.array("x0", x0)
    if times.ndim != 1 or times.dtype.kind == "c" or (np.diff(times) <= 0).any():
        raise ValueError("times must be a strictly increasing list of real numbers")
    v0 = np.zeros_like(x0) if v0 is None else checks.array("v0", v0)
    if v0.shape != x0.shape:
        raise ValueError(f"v0 must have the shape of x0, {x0.shape}, not {v0.shape}")
    dtype = np.result_type(x0, v0, np.float64)
    return times.astype(np.float64), x0.astype(dtype, order="C"), v0.astype(dtype, order="C")


def _integrate(
    grad: Any,
    x0: Array,
    v0: Array,
    times: Array,
    coefficients: tuple[Powers | Sampled, ...],
    tol: float,
    integrator: str,
) -> tuple[Array, Array]:
    from scipy.integrate import solve_ivp

    if x0.size > _MAX_IMPLICIT_SIZE and integrator != "DOP853":
        raise ValueError(
            f"x0 has {x0.size} entries, but a stiff integrator takes at most {_MAX_IMPLICIT_SIZE}; "
            "pass integrator='DOP853'"
        )
    gamma, beta, b = coefficients

    def field(t: float, state: Array) -> Array:
        x, u = np.ascontiguousarray(state).view(x0.dtype).reshape(2, *x0.shape)
        g, t = grad(x), float(t)
        if not np.isfinite(g).all():
            raise ValueError(f"grad returned NaN or inf at t = {t:g}")
        friction, damping = gamma(t), beta(t)
        forcing = friction * damping + beta.slope(t) - b(t)
        return real_view(np.array([u - damping * g, forcing * g - friction * u]))

    first, span = float(times[0]), float(times[-1] - times[0])
    states = real_view(np.array([x0, v0 + beta(first) * grad(x0)]))[None]
    rates = np.abs(field(first, states[0]))
    if span:
        length = np.abs(x0).max() or rates.max() * min(span, 1.0) or 1.0
        # Far below the start's size, since the point of these systems is how fast they decay.
        floor = 1e-2 * tol * length
        solution = solve_ivp(field, (first, times[-1]), states[0], integrator, times, rtol=tol, atol=floor)
        if not solution.success:
            raise RuntimeError(f"the integrator stopped: {solution.message} Loosen tol or change integrator.")
        states = np.ascontiguousarray(solution.y.T)
    both = states.view(x0.dtype).reshape(len(times), 2, *x0.shape)
    return both[:, 0].copy(), both[:, 1].copy()
