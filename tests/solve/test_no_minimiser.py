import numpy as np
import pytest
import scipy.sparse as sp

import hessdamp as hd
from hessdamp import estimators


def table(rows=200, columns=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns))
    return X, np.where(X[:, 0] + rng.standard_normal(rows) > 0, 1.0, -1.0)


def unbounded(*arguments, **options):
    with pytest.warns(hd.ConvergenceWarning, match="no minimiser.*separable"):
        result = hd.solve(*arguments, **options)
    assert result.status == "unbounded"
    assert not result.converged
    assert result.n_iter < 100
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.float32])
@pytest.mark.parametrize("penalty", [None, hd.L1(1.0, [0, 1, 1, 1, 1, 1]), hd.Box(0)])
def test_separable_classes_end_at_once(penalty, form):
    X, _ = table()
    y = np.sign(X[:, 0] - 0.3).astype(form(X).dtype)
    unbounded(form(X), y, penalty, loss="logistic", intercept=True)


@pytest.mark.parametrize("penalty", [None, hd.L1(1.0, [1, 1, 1, 1, 1, 0])])
def test_a_dummy_with_one_class_has_no_best_coefficient(penalty):
    X, y = table()
    X[:, 5] = (y > 0) & (np.arange(len(y)) < 12)
    unbounded(X, y, penalty, loss="logistic", intercept=True)
    unbounded(X, (y < 0) * 3.0, penalty, loss="poisson", intercept=True)


def test_a_bound_or_a_penalty_in_the_way_gives_a_minimiser():
    X, _ = table()
    y = np.sign(X[:, 0])
    for penalty in (hd.Box(upper=0), hd.Box(-5, 5), hd.SquaredL2(1e-3), hd.L1(1e-3)):
        assert hd.solve(X, y, penalty, loss="logistic").converged


def test_one_row_on_the_wrong_side_gives_a_minimiser_unless_it_has_no_weight():
    x = np.linspace(-1, 1, 100)[:, None]
    y = np.sign(x[:, 0])
    y[48] = 1
    assert hd.solve(x, y, loss="logistic", intercept=True).converged
    unbounded(x, y, loss="logistic", intercept=True, sample_weight=np.arange(100) != 48)


def test_paths_and_estimators_say_why():
    X, _ = table()
    y, weights = np.sign(X[:, 0]), [0, 1, 1, 1, 1, 1]
    with pytest.warns(hd.ConvergenceWarning, match="separable"):
        assert not hd.path(X, y, hd.L1(1.0, weights), lams=[3, 2, 1], loss="logistic").converged.any()
    with pytest.warns(hd.ConvergenceWarning, match="separable"):
        assert not estimators.SparseLogisticRegression(weights=weights).fit(X, y).converged_
