"""Thread limits, and the promises of the libraries that we plug into."""

import importlib
import os
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import scipy
from sklearn.feature_selection import SelectFromModel
from threadpoolctl import threadpool_limits

import hessdamp as hd
from hessdamp._core import threads
from hessdamp.estimators import Lasso, LassoCV, SparseLogisticRegression

X = np.random.default_rng(0).normal(size=(60, 4))
y = X @ [2, 0.1, -1, 0] + np.random.default_rng(1).normal(3, 0.1, 60)


def test_limits_on_threads(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "2,1")
    importlib.import_module("scs")  # Its BLAS has no threads, which is no limit on ours.
    threads.blas.cache_clear()
    for limit, expected in ((1, 1), (4, 2)):
        with threadpool_limits(limit):
            assert threads.thread_budget() == expected


def test_a_team_goes_on_alone_once_pools_take_no_work(monkeypatch):
    def refuse(*arguments):
        raise RuntimeError("cannot schedule new futures after interpreter shutdown")

    monkeypatch.setattr(ThreadPoolExecutor, "submit", refuse)
    assert threads.Team(3).map(abs, [-1, -2, -3]) == [1, 2, 3]


def test_dask_arrays_of_sparse_blocks_and_of_objects():
    blocks = da.from_array(X, chunks=(20, -1)).map_blocks(scipy.sparse.csr_matrix)
    model, plain = (LassoCV(alphas=5, cv=3).fit(given, y) for given in (blocks, X))
    np.testing.assert_allclose(model.predict(blocks), plain.predict(X), atol=1e-4)
    with pytest.raises(TypeError, match="object"):
        Lasso().fit(da.from_array(X.astype(object), chunks=20), y)


def test_conventions_of_scikit_learn():
    selector = SelectFromModel(SparseLogisticRegression(0.002)).fit(X, y > 3)
    np.testing.assert_array_equal(selector.get_support(), selector.estimator_.coef_[0] != 0)
    assert Lasso().fit(X, y[:, None]).intercept_.shape == (1,)
    np.testing.assert_allclose(LassoCV(alphas=5).fit(X, 0 * y + 0.1).alphas_, [1e-15] * 5)


def test_masks_are_not_ignored_by_the_estimators():
    with pytest.raises(ValueError, match="y has masked"):
        SparseLogisticRegression().fit(X, np.ma.masked_equal(np.arange(60) % 3, 2))
    with pytest.raises(ValueError, match="X has masked"):
        Lasso().fit(X, y).predict(np.ma.masked_less(X, 0))


def test_options_that_scipy_allows():
    found = scipy.optimize.minimize(
        lambda x: (x[0] - 3) ** 2,
        [0.0],
        jac=lambda x: 2 * (x[0] - 3),
        method=hd.IGAHD(),
        options={"maxiter": 1e4},
    )
    assert found.x == pytest.approx([3], abs=1e-3)
