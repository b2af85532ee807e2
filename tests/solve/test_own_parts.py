"""Losses, penalties and operators that the user wrote."""

import numpy as np
import pyproximal
import pytest
from numpy.testing import assert_allclose
from oracle import assert_solved, optimum, regression
from scipy.sparse.linalg import aslinearoperator
from scipy.special import kl_div, xlogy

import hessdamp as hd
from hessdamp import operators

A, Y = regression(40, 6)


class Squared:
    def __init__(self, factor=1.0, less=0.0):
        self.factor, self.less = factor, less

    def value(self, z, y):
        return self.factor * np.sum((z - y) ** 2) / 2 - self.less * z.size

    def gradient(self, z, y):
        return self.factor * (z - y)


class WithConjugate(Squared):
    def conjugate(self, u, y):
        return np.sum(u * u / (2 * self.factor) + u * y) + self.less * u.size


class LogCounts:
    def value(self, z, y):
        return np.exp(z) - y * z  # One term for each entry.

    def gradient(self, z, y):
        return np.exp(z) - y


class Counts:
    def value(self, z, y):
        return kl_div(y, z).sum()

    def gradient(self, z, y):
        return 1 - y / z


class Absolute:
    def __call__(self, x):
        return 2 * np.abs(x).sum()

    def prox(self, v, step):
        return v - v.clip(-2 * step, 2 * step)

    def conjugate(self, v):
        return 0.0 if np.abs(v).max() <= 2 else np.inf


@pytest.mark.parametrize("factor", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("less", [0.0, 5.0])
@pytest.mark.parametrize("part", [hd.L1, hd.TV])
def test_a_loss_of_any_scale_and_sign(factor, less, part):
    result = hd.solve(A, Y, part(factor), loss=Squared(factor, less * factor), shape=(2, 3), tol=1e-6)
    best = optimum(A, Y, part(1.0), shape=(2, 3)) - 40 * less
    assert result.converged and result.gap is None and "estimated" in result.message
    assert result.objective / factor == pytest.approx(best, rel=1e-5) and result.n_iter > 1


@pytest.mark.parametrize("level", [3, 80, 5000])
@pytest.mark.parametrize("matrix", [None, np.ones((30, 1))], ids=["identity", "ones"])
def test_a_steep_loss_that_overflows(level, matrix):
    y = 1.0 + np.random.default_rng(0).poisson(level, 30)
    result = hd.solve(matrix, y, loss=LogCounts(), tol=1e-9)
    assert_allclose(np.exp(result.x), y if matrix is None else y.mean(), rtol=2e-3)


def test_a_loss_with_a_domain():
    rates = np.abs(A[:, :1])
    y = np.random.default_rng(0).poisson(40 * rates[:, 0]) * 1.0
    for x0 in (1e-3, 1e5):
        assert hd.solve(rates, y, loss=Counts(), x0=[x0]).x == pytest.approx(y.sum() / rates.sum(), rel=1e-3)
    with pytest.raises(ValueError, match="give an x0"):
        hd.solve(rates, y, loss=Counts())


def test_an_exact_fit_ends():
    y = np.array([3.0, 7.0, 2.0])
    assert_allclose(hd.solve(None, y, loss=Counts(), x0=np.ones(3)).x, y, rtol=1e-6)
    assert_allclose(hd.solve(A, A @ np.arange(6), loss=Squared()).x, np.arange(6), atol=1e-9)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    "weights", [None, np.arange(40) % 3, np.linspace(0, 2, 40)], ids=["none", "few", "many"]
)
def test_weights_and_an_intercept(intercept, weights):
    options, y = {"intercept": intercept, "sample_weight": weights}, np.round(np.abs(Y) * 5)
    assert_solved(
        hd.solve(A, Y + 3, hd.L1(2), loss=Squared(), **options), optimum(A, Y + 3, hd.L1(2), **options)
    )
    constant = np.sum((1 if weights is None else weights) * (y - xlogy(y, y)))
    best = optimum(A, y, hd.L1(2), loss="poisson", **options) + constant
    assert hd.solve(A, y, hd.L1(2), loss=LogCounts(), **options).objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [(WithConjugate(1.0, 2.0), hd.L1(2)), ("squared", Absolute()), (WithConjugate(), Absolute())],
)
@pytest.mark.parametrize("extras", [{}, {"intercept": True, "sample_weight": np.arange(40) % 3}])
def test_a_conjugate_earns_a_gap(loss, penalty, extras):
    best = optimum(A, Y, hd.L1(2), **extras) - getattr(loss, "less", 0) * np.sum(
        extras.get("sample_weight", np.ones(40))
    )
    result = hd.solve(A, Y, penalty, loss=loss, history=True, **extras)
    assert result.converged and result.gap <= 1e-6 * abs(best)
    assert (result.history.objective - best <= result.history.gap + 1e-8).all()


@pytest.mark.parametrize(
    "penalty", [pyproximal.L0(1.0), pyproximal.SCAD(1.0), pyproximal.L1(1.0)], ids=["l0", "scad", "l1"]
)
def test_a_minimum_is_called_local_if_the_penalty_is_not_convex(penalty):
    assert ("local" in hd.solve(A, 5 * Y, penalty).message) != isinstance(penalty, pyproximal.L1)


@pytest.mark.filterwarnings("ignore::hessdamp.ConvergenceWarning")
@pytest.mark.parametrize(("dtype", "start"), [(np.float32, 1990), (np.float64, 1e6)])
def test_a_flat_valley_is_not_taken_for_the_minimum(dtype, start):
    t = np.arange(25.0)
    X, y = np.c_[np.ones(25), start + t].astype(dtype), (t / 3 + np.cos(t * t) / 10).astype(dtype)
    best = np.polyfit(t, y, 1, full=True)[1][0] / 2
    f = hd.Function(lambda x: np.sum((X @ x - y) ** 2) / 2, lambda x: X.T @ (X @ x - y))
    results = [
        hd.solve(store(X), y, loss=Squared(), max_iter=500) for store in (np.asarray, aslinearoperator)
    ]
    for result in (*results, hd.minimize(f, np.zeros(2, dtype), max_iter=500)):
        assert not result.converged or result.objective <= 1.01 * best


@pytest.mark.parametrize(
    "wrap",
    [
        lambda K: K,
        lambda K: 2 * K,
        lambda K: K.H,
        lambda K: operators.Stack([K]),
        lambda K: operators.Mask(np.ones(6)) @ K,
    ],
)
def test_the_adjoint_of_an_operator_is_tested_wherever_it_hides(wrap):
    class Sums(operators.Operator):
        input_shape = output_shape = (6,)

        def _forward(self, x):
            return np.cumsum(x)

        def _adjoint(self, y):
            return np.cumsum(y[::-1])[::-1]

    class Wrong(Sums):
        _adjoint = Sums._forward

    assert hd.solve(wrap(Sums()), Y[:6], hd.L1(0.1)).converged
    with pytest.raises(ValueError, match="adjoint"):
        hd.solve(wrap(Wrong()), Y[:6], hd.L1(0.1))
