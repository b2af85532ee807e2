"""What users meet of sums that need splitting: statuses, paths, estimators, types and their own parts."""

import array_api_strict as xp
import dask.array as da
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression
from sklearn.linear_model import QuantileRegressor

import hessdamp as hd
from hessdamp.estimators import GroupLasso, SparseRegression, SparseRegressionCV
from hessdamp.operators import Difference

A, Y = regression(40, 8)


@given(st.integers(0, 10**6), st.integers(2, 60), st.integers(-8, 8))
def test_monotone_regression_is_scipys(seed, size, decades):
    y = np.random.default_rng(seed).standard_normal(size) * 10.0**decades
    x = hd.solve(None, y, hd.Box(0) @ Difference(size), tol=1e-10).x
    assert_allclose(x, scipy.optimize.isotonic_regression(y).x, atol=1e-4 * 10.0**decades)


@given(st.integers(0, 10**6), st.floats(0.05, 0.95))
def test_a_constant_under_the_quantile_loss_is_the_quantile(seed, q):
    y = np.random.default_rng(seed).standard_normal(31)
    result = hd.solve(np.ones((31, 1)), y, loss=hd.Quantile(q))
    residual = y - np.quantile(y, q, method="inverted_cdf")
    best = np.maximum(q * residual, (q - 1) * residual).sum()
    assert result.converged and -1e-12 <= result.objective - best <= result.gap


@pytest.mark.parametrize(
    ("penalty", "loss"),
    [
        (hd.L1(1), hd.Within(0.01)),
        (hd.Box(1) + hd.Ball(1), "squared"),
        (hd.Simplex() + hd.Box(upper=0.1), "absolute"),
        (hd.Box(1) @ Difference(8) + hd.Box(0, 1), "squared"),
    ],
    ids=repr,
)
def test_constraints_that_contradict(penalty, loss):
    with pytest.warns(hd.ConvergenceWarning, match="contradict"):
        result = hd.solve(A, Y, penalty, loss=loss)
    assert result.status == "infeasible" and result.violation > 0 and result.n_iter < 50


def test_separable_classes_along_what_the_penalty_ignores():
    with pytest.warns(hd.ConvergenceWarning, match="no minimiser"):
        result = hd.solve(A, np.sign(A @ np.arange(8)), hd.L1(1) @ Difference(8, 2), loss="logistic")
    assert result.status == "unbounded" and result.n_iter < 50


def test_the_threshold_of_a_trend_is_its_closed_form():
    K = np.diff(np.eye(40), 2, axis=0)
    found = hd.lambda_max(None, Y, hd.L1(7) @ Difference(40, 2))
    assert found == pytest.approx(np.abs(np.linalg.solve(K @ K.T, K @ Y)).max(), rel=1e-3)


@pytest.mark.parametrize("scale", [1e-7, 1, 1e7])
@pytest.mark.parametrize(
    ("penalty", "loss"),
    [
        (hd.L1(1), "absolute"),
        (hd.L1(1) + hd.Box(0), hd.Quantile(0.8)),
        (hd.L1(1), "norm"),
        (hd.L2(1), "hinge"),
        (hd.GroupL1(1, [[0, 1, 2, 3, 4], [3, 4, 5, 6, 7]]), "squared"),
        (hd.L1(1) + hd.L1(2) @ Difference(8, 2), "squared"),
    ],
    ids=repr,
)
def test_a_path_starts_where_the_answer_leaves_zero(penalty, loss, scale):
    y = np.sign(Y) if loss == "hinge" else Y
    path = hd.path(scale * A, y, penalty, loss=loss, intercept=True, n_lams=2, ratio=0.93, tol=1e-8)
    assert path.converged.all()
    trivial = hd.solve(0 * A, y, loss=loss, intercept=True, tol=1e-9).objective
    assert path.objective[0] == pytest.approx(trivial, rel=1e-6) and path.objective[1] < trivial * (1 - 1e-6)


def test_problems_without_a_threshold_say_so():
    with pytest.raises(ValueError, match="weight changes nothing"):
        hd.path(A, Y, hd.L1(1), loss=hd.Within(9))
    with pytest.raises(ValueError, match="no weight"):
        hd.lambda_max(A, Y, hd.L2(1) + hd.Simplex())
    assert hd.lambda_max(None, np.arange(9.0), hd.L1(1) @ Difference(9, 2)) < 1e-12


def test_quantile_regression_is_scikit_learns():
    ours = SparseRegression(loss=hd.Quantile(0.8), alpha=0.05, tol=1e-10).fit(A, Y)
    theirs = QuantileRegressor(quantile=0.8, alpha=0.05).fit(A, Y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_array_equal(ours.coef_ == 0, np.abs(theirs.coef_) < 1e-12)
    assert_allclose(ours.predict(A), theirs.predict(A), atol=1e-6)


@pytest.mark.parametrize("loss", ["absolute", "norm", hd.Quantile(0.5), hd.Counts(0.5)], ids=repr)
def test_cross_validation_finds_the_signal(loss):
    rng = np.random.default_rng(0)
    X = rng.random((120, 6))
    model = SparseRegressionCV(loss=loss, alphas=6, cv=3).fit(X, rng.poisson(3 + 40 * X[:, 2]))
    assert model.converged_ and model.coef_[2] == pytest.approx(40, rel=0.2)
    assert np.abs(np.delete(model.coef_, 2)).max() < 4


def test_an_estimator_with_groups_that_overlap():
    groups = [[0, 1, 2, 3, 4], [3, 4, 5, 6, 7]]
    model = GroupLasso(alpha=0.2, groups=groups, tol=1e-10).fit(A, Y)
    assert_allclose(
        model.coef_, hd.solve(A, Y, hd.GroupL1(8, groups), intercept=True, tol=1e-10).x, atol=1e-4
    )


def test_types_and_libraries_are_kept():
    g = hd.L1(1) @ Difference(8, 2)
    best = hd.solve(A, Y, g, loss="absolute", tol=1e-9)
    for convert in (np.float32, xp.asarray):
        result = hd.solve(convert(A), convert(Y), g, loss="absolute")
        assert type(result.x) is type(convert(Y)) and result.x.dtype == convert(Y).dtype
        assert result.converged and result.objective == pytest.approx(best.objective, rel=1e-4)


def test_dask_arrays():
    g, blocks = hd.L1(3) @ Difference(8, 2), da.from_array(A, (10, -1))
    for loss in ("squared", "absolute"):
        found, best = (hd.solve(stored, Y, g, loss=loss, intercept=True) for stored in (blocks, A))
        assert found.converged and found.objective == pytest.approx(best.objective, rel=1e-4)


class Absolute:
    def __call__(self, x):
        return np.abs(x).sum()

    def prox(self, v, step):
        return v - v.clip(-step, step)


class Squares:
    def value(self, prediction, y):
        return (prediction - y) ** 2 / 2

    def gradient(self, prediction, y):
        return prediction - y


def test_parts_of_the_users_own():
    K = Difference(8, 2)
    best = hd.solve(A, Y, hd.L1(1) @ K, tol=1e-9).objective
    for result in (hd.solve(A, Y, (hd.L1(0) + Absolute()) @ K), hd.solve(A, Y, hd.L1(1) @ K, loss=Squares())):
        assert result.converged and result.gap is None and result.objective == pytest.approx(best, rel=1e-4)


def test_a_penalty_that_falls_for_ever_never_converges():
    class Falling:
        def __call__(self, x):
            return -1e3 * x.sum()

        def prox(self, v, step):
            return v + 1e3 * step

    with pytest.warns(hd.ConvergenceWarning):
        assert not hd.solve(A, Y, Falling(), loss="absolute", max_iter=100).converged


def test_values_and_proximal_points():
    ramp = np.add.outer(np.arange(5.0), 2 * np.arange(6.0))
    assert hd.TGV(1)(ramp) < 1e-8 < hd.TGV(1)(ramp**2)
    assert (hd.L1(2) @ Difference(4, 2))([0, 0, 1, 0]) == 6
    assert_allclose(hd.Simplex().prox([0.8, 0.6, -1]), [0.6, 0.4, 0])
    assert_allclose(hd.Ball(1, 1).prox([2.0, -1.5, 0.1]), [0.75, -0.25, 0])
    assert_allclose((hd.Box(0) @ Difference(3)).prox([0.0, 3, 1]), [0, 2, 2], atol=1e-4)


def test_a_count_that_no_x_can_explain_is_named():
    blind = np.abs(A) * (np.arange(40) != 3)[:, None]
    with pytest.raises(ValueError, match="row is zero"):
        hd.solve(blind, np.ones(40), hd.Box(0), loss=hd.Counts())
    assert hd.solve(blind, np.ones(40), hd.Box(0), loss=hd.Counts(0.1)).converged
