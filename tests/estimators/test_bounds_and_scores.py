"""`bounds`, scores with an offset, and `standardize` on awkward matrices."""

import warnings

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from versions import ROUTES_TO_PIPELINES

from hessdamp import estimators as est

rng, N = np.random.default_rng(0), 120
UNITS = np.array([1, 30, 0.1, 3])
X = rng.normal(size=(N, 4)) * UNITS
Y = X @ (np.array([1, -1, 0.5, 0]) / UNITS) + 0.3 * rng.normal(size=N)
OFFSET = -0.7 * X[:, 0]
COUNTS = rng.poisson(np.exp(1 + OFFSET + 0.7 * X[:, 0]))
NORMS = {
    est.Lasso: cp.norm1,
    est.ElasticNet: lambda w: cp.norm1(w) / 2 + cp.sum_squares(w) / 4,
    est.FusedLasso: lambda w: (cp.norm1(w) + cp.tv(w)) / 2,
    est.GroupLasso: lambda w: cp.norm(w[:2]) + cp.norm(w[2:]),
}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from(list(NORMS)), st.booleans(), st.integers(0, 999))
def test_bounds_are_in_the_users_units(kind, standardize, seed):
    lower, upper = np.sort(np.random.default_rng(seed).normal(0, 0.6, (2, 4)), axis=0) / UNITS
    model = kind(0.05, bounds=(lower, upper), standardize=standardize, tol=1e-9)
    model.set_params(**{"groups": 2} if kind is est.GroupLasso else {}).fit(X, Y)
    w, b = cp.Variable(4), cp.Variable()
    penalty = NORMS[kind](cp.multiply(X.std(axis=0), w) if standardize else w)
    objective = cp.sum_squares(Y - X @ w - b) / (2 * N) + 0.05 * penalty
    cp.Problem(cp.Minimize(objective), [w >= lower, w <= upper]).solve(cp.CLARABEL)
    np.testing.assert_allclose(model.coef_ * UNITS, w.value * UNITS, atol=1e-3)
    assert (lower <= model.coef_).all() and (model.coef_ <= upper).all()


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (est.Slope(0.01), Y),
        (est.SparseRegression(0.01, loss="poisson"), np.exp(Y)),
        (est.SparseLogisticRegression(), Y > 0),
        (est.SparseLogisticRegression(multinomial=True), Y > 0),
        (est.SparseLogisticRegression(multinomial=True), np.digitize(Y, [-1, 1])),
        (est.SparseCox(), np.exp(-Y)),
        (est.LassoCV(alphas=5, cv=2, relax=True), Y),
        (est.ElasticNetCV(alphas=5, cv=2, weights=[0, 1, 1, 1]), Y),
        (est.SparseLogisticRegressionCV(alphas=5, cv=2), Y > 0),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_kind_of_model_meets_its_bounds(model, y):
    coef = model.set_params(bounds=(-0.01, [0.2, None, 0.3, None]), standardize=True).fit(X, y).coef_
    assert coef.min() >= -0.01 and coef[..., 0].max() == pytest.approx(0.2) and coef[..., 2].max() <= 0.3


def test_bounds_stay_on_the_working_sets(monkeypatch):
    monkeypatch.setattr("hessdamp._solvers.continuation.drive", None)  # A compiled path does not call it.
    assert est.LassoCV(alphas=8, bounds=(-0.3, 0.3), standardize=True).fit(X, Y).coef_.max() == 0.3


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        (1.0, "must be a pair"),
        ([(0, 1)] * 4, "must be a pair"),
        ((np.nan, 1), "lower bounds must be real"),
        (([0, 0], 1), "X has 4 features"),
        ((0, [1, -1, 1, 1]), "no value for 'x1'"),
        ({"x2": (None, -1)}, "no value for 'x2'"),
    ],
)
def test_wrong_bounds(bounds, words):
    with pytest.raises(ValueError, match=words):
        est.Lasso(bounds=bounds, positive=True).fit(X, Y)


def test_a_score_takes_the_offset():
    model = est.SparseRegression(0.01, loss="poisson").fit(X, COUNTS, offset=OFFSET)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rates = model.predict(X)
        assert model.score(X, COUNTS, offset=OFFSET) == pytest.approx(
            r2_score(COUNTS, rates * np.exp(OFFSET))
        )
        assert model.score(X, COUNTS, offset=0) == r2_score(COUNTS, rates)


@pytest.mark.parametrize(
    ("model", "y"),
    [(est.Lasso(), Y), (est.SparseLogisticRegression(9), Y > 0), (est.SparseCox(9), np.exp(-Y))],
    ids=lambda value: type(value).__name__,
)
def test_a_score_that_lacks_its_offset_says_so(model, y):
    model.fit(X, y, offset=Y)
    assert model.score(X, y, None, offset=Y) > 0.9
    with pytest.warns(UserWarning, match="scored without"):
        model.score(X, y)


@pytest.mark.parametrize(
    "scoring", [None, "neg_mean_poisson_deviance", lambda model, X, y: model.predict(X)[0]]
)
def test_a_search_that_drops_the_offset_is_heard(scoring):
    search = GridSearchCV(est.SparseRegression(loss="poisson"), {"alpha": [0.01]}, cv=2, scoring=scoring)
    with pytest.warns(UserWarning, match="scored without"):
        search.fit(X, COUNTS, offset=OFFSET)


@pytest.mark.filterwarnings("error")
@pytest.mark.skipif(not ROUTES_TO_PIPELINES, reason="scikit-learn is too old to route to a pipeline")
def test_routing_hands_the_offset_over_unasked():
    model, grid = (
        make_pipeline(est.SparseRegression(loss="poisson")),
        {"sparseregression__alpha": [100, 0.01]},
    )
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(model, grid, cv=2).fit(X, np.exp(OFFSET + X[:, 0]), offset=OFFSET)
    assert search.best_score_ > 0.99


def test_a_zero_exposure_is_minus_infinity():
    with pytest.raises(ValueError, match=r"offset\[0\] is -inf"):
        est.SparseRegression(loss="poisson").fit(X, COUNTS, offset=np.r_[-np.inf, OFFSET[1:]])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, da.from_array])
def test_standardize_keeps_a_single_column_that_varies_little(form):
    single = np.column_stack([51.5 + 4e-5 * X[:, 0], X[:, 1:], np.full(N, 0.1)]).astype(np.float32)
    wide = single[:, :4].astype(float)
    expected = est.Lasso(0.05, tol=1e-10).fit(wide / wide.std(axis=0), Y).coef_
    model = est.Lasso(0.05, standardize=True).fit(form(single), Y)
    np.testing.assert_allclose(model.coef_[:4] * wide.std(axis=0), expected, atol=2e-3)
    assert model.coef_[4] == 0 and model.score(single, Y) > 0.9


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_array])
def test_standardize_on_blocks(kind):
    A, weights = np.column_stack([X * (X > -0.1), np.full(N, 7.1)]), np.arange(N) // 50
    model = est.Lasso(0.05, standardize=True, tol=1e-12)
    found = model.fit(da.from_array(A, chunks=(50, 5)).map_blocks(kind), Y, weights).coef_
    np.testing.assert_allclose(found, model.fit(A, Y, weights).coef_, atol=1e-5)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.csc_matrix])
def test_a_long_constant_column_is_not_scaled_by_its_rounding(form):
    A, y = np.column_stack([np.tile(X[:, 0], 300), np.full(300 * N, 7.1)]), np.tile(Y + 3, 300)
    model = est.Lasso(0.5, standardize=True, fit_intercept=False, tol=1e-12)
    np.testing.assert_allclose(model.fit(form(A), y).coef_, model.fit(A, y).coef_, atol=1e-6)
