"""SCICO's solvers in single precision, with the whole loop compiled by XLA. Compiling is not timed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scico import functional, linop, loss
from scico.optimize import ADMM, PDHG
from scico.optimize.admm import CircularConvolveSolver

from .stepwise import Peer


class Given(functional.Functional):
    """A function of which the solvers need only the prox."""

    has_eval, has_prox = False, True

    def __init__(self, prox: Callable[[Any, float], Any]) -> None:
        self._prox = prox

    def prox(self, v: Any, lam: float = 1.0, **_: Any) -> Any:
        return self._prox(v, lam)


def shrunk(field: Any, threshold: float) -> Any:
    """The prox of the sum of norms along the first axis, which XLA fuses better when it is written out."""
    lengths = jnp.sqrt(sum(part * part for part in field))
    return field * (1 - threshold / jnp.maximum(lengths, threshold))


def ahead(x: Any, axis: int) -> Any:
    """Forward differences, with zero at the last index."""
    return jnp.diff(x, axis=axis, append=jax.lax.slice_in_dim(x, -1, None, axis=axis))


def compiled(build: Callable[[float], Any], names: Sequence[str]) -> Peer:
    """`build(step)` makes a solver, whose state is in the attributes of these names, x first."""

    @functools.cache
    def loop(step: float) -> tuple[Any, Any]:
        solver = build(step)
        start = [getattr(solver, name) for name in names]

        def advance(_: Any, state: list[Any]) -> list[Any]:
            for name, value in zip(names, state, strict=True):
                setattr(solver, name, value)
            solver.step()
            return [getattr(solver, name) for name in names]

        return jax.jit(lambda state, count: jax.lax.fori_loop(0, count, advance, state)), start

    def peer(step: float, count: int, callback: Any) -> Any:
        run, state = loop(step)
        for _ in range(count if callback else 1):
            state = run(state, 1 if callback else count)
            if callback:
                callback(np.asarray(state[0]))
        return np.asarray(state[0])

    return peer


def primal_dual(
    f: Callable[..., Any], g: Callable[..., Any], K: Callable[[Any], Any], x0: np.ndarray, square: float
) -> Peer:
    """For f(x) + g(Kx), given the two proxes and ‖K‖²."""
    start = jnp.asarray(x0, np.float32)
    operator = linop.LinearOperator(start.shape, eval_fn=K)
    operator.adj(operator(start))  # It finds its adjoint on first use, which must not be while compiling.
    return compiled(
        lambda tau: PDHG(Given(f), Given(g), operator, tau, 1 / (square * tau), x0=start), ("x", "z")
    )


def denoising(y: np.ndarray, lam: float, absolute: bool = False) -> Peer:
    """Channels, along a first of three axes, share their norm."""
    y = jnp.asarray(y, np.float32)

    def fit(v: Any, tau: float) -> Any:
        return v - jnp.clip(v - y, -tau, tau) if absolute else (v + tau * y) / (1 + tau)

    def gradient(x: Any) -> Any:
        return jnp.stack([ahead(x, -2), ahead(x, -1)]).reshape(-1, *y.shape[-2:])

    return primal_dual(fit, lambda v, t: shrunk(v, t * lam), gradient, y, 8)


def deblurring(y: np.ndarray, response: np.ndarray, lam: float, bounds: Any = None) -> Peer:
    """Relaxed ADMM with exact solves by the FFT. `response` is the periodic blur of a unit at the origin."""
    y = jnp.asarray(y, np.float32)
    blur = linop.CircularConvolve(jnp.asarray(response, np.float32), y.shape)
    # The differences wrap around, for the FFT's sake, but those across the border cost nothing.
    counted = np.ones((2, *y.shape), bool)
    counted[0, -1] = counted[1, :, -1] = False
    norms = Given(lambda v, t: jnp.where(counted, shrunk(v * counted, t * lam), v))
    terms, maps = [norms], [linop.FiniteDifference(y.shape, circular=True)]
    if bounds:
        terms.append(Given(lambda v, t: jnp.clip(v, *bounds)))
        maps.append(linop.Identity(y.shape))

    def build(rho: float) -> ADMM:
        misfit, solver = loss.SquaredL2Loss(y, blur), CircularConvolveSolver()
        return ADMM(misfit, terms, maps, [rho] * len(terms), alpha=1.8, x0=y, subproblem_solver=solver)

    return compiled(build, ("x", "z_list", "u_list"))


def generalised(y: np.ndarray, lam: float) -> Peer:
    """TGV. The unknown is the image and the two components of its field."""
    start, y = np.stack([y, 0 * y, 0 * y]), jnp.asarray(y, np.float32)
    rows, columns = (np.arange(n)[::-1] for n in y.shape)  # How far the border is.

    def inside(down: int, across: int) -> np.ndarray:
        return np.outer(rows >= down, columns >= across)

    def K(w: Any) -> Any:
        x, a, b = w
        first = (ahead(x, 0) - a) * inside(1, 0), (ahead(x, 1) - b) * inside(0, 1)
        mixed = (ahead(a, 1) + ahead(b, 0)) * inside(1, 1) * 0.5**0.5
        return jnp.stack([*first, ahead(a, 0) * inside(2, 0), ahead(b, 1) * inside(0, 2), mixed])

    def norms(v: Any, t: float) -> Any:
        return jnp.concatenate([shrunk(v[:2], t * lam), shrunk(v[2:], 2 * t * lam)])

    return primal_dual(lambda w, tau: w.at[0].set((w[0] + tau * y) / (1 + tau)), norms, K, start, 11.4)


def photons(y: np.ndarray, spectrum: np.ndarray, background: float, lam: float) -> Peer:
    """Counts behind the periodic blur with this real transform, with TV and x ≥ 0."""
    y, spectrum = jnp.asarray(y, np.float32), jnp.asarray(spectrum, np.complex64)

    def K(x: Any) -> Any:
        return jnp.stack([jnp.fft.irfft2(spectrum * jnp.fft.rfft2(x), y.shape), ahead(x, 0), ahead(x, 1)])

    def both(v: Any, t: float) -> Any:
        half = (v[0] + background - t) / 2
        mean = half + jnp.sqrt(half * half + t * y)
        return jnp.concatenate([mean[None] - background, shrunk(v[1:], t * lam)])

    return primal_dual(lambda v, tau: jnp.maximum(v, 0), both, K, y, 8.1)
