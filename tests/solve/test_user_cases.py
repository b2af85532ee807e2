"""Faults that users report of similar libraries, each with an answer known in closed form."""

import warnings

import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracle import assert_solved, optimum, regression
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd

X = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
Y = np.array([13.5, 12.5, 7.5, 6.5])
S = np.array([0.0, 0, 1, 1])
each_wrap = pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, aslinearoperator])
each_method = pytest.mark.parametrize("method", [None, hd.IGAHD(), hd.FISTA()], ids=["own", "IGAHD", "FISTA"])


@each_wrap
@pytest.mark.parametrize(
    ("A", "penalty", "expected"),
    [
        (X, hd.L1(4), [2, 0]),
        (X, hd.L1(0), [3, 0.5]),
        (X, hd.L1(1e9), [0, 0]),
        (X, hd.GroupL1(4, [0, 0]), [2.0136, 0.3356]),
        (X, hd.L1(4, [1, 0]), [2, 0.5]),
        (X, hd.L1(4, [np.inf, 0]), [0, 0.5]),
        (np.c_[X, np.zeros(4), np.full(4, 7)], hd.L1(4), [2, 0, 0, 0]),
        (0 * X, hd.L1(4), [0, 0]),
    ],
)
def test_small_regression(wrap, A, penalty, expected):
    result = hd.solve(wrap(A), Y, penalty, intercept=True, tol=1e-11)
    assert_allclose(result.x, expected, atol=1e-4)
    assert result.intercept == pytest.approx(10)


@each_method
@pytest.mark.parametrize("A", [None, np.eye(4), aslinearoperator(np.eye(4))], ids=["none", "eye", "operator"])
@pytest.mark.parametrize(
    ("y", "penalty", "expected"),
    [
        (S, hd.TV(0.5), [0.25, 0.25, 0.75, 0.75]),
        (S, hd.TV(2), [0.5] * 4),
        (S, hd.TV(0.5) + hd.L1(0.3), [0, 0, 0.45, 0.45]),
        (np.uint8(255 * S), hd.TV(51), [25.5, 25.5, 229.5, 229.5]),
        (S > 0, hd.L1(0.25), [0, 0, 0.75, 0.75]),
        (0 * S, hd.TV(1), [0] * 4),
    ],
)
def test_small_signal_by_every_route(method, A, y, penalty, expected):
    assert_allclose(hd.solve(A, y, penalty, method=method, tol=1e-12).x, expected, rtol=1e-5, atol=1e-5)


@each_wrap
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_constant_target(wrap, dtype):
    A, y = regression(7, 3, dtype=dtype)[0], np.full(7, 0.7, dtype)
    result = hd.solve(wrap(A), y, hd.TV(1), intercept=True, sample_weight=np.sqrt(np.arange(7)))
    assert_allclose([*result.x, result.intercept], [0, 0, 0, 0.7], atol=1e-6)


def test_float32_columns_that_depend_on_each_other():
    A, y = regression(30, 8)
    A = A[:, :2] @ A[:2]
    assert_solved(hd.solve(np.float32(A), np.float32(y)), optimum(A, y), tol=1e-4, slack=1e-5)


def test_float32_does_not_give_up_while_momentum_carries_it():
    A, y = np.float32([[30, 0.01, 0.02, 1, -2, 0.5]]), np.float32([2])
    penalty = hd.Nuclear(0.003)
    result = hd.solve(A, y, penalty, shape=(2, 3), x0=np.ones(6))
    assert_solved(result, optimum(A, y, penalty, shape=(2, 3)), tol=1e-4, slack=1e-6)


@each_wrap
def test_logistic_weight(wrap):
    A, labels = wrap(np.array([[1.0], [-1]])), [1, 0]
    assert hd.solve(A, labels, hd.L1(0.5), loss="logistic", tol=1e-12).x == pytest.approx(np.log(3), abs=1e-5)
    assert hd.lambda_max(A, labels, hd.L1(1), loss="logistic") == pytest.approx(1)


@each_method
def test_a_norm_that_is_easy_to_underestimate(method):
    diagonal = np.r_[np.ones(99_999), 1.25]
    A = aslinearoperator(sp.diags_array(diagonal))
    result = hd.solve(A, np.ones(diagonal.size), hd.L1(0.1), method=method, tol=1e-11)
    assert_allclose(result.x[[0, -1]], [0.9, 0.736], atol=1e-3)


@each_method
@each_wrap
@pytest.mark.parametrize("lipschitz", [None, 1, 1e-12])
def test_a_step_that_is_too_long(method, wrap, lipschitz):
    A, y = wrap(np.full((4, 50), 0.5)), np.full(4, 0.5)
    assert hd.solve(A, y, hd.L1(0.5), lipschitz=lipschitz, method=method).objective == pytest.approx(0.375)


@pytest.mark.parametrize("factor", [1e-9, 0.5, 0.9, 1e9])
@pytest.mark.parametrize("penalty", [hd.L1(1), hd.TV(1), hd.Nuclear(2), hd.TV(1, axes=0)], ids=repr)
def test_a_wrong_lipschitz_costs_only_time(factor, penalty):
    A, y = regression(15, 24)
    wrong = factor * np.linalg.norm(A, 2) ** 2
    result = hd.solve(aslinearoperator(A), y, penalty, shape=(4, 6), lipschitz=wrong, tol=1e-6, max_iter=3000)
    assert_solved(result, optimum(A, y, penalty, shape=(4, 6)))


@each_method
@pytest.mark.parametrize("penalty", [hd.TV(1), hd.Box(0)], ids=repr)
def test_short_steps_do_not_pass_for_convergence(method, penalty):
    A, y = regression(30, 24)
    with warnings.catch_warnings(action="ignore"):
        result = hd.solve(A, y, penalty, shape=(4, 6), lipschitz=1e12, method=method, max_iter=200)
    assert not result.converged or result.objective < 1.001 * optimum(A, y, penalty, shape=(4, 6))


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_no_drift_after_convergence(wrap):
    result = hd.solve(wrap(np.diag([1, 0.1])), [1, 1], hd.L1(0.01), tol=0, max_iter=20_000)
    assert result.n_iter == 20_000
    assert_allclose(result.x, [0.99, 9], rtol=1e-7)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
@pytest.mark.parametrize("kind", [sp.coo_array, sp.coo_matrix])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_sparse_formats(form, kind, index):
    A = kind((X + 1).astype(np.uint8)).asformat(form)
    if form in ("csr", "csc"):
        A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    result = hd.solve(A, Y, hd.L1(4), intercept=True, tol=1e-12)
    assert_allclose([*result.x, result.intercept], [2, 0, 8], atol=1e-5)


@each_wrap
def test_complex_data(wrap):
    A, y = wrap(np.array([[1], [1j]])), [2 + 1j, 4j]
    assert_allclose(hd.solve(A, y, tol=1e-12).x, [3 + 0.5j], rtol=1e-5)
    assert_allclose(hd.solve(A, y, real=True, tol=1e-12).x, [3], rtol=1e-5)
    assert_allclose(hd.L1(1).prox([3 + 4j], 1), [2.4 + 3.2j])


@each_wrap
def test_float32_says_that_a_tolerance_is_out_of_reach(wrap):
    A, y = np.tile(X, (2500, 1)).astype(np.float32), np.tile(Y, 2500).astype(np.float32)
    with pytest.warns(hd.ConvergenceWarning, match="out of reach"):
        result = hd.solve(wrap(A), y, hd.L1(10_001), intercept=True, tol=1e-16)
    assert result.status == "precision" and result.n_iter < 300 and result.x.dtype == np.float32
    assert_allclose(result.x, [2, 0], atol=1e-3)


@pytest.mark.parametrize("penalty", [None, hd.L1(1), hd.TV(1), hd.GroupL1(1, np.arange(8) // 2)], ids=repr)
@pytest.mark.parametrize("kind", ["dense", "sparse", "identity"])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_inputs_are_neither_changed_nor_locked(tmp_path, penalty, kind, mode):
    A, y = regression(8, 8)
    originals = [A, y, np.ones(8), np.linspace(1, 2, 8)]
    for i, array in enumerate(originals):
        np.save(tmp_path / f"{i}.npy", array)
    A, y, x0, weights = mapped = [np.load(tmp_path / f"{i}.npy", mmap_mode=mode) for i in range(4)]
    backwards = sp.csr_array((A.ravel(), np.tile(np.arange(8)[::-1], 8), np.arange(9) * 8))
    matrix = {"dense": A, "sparse": backwards, "identity": None}[kind]
    for sample_weight in (None, weights):
        result = hd.solve(matrix, y, penalty, x0=x0, sample_weight=sample_weight)
        assert type(result.x) is np.ndarray and result.x.flags.writeable
        result.x[...] = 7
    for array, original in zip(mapped, originals, strict=True):
        assert array.tobytes() == original.tobytes() and array.flags.writeable == (mode == "r+")


def test_pylops_operator_with_shapes():
    kernel = np.arange(1.0, 7).reshape(2, 3) / 21
    A = pylops.signalprocessing.Convolve2D((5, 6), kernel, offset=(1, 1))
    y = np.random.default_rng(0).random((5, 6))
    result = hd.solve(A, y, hd.TV(0.05))
    assert result.x.shape == (5, 6)
    assert_solved(result, optimum(A.todense(), y.ravel(), hd.TV(0.05), shape=(5, 6)), tol=1e-4)


def test_pylops_fourier_operator():
    A = pylops.Restriction(16, np.arange(0, 16, 3), dtype=complex) @ pylops.signalprocessing.FFT(16)
    y = regression(6, 6, dtype=complex)[1]
    assert_solved(hd.solve(A, y, hd.L1(0.2)), optimum(A.todense(), y, hd.L1(0.2)), slack=2e-7)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pyproximal.L1(sigma=2.0), hd.L1(2)),
        (pyproximal.Box(-0.2, 0.3), hd.Box(-0.2, 0.3)),
        (pyproximal.Nuclear((4, 6), sigma=2.0), hd.Nuclear(2)),
        (pyproximal.Euclidean(sigma=2.0), hd.GroupL1(2, np.zeros(24))),
    ],
    ids=["l1", "box", "nuclear", "euclidean"],
)
@pytest.mark.parametrize("ridge", [0, 1])
def test_pyproximal_penalties(theirs, ours, ridge):
    A, y = regression(15, 24)
    result = hd.solve(A, y, hd.SquaredL2(ridge) + theirs if ridge else theirs, shape=(4, 6))
    # PyProximal takes singular values from the eigenvalues of XᵀX, which leaves half of the digits.
    agreement = np.finfo(float).eps ** 0.5 if isinstance(ours, hd.Nuclear) else 0
    assert_solved(result, optimum(A, y, ours, hd.SquaredL2(ridge), shape=(4, 6)), agreement=agreement)
    assert result.gap is None


def test_a_loss_of_ones_own():
    class Logistic:
        def value(self, prediction, y):
            return 100 * np.logaddexp(0, -y * prediction).sum()

        def gradient(self, prediction, y):
            return -50 * y * (1 - np.tanh(y * prediction / 2))

    A, y = regression(40, 10)
    result = hd.solve(A, np.sign(y), hd.L1(100), loss=Logistic())
    assert_solved(result, optimum(A, np.sign(y), hd.L1(1), loss="logistic").times(100))
