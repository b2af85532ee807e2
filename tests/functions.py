"""Convex functions whose minimisers are known."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import hessdamp as hd


class Case(NamedTuple):
    f: hd.Function
    x0: np.ndarray
    best: np.ndarray

    def without(self, *names):
        return self._replace(f=dataclasses.replace(self.f, **dict.fromkeys(names)))


def quadratic(spectrum=(1, 3, 10, 40, 100), offset=0.0):
    n, rng = len(spectrum), np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A, best = basis * spectrum @ basis.T, rng.standard_normal(n)
    f = hd.Function(
        lambda x: (x - best) @ A @ (x - best) / 2 + offset,
        lambda x: A @ (x - best),
        lambda v, step: best + basis @ (basis.T @ (v - best) / (1 + step * np.array(spectrum))),
        max(spectrum),
        min(spectrum),
    )
    return Case(f, best + 2 * rng.standard_normal(n), best)


def log_cosh(mu=0.0):
    """Symmetric about zero, flat far from it, and without a prox."""
    B = np.random.default_rng(1).standard_normal((8, 4)) * [1, 0.5, 0.3, 2]
    f = hd.Function(
        lambda x: np.logaddexp(B @ x, -B @ x).sum() + mu / 2 * x @ x,
        lambda x: B.T @ (2 * expit(2 * B @ x) - 1) + mu * x,
        lipschitz=np.linalg.norm(B, 2) ** 2 + mu,
        strong_convexity=mu,
    )
    return Case(f, np.array([3.0, -4, 5, 1]), np.zeros(4))


def quartic():
    """No curvature at the minimiser. The Lipschitz constant holds on |x| ≤ 1.5."""
    return Case(
        hd.Function(lambda x: (x**4).sum(), lambda x: 4 * x**3, lipschitz=27), np.r_[1, -0.7], np.zeros(2)
    )


def kinked(mu=0.0):
    """‖x‖₁ + mu/2 ‖x − c‖², with a prox and no gradient."""
    c = np.array([3.0, -0.2, -4, 0.5])

    def shrink(v, threshold):
        return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)

    f = hd.Function(
        lambda x: np.abs(x).sum() + mu / 2 * (x - c) @ (x - c),
        prox=lambda v, step: shrink(v + step * mu * c, step) / (1 + step * mu),
        strong_convexity=mu,
    )
    return Case(f, np.array([20.0, -15, 4, 9]), shrink(c, 1 / mu) if mu else np.zeros(4))


def iterates(method, case, steps):
    seen = []
    hd.minimize(case.f, case.x0, method=method, tol=0, max_iter=steps, callback=lambda s: seen.append(s.x))
    return np.array(seen)
