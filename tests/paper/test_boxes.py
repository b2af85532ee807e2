"""Each method against the equation that it discretises, or against another method that it reduces to."""

import dataclasses

import numpy as np
import pytest
from functions import iterates, kinked, log_cosh, quadratic
from numpy.testing import assert_allclose

import hessdamp as hd

pytestmark = pytest.mark.filterwarnings("ignore:.*runs without a guarantee")


def triples(method, case, steps=25):
    """k, and (x, ∇f(x)) for the steps k − 1, k and k + 1."""
    points = [(x, case.f.grad(x)) for x in (case.x0, case.x0, *iterates(method, case, steps))]
    return [(k, *points[k - 1 : k + 2]) for k in range(1, steps + 1)]


@pytest.mark.parametrize("case", [quadratic(), log_cosh()], ids=["prox", "inner solver"])
def test_ipahd_solves_the_implicit_scheme(case):
    alpha, h, beta, b = 5, 0.3, lambda k: 1 + k**0.5, lambda k: 2 + k
    for k, (old, _), (x, g), (new, g_new) in triples(hd.IPAHD(alpha=alpha, beta=beta, b=b, step=h * h), case):
        left = (new - 2 * x + old) / h**2 + alpha / (k * h) * (new - x) / h + beta(k) / h * (g_new - g)
        assert_allclose(left + b(k) * g_new, 0, atol=1e-7)


@pytest.mark.parametrize("case", [quadratic(), log_cosh(0.5)], ids=["prox", "inner solver"])
def test_ipahd_sc_solves_the_implicit_scheme(case):
    h, beta, root = 0.2, 0.4, case.f.strong_convexity**0.5
    for _, (old, _), (x, g), (new, g_new) in triples(hd.IPAHD_SC(beta=beta, step=h * h), case):
        left = (new - 2 * x + old) / h**2 + 2 * root / h * (new - x) + beta / h * (g_new - g) + g_new
        assert_allclose(left, 0, atol=1e-7)


def test_igahd_sc_solves_the_centred_scheme():
    case, h, beta = log_cosh(0.5), 0.1, 0.07
    for _, (old, g_old), (x, g), (new, _) in triples(hd.IGAHD_SC(beta=beta, step=h * h), case):
        left = (new - 2 * x + old) / h**2 + 0.5**0.5 / h * (new - old) + beta / h * (g - g_old) + g
        assert_allclose(left, 0, atol=1e-11)


@pytest.mark.parametrize("beta", [0.0, 0.15])
def test_igahd_is_nesterov_with_a_correction_that_vanishes_with_beta(beta):
    case, h = log_cosh(), 0.1
    for k, (old, g_old), (x, g), (new, _) in triples(hd.IGAHD(alpha=3.5, beta=beta, step=h * h), case):
        y = x + (1 - 3.5 / k) * (x - old) - beta * h * (g - g_old + g_old / k)
        assert_allclose(new, y - h * h * case.f.grad(y), atol=1e-13)


@pytest.mark.parametrize(
    ("rough", "smooth", "settings"),
    [
        (hd.IPAHD_NS, hd.IPAHD, {"alpha": 5, "beta": 0.3, "b": lambda k: k, "step": 0.2}),
        (hd.IPAHD_NS_SC, hd.IPAHD_SC, {"beta": 0.6, "step": 0.2}),
        (hd.IGAHD, hd.IGAHD, {"beta": 0.6, "step": 0.5}),
    ],
)
def test_non_smooth_methods_are_the_smooth_ones_on_the_envelope(rough, smooth, settings):
    case, lam = kinked(0.5), 0.7
    envelope = hd.Function(
        grad=lambda x: (x - case.f.prox(x, lam)) / lam,
        lipschitz=1 / lam,
        strong_convexity=0.5 / (1 + lam * 0.5),
    )
    expected = [case.f.prox(x, lam) for x in iterates(smooth(**settings), case._replace(f=envelope), 20)]
    assert_allclose(iterates(rough(**settings, smoothing=lam), case, 20), expected, atol=1e-8)


def test_solve_runs_the_method_on_the_forward_backward_envelope():
    rng = np.random.default_rng(0)
    A, y, seen = rng.standard_normal((10, 20)), rng.standard_normal(10), []
    L, method = 1.05 * np.linalg.norm(A, 2) ** 2, hd.IGAHD(beta=1.0, step=1.0)
    hd.solve(
        A, y, hd.L1(0.3), method=method, lipschitz=L, tol=0, max_iter=20, callback=lambda s: seen.append(s.x)
    )

    def T(x):
        v = x + A.T @ (y - A @ x) / L
        return np.sign(v) * np.maximum(np.abs(v) - 0.3 / L, 0)

    case = quadratic()._replace(f=hd.Function(grad=lambda x: x - T(x), lipschitz=1), x0=np.zeros(20))
    assert_allclose(seen, [T(x) for x in iterates(method, case, 20)], atol=1e-12)


def test_settings_are_frozen_and_checked():
    with pytest.raises(dataclasses.FrozenInstanceError):
        hd.IPAHD().alpha = 1
    for make, name in [
        (hd.IPAHD, "b"),
        (hd.IPAHD_NS, "smoothing"),
        (hd.IGAHD_SC, "step"),
        (hd.IPAHD_SC, "beta"),
    ]:
        with pytest.raises(ValueError, match=name):
            make(**{name: -1})
    with pytest.raises(ValueError, match=r"b\(3\)"):
        iterates(hd.IPAHD(b=lambda k: 2.5 - k), quadratic(), 5)
