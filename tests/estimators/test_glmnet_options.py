"""What users of glmnet expect of the estimators."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from families import draw, model
from hypothesis import given
from hypothesis import strategies as st
from oracle import optimum, regression
from scipy.stats import norm
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

import hessdamp as hd
from hessdamp import estimators as es

FOLDS = KFold(3, shuffle=True, random_state=0)


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize(
    "estimator", [es.ElasticNet(0.1), es.GroupLasso(0.1, groups=3), es.LassoCV(alphas=[0.1])]
)
def test_standardize_is_fitting_scaled_columns(estimator, form):
    X, y = draw("squared")
    X, weights = np.column_stack([X * np.geomspace(1e-3, 1e3, 8), np.full(40, 0.1)]), np.arange(40.0) % 4
    scales = np.append(np.sqrt(np.cov(X[:, :8].T, aweights=weights, bias=True).diagonal()), 1)
    fitted = clone(estimator).set_params(standardize=True, tol=1e-12).fit(form(X), y, weights)
    plain = clone(estimator).set_params(tol=1e-12).fit(X / scales, y, weights)
    assert fitted.coef_ * scales == pytest.approx(plain.coef_, abs=1e-6)
    assert fitted.predict(X) == pytest.approx(plain.predict(X / scales), abs=1e-6)


def test_folds_are_standardized_apart_and_scored_as_by_scikit_learn():
    X, y = draw("squared")
    X, alphas = X * np.geomspace(0.1, 10, 8), np.geomspace(1, 0.01, 6)
    search = es.LassoCV(alphas=alphas, cv=FOLDS, standardize=True, scoring="neg_median_absolute_error").fit(
        X, y
    )
    for path, scoring in (
        (-search.mse_path_, "neg_mean_squared_error"),
        (search.score_path_, search.scoring),
    ):
        expected = [
            cross_val_score(es.Lasso(a, standardize=True), X, y, cv=FOLDS, scoring=scoring) for a in alphas
        ]
        assert path == pytest.approx(np.array(expected), rel=1e-5)
    assert search.alpha_ == alphas[search.score_path_.mean(axis=1).argmax()]


def test_the_one_standard_error_rule_and_the_plot():
    X, y = regression(60, 30)
    least, sparse = (es.LassoCV(rule=rule, eps=1e-4).fit(X, y) for rule in ("min", "1se"))
    means, errors = least.mse_path_.mean(axis=1), least.mse_path_.std(axis=1, ddof=1) / 5**0.5
    assert sparse.alpha_ == least.alphas_[means <= means.min() + errors[means.argmin()]].max() > least.alpha_
    assert sparse.coef_ == pytest.approx(es.Lasso(sparse.alpha_).fit(X, y).coef_, abs=1e-6)
    points, _, (bars,) = sparse.plot().containers[0]
    assert points.get_ydata() == pytest.approx(means)
    assert np.ptp(np.array(bars.get_segments())[..., 1], axis=1) == pytest.approx(2 * errors)


def test_the_relaxed_fit_blends_in_least_squares():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 100))
    y = X[:, :3] @ [3, -2, 2] + rng.standard_normal(60)
    relaxed, plain = (es.LassoCV(relax=relax, alphas=20, eps=0.02).fit(X, y) for relax in (True, False))
    lasso = es.Lasso(relaxed.alpha_).fit(X, y).coef_
    refit = np.zeros(100)
    refit[lasso != 0] = LinearRegression().fit(X[:, lasso != 0], y).coef_
    assert relaxed.gamma_ < 1 and relaxed.coef_ == pytest.approx(refit + relaxed.gamma_ * (lasso - refit))
    assert relaxed.mse_path_.mean(axis=1).min() < plain.mse_path_.mean(axis=1).min()


def test_a_relaxed_fit_survives_separable_classes():
    X, _ = regression(40, 10)
    search = es.SparseLogisticRegressionCV(relax=True, alphas=6, cv=2).fit(X, X[:, 0] > 0)
    assert search.converged_ and search.score(X, X[:, 0] > 0) > 0.9


def test_exposure_reaches_the_fit_the_folds_and_the_scorer():
    X, y = draw("poisson")
    offset = np.random.default_rng(0).normal(0, 0.5, 40)
    options = {"loss": "poisson", "tol": 1e-12}
    theirs = sm.GLM(y, sm.add_constant(X), sm.families.Poisson(), offset=offset).fit()
    assert es.SparseRegression(0, **options).fit(X, y, offset=offset).predict(X, offset) == pytest.approx(
        theirs.mu
    )
    search = es.SparseRegressionCV(alphas=[0.1], cv=FOLDS, scoring="neg_mean_poisson_deviance", **options)
    search.fit(X, y, offset=offset)
    train, test = next(FOLDS.split(X))
    rates = (
        es.SparseRegression(0.1, **options).fit(X[train], y[train], offset=offset[train]).predict(X, offset)
    )
    deviance = sm.families.Poisson().deviance(y[test], rates[test]) / len(test)
    assert [2 * search.loss_path_[0, 0], -search.score_path_[0, 0]] == pytest.approx([deviance] * 2)


def test_groups_of_rows_stay_in_one_fold():
    (X, y), groups = regression(40, 5), np.arange(40) % 7
    expected = es.LassoCV(cv=list(GroupKFold(3).split(X, y, groups))).fit(X, y).mse_path_
    for cv in (3, GroupKFold(3)):
        assert es.LassoCV(cv=cv, n_jobs=1).fit(X, y, groups=groups).mse_path_ == pytest.approx(expected)


@pytest.mark.parametrize("class_weight", [None, "balanced", {"a": 3.0}])
def test_the_multinomial_model_is_scikit_learn_s(class_weight):
    X, y = draw("multinomial")
    y = np.array(["c", "a", "b"])[np.where(np.arange(40) < 9, 0, y)]
    mass = 40 + 2 * (y == "a").sum() * isinstance(class_weight, dict)
    ours = es.SparseLogisticRegression(
        1 / mass, l1_ratio=0, multinomial=True, class_weight=class_weight, tol=1e-12
    )
    theirs = LogisticRegression(class_weight=class_weight, tol=1e-12, max_iter=1000).fit(X, y)
    assert ours.fit(X, y).predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-5)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-5)


def test_grouped_classes_enter_together_and_two_classes_are_logistic():
    X, y = draw("multinomial")
    used = es.SparseLogisticRegressionCV(multinomial="grouped", alphas=6, cv=3).fit(X, y).coef_ != 0
    assert (used == used[0]).all() and used.any()
    both = [
        es.SparseLogisticRegression(multinomial=flag, tol=1e-12).fit(X, y > 0, offset=y / 9)
        for flag in (True, False)
    ]
    assert both[0].predict_proba(X) == pytest.approx(both[1].predict_proba(X), abs=1e-6)


def test_a_fold_that_cannot_learn_is_named():
    X, _ = regression(30, 4)
    y = np.array(["rare"] * 2 + ["a", "b"] * 14)
    with pytest.warns(UserWarning, match="fold 1 of 3 has no row of class 'rare'"):
        es.SparseLogisticRegressionCV(cv=KFold(3), alphas=3, scoring="accuracy").fit(X, y)
    with pytest.raises(ValueError, match="fold 1 of 3 has no row of class 'rare'"):
        es.SparseLogisticRegressionCV(cv=KFold(3), multinomial=True).fit(X, y)
    with pytest.raises(ValueError, match="fold 1 of 3 has no event"):
        es.SparseCoxCV(cv=KFold(3)).fit(X, np.column_stack([np.arange(30), y == "rare"]))


def test_cox_has_clarabel_s_optimum_and_the_cross_validated_partial_likelihood():
    X, y = draw(hd.Cox())
    search = es.SparseCoxCV(alphas=[0.05], cv=FOLDS).fit(X, np.rec.fromarrays([y[:, 1] > 0, y[:, 0]]))
    train, test = next(FOLDS.split(X))
    x, _, whole = model(hd.Cox(), X, y, np.ones(40), 0, False)
    w, b, part = model(hd.Cox(), X[train], y[train], np.ones(len(train)), 0, False)
    cp.Problem(cp.Minimize(whole / 40 + 0.05 * cp.norm1(x))).solve(cp.CLARABEL)
    assert search.coef_ == pytest.approx(x.value, abs=1e-3)
    b.value = 0
    x.value = w.value = es.SparseCox(0.05).fit(X[train], y[train]).coef_
    assert search.loss_path_[0, 0] == pytest.approx((whole.value - part.value) / len(test))


@given(st.integers(0, 10**6))
def test_concordance_counts_every_pair(seed):
    X, y = draw(hd.Cox(), seed)
    fitted, weights = es.SparseCox(0.05).fit(X, y), 1 + np.arange(40) % 3
    risks, (time, event) = fitted.predict(X.round()), y.T
    first = event[:, None] * ((time[:, None] < time) | ((time[:, None] == time) & (event == 0)))
    pairs = first * np.outer(weights, weights)
    expected = (pairs * (1 + np.sign(risks[:, None] - risks)) / 2).sum() / pairs.sum()
    assert fitted.score(X.round(), y, weights) == pytest.approx(expected)


@pytest.mark.parametrize("weights", ["bh", "gaussian", "oscar", np.ones(12)])
def test_slope_has_clarabel_s_optimum(weights):
    X, y = regression(200, 12)
    fitted = es.Slope(0.1, weights=weights, q=0.2).fit(X, y)
    penalty = hd.SortedL1(20 * fitted.weights_)
    objective = ((fitted.predict(X) - y) ** 2).sum() / 2 + penalty(fitted.coef_)
    assert objective == pytest.approx(optimum(X, y, penalty, intercept=True))
    assert not fitted.set_params(alpha=1.001 * fitted.alpha_max(X, y)).fit(X, y).coef_.any()


def test_the_sequences_of_slope():
    X, y = regression(200, 12)
    bh, gaussian = (es.Slope(weights=name).fit(X, y).weights_ for name in ("bh", "gaussian"))
    assert bh == pytest.approx(norm.isf(0.1 * np.arange(1, 13) / 24))
    assert gaussian[:2] == pytest.approx([bh[0], bh[1] * (1 + bh[0] ** 2 / 198) ** 0.5])


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (es.LassoCV(rule="best"), {}, "rule"),
        (es.LassoCV(scoring="luck"), {}, "scoring"),
        (es.LassoCV(), {"groups": [1, 2]}, "groups has shape"),
        (es.Lasso(standardize="yes"), {}, "standardize"),
        (es.Lasso(), {"offset": [1, 2]}, "offset"),
        (es.Lasso(), {"offset": np.full(40, np.nan)}, "offset"),
        (es.SparseLogisticRegression(multinomial="yes"), {}, "multinomial"),
        (es.SparseLogisticRegression(class_weight={7: 2}), {}, "class_weight names"),
        (es.SparseLogisticRegression(class_weight={1: -2}), {}, "class_weight"),
        (es.Slope(q=1), {}, "q must"),
        (es.Slope(weights=np.arange(8)), {}, "never rise"),
        (es.SparseCox(ties="exact"), {}, "ties"),
    ],
)
def test_bad_arguments_are_named(estimator, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(*draw("logistic"), **options)
