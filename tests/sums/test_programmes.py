"""`minimize` of a sum: linear and quadratic programmes, their verdicts and their multipliers."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd
from hessdamp.operators import Convolution, Difference

A, Y = regression(30, 8)
each_store = pytest.mark.parametrize("store", [np.asarray, sp.csr_array, sp.coo_matrix, aslinearoperator])


def assert_optimal(result, value, best, tol=1e-4):
    """`value` is the objective at result.x, computed by the test."""
    slack = 1e-8 * max(abs(best), 1)
    assert result.converged and result.objective == pytest.approx(value, rel=1e-10, abs=1e-10)
    assert -slack <= value - best <= min(result.gap, tol * abs(best)) + slack


def by_scs(total, *rules):
    problem = cp.Problem(cp.Minimize(total), list(rules))
    problem.solve(cp.SCS, eps=1e-10, max_iters=10**5)
    assert problem.status == "optimal"
    return problem.value


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12), st.integers(-6, 6))
def test_a_linear_programme_gets_the_verdict_of_the_simplex_method(seed, rows, count, decades):
    rng = np.random.default_rng(seed)
    K, c = rng.integers(-3, 4, (rows, count)) * 1.0, rng.integers(-2, 4, count) * 1.0
    upper = rng.integers(-2, 8, rows) * 1.0
    lower = np.where(rng.random(rows) < 0.25, upper, -np.inf)
    least, most = rng.choice([0, 0, -np.inf], count), rng.choice([np.inf, np.inf, 3], count)
    equal, bounds, unit = lower == upper, np.c_[least, most], 10.0**decades
    peer = linprog(c, K[~equal], upper[~equal], K[equal], upper[equal], bounds, options={"presolve": False})
    terms = hd.Linear(c / unit) + hd.Box(lower, upper) @ (K / unit) + hd.Box(least * unit, most * unit)
    if peer.status:
        with pytest.warns(hd.ConvergenceWarning):
            assert hd.minimize(terms).status == {2: "infeasible", 3: "unbounded"}[peer.status]
        return
    result = hd.minimize(terms)
    x = result.x / unit
    assert_optimal(result, c @ x, peer.fun)
    assert (lower - 1e-8 <= K @ x).all() and (K @ x <= upper + 1e-8).all()


@each_store
@pytest.mark.parametrize("rank", [3, 8])
def test_a_quadratic_programme_and_its_multipliers(store, rank):
    P, q, K = A[:rank].T @ A[:rank], 3 * Y[:8], A[10:14]
    quadratic, rows, box = hd.Quadratic(store(P), q, 7.0), hd.Box(-0.5, 0.5) @ store(K), hd.Box(-1, 1)
    result, x = hd.minimize(quadratic + rows + box, tol=1e-9), cp.Variable(8)
    rules = K @ x <= 0.5, K @ x >= -0.5, x <= 1, x >= -1
    best = by_scs(cp.sum_squares(A[:rank] @ x) / 2 + q @ x + 7, *rules)
    assert_optimal(result, result.x @ P @ result.x / 2 + q @ result.x + 7, best, 1e-9)
    assert_allclose(result.dual(rows), rules[0].dual_value - rules[1].dual_value, atol=1e-4)
    assert_allclose(result.dual(box), rules[2].dual_value - rules[3].dual_value, atol=1e-4)
    assert_allclose(result.dual(quadratic), P @ result.x + q, atol=1e-4)


@pytest.mark.parametrize(
    ("penalty", "written"),
    [
        (hd.L1(3), lambda x: 3 * cp.norm1(x)),
        (hd.L2(4), lambda x: 4 * cp.norm(x)),
        (hd.Nuclear(2), lambda x: 2 * cp.normNuc(cp.reshape(x, (2, 4), order="C"))),
        (hd.SortedL1(np.arange(8, 0, -1.0)), lambda x: cp.dotsort(cp.abs(x), np.arange(8, 0, -1.0))),
    ],
    ids=["l1", "l2", "nuclear", "sorted"],
)
@pytest.mark.parametrize("loss", ["squared", "absolute", "logistic"])
def test_a_linear_term_beside_a_loss_and_a_norm_has_a_gap(penalty, written, loss):
    c, y, x = np.cos(np.arange(8.0)), np.sign(Y), cp.Variable(8)
    fits = {
        "squared": cp.sum_squares(A @ x - y) / 2,
        "absolute": cp.norm1(A @ x - y),
        "logistic": cp.sum(cp.logistic(-cp.multiply(y, A @ x))),
    }
    total = fits[loss] + written(x) + c @ x
    best = by_scs(total)
    result = hd.minimize(hd.Misfit(y, loss) @ A + penalty + hd.Linear(c), shape=(2, 4))
    x.value = result.x.ravel()
    assert_optimal(result, total.value, best)


def test_a_quadratic_too_large_to_write_out():
    """(K*K + I)x = b, for a blur K, is solved by Fourier's transform."""
    K, b = Convolution(np.ones((3, 3)) / 9, (80, 80), "periodic"), np.random.default_rng(0).random((80, 80))
    kernel = np.roll(np.pad(np.ones((3, 3)) / 9, (0, 77)), (-1, -1), (0, 1))
    x = np.fft.ifft2(np.fft.fft2(b) / (1 + np.abs(np.fft.fft2(kernel)) ** 2)).real
    result = hd.minimize(hd.Quadratic(K.H @ K, -b) + hd.SquaredL2(1) + hd.Box(0))
    value = (np.sum(K(result.x) ** 2) + np.sum(result.x**2)) / 2 - np.sum(b * result.x)
    if x.min() < 0:
        x = hd.solve(None, b, hd.SquaredL2(1) @ K + hd.Box(0), tol=1e-10).x
    assert_optimal(result, value, (np.sum(K(x) ** 2) + np.sum(x**2)) / 2 - np.sum(b * x))


def test_a_complex_quadratic():
    B, b = regression(12, 5, dtype=complex)
    result = hd.minimize(hd.Quadratic(B.conj().T @ B, -B.conj().T @ b), tol=1e-10)
    assert_allclose(result.x, np.linalg.lstsq(B, b)[0], atol=1e-5)


@pytest.mark.parametrize("constant", [1e9, -1e9, 1e30])
def test_a_constant_does_not_loosen_the_tolerance(constant):
    result = hd.minimize(hd.Quadratic(np.eye(8), -Y[:8], constant) + hd.Box(0) @ np.eye(8))
    assert result.converged
    assert_allclose(result.x, Y[:8].clip(0), atol=0.02 * np.abs(Y[:8]).max())


def test_an_optimum_of_zero_by_cancellation_converges():
    x = np.linalg.lstsq(A, Y)[0]
    result = hd.minimize(hd.Quadratic(A.T @ A, -A.T @ A @ x, np.sum((A @ x) ** 2) / 2) + hd.Box(-50, 50))
    assert result.converged and "zero to rounding" in result.message
    assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize(
    "terms",
    [
        hd.Linear([1.0, -1]) + hd.Box(0),
        hd.Linear([3.0, 0]) + hd.L1(2),
        hd.Linear([3.0, 3]) + hd.L2(4),
        hd.Quadratic([[1.0, 1], [1, 1]], [1.0, 0]),
        hd.Quadratic([[1.0, 1], [1, 1]], [1.0, 0.9999]),
        hd.Misfit([1.0], "absolute") @ np.ones((1, 2)) + hd.Linear([1.0, 0]),
    ],
    ids=["bounds", "l1", "l2", "singular", "gently", "loss"],
)
def test_an_objective_that_falls_without_end(terms):
    with pytest.warns(hd.ConvergenceWarning, match="no minimiser"):
        result = hd.minimize(terms)
    assert result.status == "unbounded" and result.gap == np.inf


@pytest.mark.parametrize(
    ("penalty", "loss"),
    [(hd.L1(2), "squared"), (hd.TV(1) + hd.Box(0), hd.Huber(0.3)), (hd.L1(2), "absolute"), (None, "squared")],
    ids=repr,
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_solve_is_minimize_of_a_misfit(penalty, loss, dtype):
    weights, matrix, y = np.arange(30) % 3, A.astype(dtype), Y.astype(dtype)
    ours = hd.minimize(hd.Misfit(y, loss, weights) @ matrix + (penalty or hd.L1(0)))
    same = hd.solve(matrix, y, penalty, loss=loss, sample_weight=weights)
    assert (ours.solver, ours.n_iter, ours.gap) == (same.solver, same.n_iter, same.gap)
    assert_array_equal(ours.x, same.x, strict=True)


@pytest.mark.parametrize("second", ["squared", "absolute", "logistic", "norm", hd.Within(2.5)], ids=repr)
def test_two_losses(second):
    B, b, x = A[:9] ** 2 - 1, np.sign(Y[:9]), cp.Variable(8)
    other, *rules = {
        "squared": [cp.sum_squares(B @ x - b) / 2],
        "absolute": [cp.norm1(B @ x - b)],
        "logistic": [cp.sum(cp.logistic(-cp.multiply(b, B @ x)))],
        "norm": [cp.norm(B @ x - b)],
    }.get(second, [0, cp.norm(B @ x - b) <= 2.5])
    total = cp.sum(cp.huber(A @ x - Y, 1)) / 2 + other + cp.norm1(x)
    best = by_scs(total, *rules)
    result = hd.minimize(hd.Misfit(Y, "huber") @ A + hd.Misfit(b, second) @ B + hd.L1(1))
    x.value = result.x
    assert_optimal(result, total.value, best)


@pytest.mark.parametrize("kind", ["gradient", "prox", "behind", "second"])
def test_a_function_is_a_term(kind):
    square = hd.Function(lambda z: np.sum((z - Y) ** 2) / 2, lambda z: z - Y)
    whole = hd.Function(lambda x: square.value(A @ x), lambda x: A.T @ square.grad(A @ x))
    absolute = hd.Function(lambda x: np.abs(x).sum(), prox=lambda v, step: v - v.clip(-step, step))
    terms = {
        "gradient": whole + hd.L1(1),
        "prox": hd.Misfit(Y) @ A + absolute,
        "behind": square @ A + absolute,
        "second": hd.Misfit(np.zeros(8), sample_weight=1e-9) + square @ A + hd.L1(1),
    }[kind]
    result = hd.minimize(terms, np.zeros(8))
    assert result.converged and result.gap is None
    assert result.objective == pytest.approx(hd.solve(A, Y, hd.L1(1)).objective, rel=1e-4)


def test_the_multipliers_of_terms_that_share_a_prox():
    fit, l1, box, ridge = hd.Misfit(Y) @ A, hd.L1(2), hd.Box(-0.1, 0.2), hd.SquaredL2(1)
    jumps, idle = hd.L1(0.5) @ Difference(8), hd.L1(0) @ A
    result = hd.minimize(fit + l1 + box + ridge + jumps + idle, tol=1e-12)
    x, (u, v, b, r, p) = result.x, map(result.dual, (fit, l1, box, ridge, jumps))
    assert_allclose(u, A @ x - Y, atol=1e-5)
    assert_allclose(r, x, atol=1e-4)
    assert_allclose(v[x != 0], 2 * np.sign(x[x != 0]), atol=1e-4)
    assert_allclose(
        p[np.abs(np.diff(x)) > 1e-6], 0.5 * np.sign(np.diff(x))[np.abs(np.diff(x)) > 1e-6], atol=1e-4
    )
    assert_allclose(b[(x > -0.1) & (x < 0.2)], 0, atol=1e-4)
    assert_allclose(A.T @ u + v + b + r + Difference(8).adjoint(p), 0, atol=1e-4)
    assert (b * x >= 0).all() and np.abs(b).max() > 1
    assert_array_equal(result.dual(idle), np.zeros(30))


@each_store
def test_the_multiplier_of_a_lasso_is_the_correlation(store):
    g = hd.L1(2)
    result = hd.solve(store(A), Y, g, intercept=True)
    assert_allclose(result.dual(g), A.T @ (Y - A @ result.x - result.intercept), atol=1e-10)
    with pytest.raises(ValueError, match="not a term"):
        result.dual(hd.L1(2))
    with pytest.raises(ValueError, match="pickled"):
        pickle.loads(pickle.dumps(result)).dual(g)


def test_a_multiplier_has_the_shape_of_the_argument():
    y, tv, rising = Y.reshape(5, 6), hd.TV(0.1), hd.Box(0) @ Difference((5, 6), axis=0)
    result = hd.solve(None, y, tv + rising, tol=1e-8)
    assert result.dual(tv).shape == (5, 6) and result.dual(rising).shape == (4, 6)
    balance = result.x - y + result.dual(tv) + Difference((5, 6), axis=0).adjoint(result.dual(rising))
    assert_allclose(balance, 0, atol=1e-3)


@pytest.mark.parametrize("size", [3, 400])
@each_store
def test_an_indefinite_matrix_is_refused(store, size):
    P = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    hd.Quadratic(store(P))
    with pytest.raises(ValueError, match="P is indefinite"):
        hd.Quadratic(store(P - 0.7 * np.eye(size)))
    with pytest.raises(ValueError, match="P must be symmetric"):
        hd.Quadratic(store(np.triu(P)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hd.Quadratic(A), "P must be square"),
        (lambda: hd.Quadratic(np.diag([1.0, -1e-9])), "P is indefinite"),
        (lambda: hd.Quadratic([[0.0, 1], [1, 0]]), "P is indefinite"),
        (lambda: hd.Quadratic([[np.nan]]), "P must be finite"),
        (lambda: hd.Quadratic(np.eye(3), [1, 2]), "q has shape"),
        (lambda: hd.Quadratic(np.eye(3), constant=np.inf), "constant must be finite"),
        (lambda: hd.Linear([1, np.inf]), "c must be finite"),
        (lambda: hd.Misfit(Y, "cubic"), "loss must be one of"),
        (lambda: hd.minimize(hd.L1(1)), "give shape or x0"),
        (lambda: hd.minimize(hd.Linear([1, 2]) + hd.Quadratic(np.eye(3))), "c has shape"),
        (lambda: hd.minimize(hd.Misfit(Y) + hd.Misfit(Y[:3])), "Misfit's y has shape"),
        (lambda: hd.minimize(hd.Function(grad=np.sign) + hd.L1(1), shape=3), "needs a value"),
    ],
)
def test_bad_terms_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_values_and_proximal_points():
    x, P = Y[:8], A.T @ A
    assert hd.Linear(x)(x) == pytest.approx(x @ x)
    assert hd.Quadratic(P, x, 2)(x) == pytest.approx(x @ P @ x / 2 + x @ x + 2)
    assert (hd.Misfit(Y, "absolute") @ A)(x) == pytest.approx(np.abs(A @ x - Y).sum())
    assert hd.Misfit(x, hd.Within(1))(x) == 0 and hd.Misfit(x, hd.Within(1))(x + 1) == np.inf
    assert_allclose(hd.Linear(x).prox(x, 0.25), 0.75 * x, atol=1e-9)
    assert_allclose(hd.Quadratic(P).prox(x, 0.5), np.linalg.solve(np.eye(8) + P / 2, x), atol=1e-9)
    assert_allclose(hd.Misfit(x).prox(0 * x), x / 2, atol=1e-9)
