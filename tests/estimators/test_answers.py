"""Each estimator minimises the objective that it documents."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import optimum, regression
from sklearn import linear_model

import hessdamp as hd
from hessdamp import estimators as est

X = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
Y = np.array([13.5, 12.5, 7.5, 6.5])


@pytest.mark.parametrize(
    ("model", "features", "scale", "coef"),
    [
        (est.Lasso(), X, 1, [2, 0]),
        (est.Lasso(1e6), X, 1e6, [2, 0]),
        (est.Lasso(0), X, 1, [3, 0.5]),
        (est.Lasso(), np.c_[X, np.zeros(4), np.full(4, 7)], 1, [2, 0, 0, 0]),
        (est.Lasso(), X.astype(np.int8), 1, [2, 0]),
        (est.Lasso(weights=[1, 0]), X, 1, [2, 0.5]),
        (est.Lasso(weights=[np.inf, 0]), X, 1, [0, 0.5]),
        (est.Lasso(0.1, positive=True), X * [-1, 1], 1, [0, 0.4]),
        (est.GroupLasso(groups=[0, 0]), X, 1, [2.0136, 0.3356]),
        (est.GroupLasso(groups=2), X, 1, [2.0136, 0.3356]),
    ],
    ids=[
        "plain",
        "units",
        "least-squares",
        "degenerate",
        "integers",
        "free",
        "excluded",
        "positive",
        "group",
        "group-size",
    ],
)
def test_closed_forms(model, features, scale, coef):
    model.set_params(tol=1e-12).fit(features, scale * Y)
    assert model.converged_
    np.testing.assert_allclose(model.coef_ / scale, coef, atol=2e-5)
    np.testing.assert_array_equal(model.coef_ == 0, np.equal(coef, 0))
    assert model.intercept_ / scale == pytest.approx(10)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_sparse_formats(layout, index):
    rows, cols = np.nonzero(X + 1)
    matrix = sp.coo_array(((X + 1)[rows, cols], (rows.astype(index), cols.astype(index))), (4, 2))
    model = est.Lasso(tol=1e-12).fit(matrix.asformat(layout), Y)
    np.testing.assert_allclose([*model.coef_, model.intercept_], [2, 0, 8], atol=1e-5)


def test_logistic_closed_form():
    model = est.SparseLogisticRegression(0.25, fit_intercept=False, tol=1e-12)
    assert model.alpha_max([[1], [-1]], [1, 0]) == pytest.approx(0.5)
    assert not hasattr(model, "classes_")
    assert model.fit([[1], [-1]], [1, 0]).coef_[0, 0] == pytest.approx(np.log(3), rel=1e-5)
    np.testing.assert_allclose(model.predict_proba([[1]]), [[0.25, 0.75]], rtol=1e-5)


ALPHA = 0.05
LABELS, WEIGHTS = np.arange(12) % 4, np.linspace(0, 2, 12)
# Each model beside the penalty that it documents, for a mean loss.
MODELS = {
    "lasso": (est.Lasso(weights=WEIGHTS), [hd.L1(ALPHA, WEIGHTS)]),
    "positive": (est.Lasso(positive=True), [hd.L1(ALPHA), hd.Box(0)]),
    "elastic": (
        est.ElasticNet(l1_ratio=0.3, weights=WEIGHTS),
        [hd.L1(0.3 * ALPHA, WEIGHTS), hd.SquaredL2(0.7 * ALPHA)],
    ),
    "group": (est.GroupLasso(groups=LABELS, weights=[1, 2, 0, 3]), [hd.GroupL1(ALPHA, LABELS, [1, 2, 0, 3])]),
    "sparse-group": (
        est.GroupLasso(groups=LABELS, l1_ratio=0.4, positive=True),
        [hd.GroupL1(0.6 * ALPHA, LABELS), hd.L1(0.4 * ALPHA), hd.Box(0)],
    ),
    "ungrouped": (
        est.GroupLasso(weights=WEIGHTS, l1_ratio=0.4),
        [hd.GroupL1(0.6 * ALPHA, np.arange(12), WEIGHTS), hd.L1(0.4 * ALPHA)],
    ),
    "fused": (est.FusedLasso(l1_ratio=0.2), [hd.TV(0.8 * ALPHA), hd.L1(0.2 * ALPHA)]),
    "tasks": (est.MultiTaskLasso(), [hd.GroupL1(ALPHA, np.arange(12).repeat(3))]),
    "logistic": (
        est.SparseLogisticRegression(l1_ratio=0.9),
        [hd.L1(0.9 * ALPHA), hd.SquaredL2(0.1 * ALPHA)],
    ),
}


def data_for(name):
    A, y = regression(30, 12, sides=3 if name == "tasks" else None)
    return A + 1, np.sign(y) if name == "logistic" else y, np.random.default_rng(1).integers(0, 4, 30)


@pytest.mark.parametrize("name", MODELS)
def test_gap_bounds_the_error_by_clarabel(name):
    (model, parts), (A, y, weights) = MODELS[name], data_for(name)
    loss, share = "logistic" if name == "logistic" else "squared", weights / weights.sum()
    best = optimum(A, y, *parts, loss=loss, sample_weight=share, intercept=True)
    model.set_params(alpha=ALPHA).fit(A, y, sample_weight=weights)
    scores, y = A @ model.coef_.reshape(-1, 12).T + model.intercept_, y.reshape(30, -1)
    losses = np.logaddexp(0, -y * scores) if loss == "logistic" else (y - scores) ** 2 / 2
    objective = (share @ losses).sum() + sum(part(model.coef_.T.ravel()) for part in parts)
    assert -1e-8 <= objective - best <= model.dual_gap_ + 1e-8
    assert model.dual_gap_ <= 1.001e-6 * objective


@pytest.mark.parametrize("name", MODELS)
def test_alpha_max_is_where_the_first_coefficient_enters(name):
    model, (A, y, weights) = MODELS[name][0], data_for(name)
    free = {"lasso": [0], "elastic": [0], "group": [2, 6, 10]}.get(name, [])
    top = model.alpha_max(A, y, weights)
    model = type(model)(**model.get_params() | {"tol": 1e-11})
    for factor in (1.01, 0.99):
        coef = model.set_params(alpha=factor * top).fit(A, y, weights).coef_
        assert np.delete(coef, free, axis=-1).any() == (factor < 1)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0.02, 2), st.floats(0.1, 1), st.booleans(), st.booleans())
def test_elastic_net_equals_scikit_learns(seed, alpha, l1_ratio, positive, fit_intercept):
    A, y = regression(20, 8, seed, sides=2)
    arguments = {"l1_ratio": l1_ratio, "positive": positive, "fit_intercept": fit_intercept, "tol": 1e-11}
    arguments |= {"precompute": False, "copy_X": True, "selection": "random", "random_state": 0}
    ours, theirs = (
        kind.ElasticNet(alpha, max_iter=9999, **arguments).fit(A, y) for kind in (est, linear_model)
    )
    np.testing.assert_allclose(ours.predict(A), theirs.predict(A), atol=1e-4)
    np.testing.assert_allclose(ours.sparse_coef_.toarray(), theirs.coef_, atol=1e-4)
    assert len(ours.n_iter_) == len(ours.dual_gap_) == 2


def test_several_classes_are_each_fitted_against_the_rest():
    A, y = regression(60, 5)
    labels = np.array(["low", "mid", "top"])[np.digitize(y, np.quantile(y, [0.3, 0.7]))]
    model = est.SparseLogisticRegression(0.02, fit_intercept=False, tol=1e-10).fit(A, labels)
    for label, coef in zip(model.classes_, model.coef_, strict=True):
        signs = np.where(labels == label, 1, -1)
        objective = np.logaddexp(0, -signs * (A @ coef)).sum() + 1.2 * np.abs(coef).sum()
        assert objective == pytest.approx(optimum(A, signs, hd.L1(1.2), loss="logistic"))
    np.testing.assert_allclose(model.predict_proba(1e4 * A).sum(axis=1), 1)
