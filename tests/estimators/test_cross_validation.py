import numpy as np
import pytest
import scipy.sparse as sp
from oracle import regression
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV

import hessdamp as hd
from hessdamp import estimators as est

A, Y = regression(45, 10)
Y = Y + np.random.default_rng(5).standard_normal(45)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("LassoCV", {"alphas": 8, "eps": 0.01, "precompute": "auto", "verbose": False}),
        ("LassoCV", {"alphas": [0.1, 1, 0.01], "positive": True, "fit_intercept": False}),
        ("ElasticNetCV", {"alphas": 5, "l1_ratio": [0.2, 0.9]}),
        ("ElasticNetCV", {"alphas": [0.3, 0.03], "l1_ratio": [0.2, 0.9]}),
    ],
    ids=["grid", "given", "ratios", "ratios-given"],
)
def test_equals_scikit_learn(name, arguments):
    weights, older = np.linspace(0.5, 2, 45), {}
    if linear_model.LassoCV().alphas is None and isinstance(arguments["alphas"], int):  # Before 1.7.
        older = {"alphas": None, "n_alphas": arguments["alphas"]}
    ours, theirs = (
        getattr(kind, name)(cv=3, tol=1e-11, max_iter=9999, **arguments | older).fit(A, Y, weights)
        for kind in (est, linear_model)
    )
    for attribute in ("alphas_", "mse_path_", "alpha_", "coef_", "intercept_"):
        assert np.shape(getattr(ours, attribute)) == np.shape(getattr(theirs, attribute))
        np.testing.assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), 1e-4, 1e-5)
    assert ours.l1_ratio_ == getattr(theirs, "l1_ratio_", 1)


@pytest.mark.parametrize(
    ("name", "arguments", "y", "scoring", "losses"),
    [
        ("GroupLasso", {"groups": 2, "l1_ratio": 0.3}, Y, "neg_mean_squared_error", "mse_path_"),
        ("SparseLogisticRegression", {}, np.where(Y > 0, "yes", "no"), "neg_log_loss", "loss_path_"),
    ],
    ids=["group", "logistic"],
)
def test_equals_a_grid_search(name, arguments, y, scoring, losses):
    model = getattr(est, name + "CV")(n_alphas=4, eps=0.02, cv=3, tol=1e-10, **arguments).fit(A, y)
    single = getattr(est, name)(tol=1e-10, **arguments)
    search = GridSearchCV(single, {"alpha": model.alphas_}, scoring=scoring, cv=3).fit(A, y)
    assert len(model.alphas_) == 4
    assert model.alpha_ == search.best_params_["alpha"]
    np.testing.assert_allclose(getattr(model, losses).mean(1), -search.cv_results_["mean_test_score"], 1e-4)
    np.testing.assert_allclose(model.coef_, search.best_estimator_.coef_, atol=1e-4)


def test_two_workers_give_the_serial_result():
    serial, parallel = (est.LassoCV(alphas=6, n_jobs=n).fit(sp.coo_array(A), Y) for n in (1, 2))
    np.testing.assert_array_equal(serial.mse_path_, parallel.mse_path_)
    np.testing.assert_array_equal(serial.coef_, parallel.coef_)


def test_all_folds_share_one_warning():
    with pytest.warns(hd.ConvergenceWarning, match=r"\d+ of 7 fits") as caught:
        est.GroupLassoCV(groups=2, l1_ratio=0.5, alphas=3, cv=2, max_iter=1, tol=1e-14, n_jobs=2).fit(A, Y)
    assert len(caught) == 1


def test_constant_target():
    model = est.LassoCV(alphas=3).fit(A, np.full(45, 0.1))
    np.testing.assert_allclose(model.predict(A), 0.1)


def test_a_class_that_a_training_fold_lacks():
    labels = np.r_[2, Y[1:] > 0]
    with pytest.warns(UserWarning, match="least populated"):
        model = est.SparseLogisticRegressionCV(alphas=3, eps=0.1, cv=2).fit(A, labels)
    assert model.coef_.shape == (3, 10)
    assert model.score(A, labels) > 0.7
