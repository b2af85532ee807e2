"""Dual coordinate descent, against Clarabel and liblinear."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import assert_solved, optimum
from sklearn.svm import LinearSVC

import hessdamp as hd


def documents(seed=0):
    """With an empty row, and two equal rows whose labels differ."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((40, 90)) * (rng.random((40, 90)) < 0.15)
    A[0], A[1] = 0, A[2]
    y = A @ rng.standard_normal(90) + 0.5
    y[1] = -y[2]
    return A, y


@pytest.mark.parametrize("store", [sp.csr_array, sp.csc_array, np.asarray])
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("loss", ["hinge", "absolute", hd.Quantile(0.8)], ids=str)
def test_against_clarabel(loss, full, store):
    A, y = documents()
    y = np.where(y > 0, 1.0, -1.0) if loss == "hinge" else y
    options = {"loss": loss} | ({"intercept": True, "sample_weight": np.arange(40) % 3} if full else {})
    result = hd.solve(store(A), y, hd.SquaredL2(2.0), tol=1e-7, **options)
    assert result.solver == "dual coordinates" or store is np.asarray
    assert_solved(result, optimum(A, y, hd.SquaredL2(2.0), **options), 1e-7)


def test_against_liblinear():
    A, y = documents()
    peer = LinearSVC(C=0.5, loss="hinge", fit_intercept=False, tol=1e-10, max_iter=10**6).fit(A, y > 0)
    ridge = hd.SquaredL2(2.0)
    result = hd.solve(sp.csr_array(A), y > 0, ridge, loss="hinge", tol=1e-12)
    assert_allclose(result.x, peer.coef_[0], atol=1e-5)
    assert_allclose(result.dual(ridge), 2 * result.x, atol=1e-5)


@given(st.integers(0, 10**6), st.floats(-3, 2), st.booleans())
def test_the_gap_is_true_wherever_a_run_stops(seed, exponent, intercept):
    A, y = documents(seed)
    penalty = hd.SquaredL2(10**exponent)
    result = hd.solve(
        sp.csr_array(A), y, penalty, loss="absolute", intercept=intercept, tol=1e-7, history=True
    )
    objective = np.abs(A @ result.x + result.intercept - y).sum() + penalty(result.x)
    assert result.converged and result.objective == pytest.approx(objective, rel=1e-10)
    assert (result.history.objective - result.history.gap <= objective * (1 + 1e-12)).all()
