"""The products with sparse columns against SciPy's, and conjugate gradients against Clarabel."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import assert_solved, optimum, regression

import hessdamp as hd
from hessdamp._solvers.working_set import conjugate, model, packed_rows, sparse_columns
from hessdamp._solvers.working_set.shrinkage import Local


@given(st.integers(0, 10**6), st.integers(1, 23), st.integers(1, 4), st.sampled_from(["float32", "float64"]))
def test_products_for_any_pattern_and_team(seed, rows, threads, dtype):
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((rows, 12)) * (rng.random((rows, 12)) < rng.random((rows, 1)) ** 2)).astype(
        dtype
    )
    chosen = rng.permutation(12)[: 1 + seed % 12]
    C, x = A[:, chosen].astype(float), rng.standard_normal(chosen.size)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_columns, "thread_budget", lambda: threads)
        patch.setattr(sparse_columns, "_PACKED_BESIDE_A_COPY", 0)
        for module in (sparse_columns, packed_rows):
            patch.setattr(module, "ENTRIES_PER_THREAD", 1)
        for store in (sp.csc_array, sp.csr_array):  # Packed, and not.
            columns = sparse_columns.SparseColumns(store(A))
            columns.change(None, chosen)
            for weights in (None, rng.random(rows), rng.random(rows), None):
                image = C @ x if weights is None else weights * (C @ x)
                assert_allclose(columns.normal(weights, x), C.T @ image, atol=1e-12)
                assert_allclose(columns.correlations(image), A.T @ image, atol=1e-12)


@given(st.integers(0, 10**6), st.sampled_from([4, 15, 40]), st.sampled_from([0.0, 0.3]))
def test_conjugate_steps_never_go_uphill_and_end_at_the_optimum(seed, rows, ridge):
    rng = np.random.default_rng(seed)
    A, y = rng.standard_normal((rows, 15)) + rng.standard_normal((rows, 1)), rng.standard_normal(rows)
    A[:, 3] = A[:, 2]
    up, down = np.r_[0.0, np.full(14, 0.4)], np.r_[0.0, np.inf, np.full(13, 0.4)]
    penalty = Local(up, down, np.zeros(1, np.intp), np.zeros(0), ridge)
    x = rng.random(15)
    loop = conjugate.ConjugateLoop(x, A.T @ (A @ x - y) + ridge * x, np.sum(A * A, axis=0) + ridge, penalty)
    values, done = [np.inf], False
    while not done and loop.steps < 5000:
        done = loop.run(lambda v: A.T @ (A @ v), 1, 1e-10, 1.0)
        values.append(np.sum((A @ loop.x - y) ** 2) / 2 + penalty.value(loop.x))
    assert done and (np.diff(values) <= 1e-12).all()
    gradient = A.T @ (A @ loop.x - y) + ridge * loop.x
    assert_allclose(loop.gradient, gradient, atol=1e-9)
    assert (-up - 1e-6 <= gradient).all() and (gradient <= down + 1e-6).all()
    assert_allclose(gradient[loop.x > 0], -up[loop.x > 0], atol=1e-5)
    assert_allclose(gradient[loop.x < 0], down[loop.x < 0], atol=1e-5)


@pytest.mark.parametrize("sides", [None, 2])
def test_the_conjugate_finish_saves_products(sides, monkeypatch):
    A, y = regression(80, 200, sides=sides)
    # Rounding moves the count of a single run by a factor of two, so several are summed.
    penalties, counts = [hd.L1(lam) for lam in (0.03, 0.05, 0.07, 0.1, 0.15)], []
    optima = [optimum(A, y, penalty, shape=(200, 2) if sides else None) for penalty in penalties]
    product = model.Model._product
    monkeypatch.setattr(model, "MAX_GRAM_SIDE", 0)
    monkeypatch.setattr("hessdamp._solvers.choose._FIRST_BUDGET", np.inf)
    monkeypatch.setattr(model.Model, "_product", lambda *a: counts[-1].append(1) or product(*a))
    for rough in (model._ROUGH, 0.0):
        monkeypatch.setattr(model, "_ROUGH", rough)
        counts.append([])
        for penalty, best in zip(penalties, optima, strict=True):
            assert_solved(hd.solve(sp.csc_array(A), y, penalty, tol=1e-9), best)
    assert len(counts[0]) < 0.8 * len(counts[1])
