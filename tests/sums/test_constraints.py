"""A run that converges is near the optimum from both sides, and no constant loosens its tolerance."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracle import regression
from scipy.optimize import isotonic_regression, linprog

import hessdamp as hd
from hessdamp.estimators import SparseRegression
from hessdamp.operators import Difference, Mask


def bent_the_wrong_way(size, order, noise):
    """The data, and the optimum with a ridge of 0.1, which a polynomial attains: its multipliers prove it."""
    t = np.linspace(-1, 1, size)
    y = 1 - t**order + noise * np.random.default_rng(0).standard_normal(size)
    best = np.polyval(np.polyfit(t, y, order - 1), t) / 1.1
    dual = 1.1 * best - y
    for _ in range(order):
        dual = -dual.cumsum()[:-1]
    assert dual.min() >= -1e-6 * dual.max()
    return y, np.sum((best - y) ** 2) / 2 + 0.05 * best @ best


def differences(size, order):
    K = sp.eye_array(size, format="csr")
    for _ in range(order):
        K = K[1:] - K[:-1]
    return K


@pytest.mark.parametrize("K", [Difference, differences])
@pytest.mark.parametrize(
    ("size", "order", "noise"), [(20000, 2, 0), (5000, 2, 0.01), (1000, 3, 0), (500, 4, 0)]
)
def test_a_tiny_violation_does_not_buy_a_low_objective(K, size, order, noise):
    y, best = bent_the_wrong_way(size, order, noise)
    result = hd.solve(None, y, hd.Box(0) @ K(size, order) + hd.SquaredL2(0.1))
    assert result.converged
    assert np.sum((result.x - y) ** 2) / 2 + 0.05 * result.x @ result.x == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("K", [Difference, differences])
def test_a_violation_that_hides_in_rounding_is_not_taken_for_none(K):
    """The fourth differences of y are 2e-15, so the unconstrained fit meets the constraint to rounding."""
    y, best = bent_the_wrong_way(20000, 4, 0)
    with warnings.catch_warnings(action="ignore", category=hd.ConvergenceWarning):
        result = hd.solve(None, y, hd.Box(0) @ K(20000, 4) + hd.SquaredL2(0.1), max_iter=12, max_time=3)
    assert not result.converged or result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("size", [3000, 50000])
def test_a_monotone_fit_to_a_smooth_curve(size):
    t = np.linspace(0, 1, size)
    y = np.sin(6 * t) + t
    result = hd.solve(None, y, hd.Box(0) @ Difference(size))
    assert result.converged and np.diff(result.x).min() > -1e-11
    assert np.sum((result.x - y) ** 2) == pytest.approx(np.sum((isotonic_regression(y).x - y) ** 2), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_optimal_transport(seed):
    rng, ones, identity = np.random.default_rng(seed), np.ones((1, 50)), sp.eye_array(50)
    cost = np.sum((rng.random((50, 1, 2)) - rng.random((50, 2))) ** 2, axis=-1).ravel()
    margins, masses = (
        sp.vstack([sp.kron(identity, ones), sp.kron(ones, identity)]),
        rng.dirichlet(ones[0], 2).ravel(),
    )
    best = linprog(cost, A_eq=margins, b_eq=masses).fun
    as_loss = hd.solve(margins, masses, hd.L1(1, cost) + hd.Box(0), loss=hd.Within(0))
    as_programme = hd.minimize(hd.Linear(cost) + hd.Box(0) + hd.Box(masses, masses) @ margins)
    for result in (as_loss, as_programme):
        assert result.converged and result.x.min() >= 0 and cost @ result.x == pytest.approx(best, rel=1e-4)
        assert_allclose(margins @ result.x, masses, atol=1e-9)


@pytest.mark.parametrize("wild", [1e5, -1e8, 1e13, 1e30])
@pytest.mark.parametrize("place", [0, 7])
@pytest.mark.parametrize("loss", ["absolute", hd.Quantile(0.8), hd.Huber(0.3)], ids=repr)
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_the_size_of_one_wild_y_changes_nothing(loss, wild, place, store):
    """Once it lies beyond the fit, moving it further adds a constant to the objective."""
    X, y = regression(200, 5)
    far, near = y.copy(), y.copy()
    far[place], near[place] = wild, 20 * np.sign(wild)
    expected = hd.solve(X, near, hd.L1(2), loss=loss, intercept=True, tol=1e-9)
    result = hd.solve(store(X), far, hd.L1(2), loss=loss, intercept=True)
    reached = (hd.Misfit(near - result.intercept, loss) @ X + hd.L1(2))(result.x)
    assert result.converged and reached == pytest.approx(expected.objective, rel=1e-4)


def test_a_median_regression_with_a_code_for_a_missing_value():
    X, y = regression(200, 4, seed=3)
    y += X[:, 0]
    clean = SparseRegression(loss=hd.Quantile(0.5), alpha=0.01).fit(X, y)
    y[7] = 99_999_999
    assert_allclose(
        SparseRegression(loss=hd.Quantile(0.5), alpha=0.01).fit(X, y).coef_, clean.coef_, atol=0.03
    )
    assert np.abs(clean.coef_).max() > 0.3


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_data_that_a_mask_hides_does_not_loosen_the_tolerance(loss):
    rng = np.random.default_rng(0)
    y, known = rng.random((20, 20)), rng.random((20, 20)) < 0.7
    best = hd.solve(Mask(known), y * known, hd.TV(0.3), loss=loss, tol=1e-7).objective
    result = hd.solve(Mask(known), np.where(known, y, 100), hd.TV(0.3), loss=loss)
    reached = (hd.Misfit(y * known, loss) @ Mask(known) + hd.TV(0.3))(result.x)
    assert result.converged and reached == pytest.approx(best, rel=1e-4)
