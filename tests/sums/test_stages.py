"""Each interior-point method, the estimates that choose among them, and the limits that they keep."""

import math
import subprocess
import warnings

import cvxpy as cp
import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import assert_solved, known_optimum, regression
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd
from benchmarks import conic
from hessdamp._core import clock
from hessdamp._linalg import pseudoinverse
from hessdamp._linalg.fill import fill_of
from hessdamp._linalg.normal_equations import NormalEquations
from hessdamp._solvers.interior_point import backends, outside, solvers

A, Y = regression(25, 12)
K = np.diff(np.eye(12), 2, axis=0)


@pytest.fixture
def only(monkeypatch):
    def keep(name):
        monkeypatch.setattr(solvers, "SOLVERS", [row for row in solvers.SOLVERS if row.name == name])

    return keep


@pytest.mark.parametrize("method", ["interior point", "piqp", "clarabel"])
@pytest.mark.parametrize("loss", ["squared", "absolute", hd.Huber(0.3), "logistic", "poisson"], ids=repr)
@pytest.mark.parametrize("rest", [hd.Box(-0.2, 0.3), hd.Simplex(), hd.Ball(1, 1), hd.SquaredL2(2)], ids=repr)
def test_each_method_alone(only, method, loss, rest):
    only(method)
    y, x = {"logistic": np.sign(Y), "poisson": np.round(np.abs(Y))}.get(loss, Y), cp.Variable(12)
    written = [conic.loss(loss, A @ x, y, np.ones(25)), conic.penalty(rest, x, (12,))]
    written.append(conic.penalty(hd.L1(0.5), K @ x, (10,)))
    total, rules = sum(part.value for part in written), [e <= 0 for part in written for e in part.excesses]
    best = cp.Problem(cp.Minimize(total), rules).solve(cp.SCS, eps=1e-10)
    result = hd.solve(A, y, rest + hd.L1(0.5) @ K, loss=loss, tol=1e-7, max_iter=40)
    x.value = result.x
    assert result.converged and result.solver in (method, "splitting")
    assert (
        total.value == pytest.approx(best, rel=2e-7)
        and max((np.max(r.violation()) for r in rules), default=0) < 1e-9
    )


@pytest.mark.parametrize("lie", ["solved", "infeasible", "unbounded", "nan"])
def test_a_backend_is_not_believed(monkeypatch, lie):
    def lying(problem, tolerances, max_steps):
        x = np.full(problem["q"].size, np.nan if lie == "nan" else 0.1)
        return lie, x, np.ones(problem["lower"].size + problem["offset"].size)

    honest = hd.minimize(terms := hd.Linear(Y[:12]) + hd.Box(-1, 1) @ A)
    monkeypatch.setattr(
        outside, "_solve_in_time", lambda backend, programme, problem, *_: lying(problem, None, 0)
    )
    result = hd.minimize(terms)
    assert honest.solver == "piqp" and result.solver not in ("piqp", "clarabel")
    assert result.converged and result.objective == pytest.approx(honest.objective, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_backends_answer_is_kept_where_exact_zeros_would_spoil_it(seed):
    """The columns' sizes span ten decades, and the largest is nearly that of the intercept."""
    rng = np.random.default_rng(seed)
    sizes = np.array([0.03, 1e-3, 100, 10, 300, 0.03, 0.03, 2])
    centred, y, x, b = (
        rng.standard_normal((4, 8)) * sizes,
        rng.standard_normal(4),
        cp.Variable(8),
        cp.Variable(),
    )
    parts = hd.L2(1e-8), hd.TV(0.01), hd.SquaredL2(0.1)
    total = cp.sum_squares(centred @ x + b - y) / 2 + sum(conic.penalty(g, x, (2, 4)).value for g in parts)
    best = cp.Problem(cp.Minimize(total)).solve(cp.SCS, eps=1e-7)
    operator = aslinearoperator(centred + 2.0**21 * np.eye(1, 8))
    result = hd.solve(
        operator, y, sum(parts[1:], parts[0]), shape=(2, 4), intercept=True, tol=1e-3, max_iter=500
    )
    assert result.converged and result.objective == pytest.approx(best, rel=1e-3)


def test_a_long_solve_runs_in_a_child_that_can_be_ended(monkeypatch):
    terms, calls, run = hd.Linear(Y[:12]) + hd.Box(-1, 1) @ A, [], subprocess.run
    here = hd.minimize(terms)
    monkeypatch.setattr(outside, "_MAX_UNINTERRUPTED", 0)
    monkeypatch.setattr(subprocess, "run", lambda *a, **k: calls.append(run(*a, **k)) or calls[-1])
    assert hd.minimize(terms).objective == here.objective and [call.returncode for call in calls] == [0]
    assert backends.in_child(backends.piqp, (), 1e-3) is None


def test_work_that_cannot_end_in_time_is_not_begun(monkeypatch):
    matrix, y = regression(1500, 1500)
    monkeypatch.setattr(pseudoinverse, "gram", lambda _: pytest.fail("it began a factorisation"))
    for penalty in (hd.SquaredL2(100), None):
        with pytest.warns(hd.ConvergenceWarning, match="max_time"):
            assert hd.solve(matrix, y, penalty, max_time=1e-3).n_iter == 1


def test_the_time_of_a_path_covers_the_search_for_its_first_weight(monkeypatch):
    monkeypatch.setattr(
        "hessdamp._solvers.splitting.threshold._largest_dual_norm", lambda *_: pytest.fail("late")
    )
    with pytest.warns(hd.ConvergenceWarning, match="max_time"):
        path = hd.path(
            None, np.cos(np.arange(4096.0) ** 2).reshape(64, 64), hd.TGV(1), n_lams=3, max_time=1e-9
        )
    assert (path.n_iter == 1).all() and (path.lams > 0).all()


def test_ctrl_c_is_heard_during_long_work():
    import signal
    import threading

    released = threading.Event()

    def work():
        signal.raise_signal(signal.SIGINT)
        released.wait(20)
        return "ended"

    with pytest.raises(KeyboardInterrupt):
        clock.interruptible(math.inf, work)
    assert any(thread.name.startswith("hessdamp") for thread in threading.enumerate())
    released.set()


@pytest.mark.parametrize("count", [3000, 3001, 12000])
def test_many_overlapping_peaks_with_no_negative_amounts(count):
    rng = np.random.default_rng(0)
    X = np.exp(-0.5 * ((np.linspace(0, 1, 60)[:, None] - np.linspace(0, 1, count)) / 0.02) ** 2)
    y = X[:, rng.choice(count, 10)].sum(axis=1) / 10 + 0.001 * rng.standard_normal(60)
    best = known_optimum(nnls(X, y, maxiter=10**5)[1] ** 2 / 2, X, y, hd.Box(0))
    assert_solved(hd.solve(X, y, hd.Box(0), max_iter=2000), best, slack=1e-10)


@pytest.mark.parametrize("penalty", [hd.Box(0), hd.SquaredL2(1e-6)], ids=repr)
def test_a_banded_blur_is_factorised(penalty):
    rng, offsets = np.random.default_rng(0), np.arange(-12, 13)
    X = sp.diags_array(list(np.exp(-0.5 * (offsets / 3) ** 2)), offsets=offsets, shape=(660, 660)).tocsr()
    y = X @ (rng.exponential(1, 660) * (rng.random(660) < 0.1) + 0.1) + 0.01 * rng.standard_normal(660)
    dense = hd.solve(X.toarray(), y, penalty)
    assert_solved(hd.solve(X, y, penalty, max_iter=500), known_optimum(dense.objective, X, y, penalty))


@pytest.mark.parametrize(("rows", "count"), [(60, 40), (40, 60)])
@pytest.mark.parametrize("kind", ["plain", "dependent", "ill"])
def test_least_squares_takes_an_svd_only_where_it_must(monkeypatch, rows, count, kind):
    matrix, y = regression(rows, count)
    if kind == "dependent":
        matrix[:, 3], matrix[5] = matrix[:, 1] - matrix[:, 2], matrix[6]
        matrix[5, 3] = matrix[6, 3]
    elif kind == "ill":
        left, _, right = np.linalg.svd(matrix, full_matrices=False)
        matrix = left * np.geomspace(1, 1e-8, 40) @ right
    calls, svd = [], pseudoinverse.significant_svd
    monkeypatch.setattr(pseudoinverse, "significant_svd", lambda *a: calls.append(1) or svd(*a))
    found, expected = pseudoinverse.Pseudoinverse(matrix, 0.0, 2e-15)(y), np.linalg.pinv(matrix, 1e-12) @ y
    assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
    assert len(calls) == (kind == "ill")


@pytest.mark.parametrize("kind", ["line", "grid", "random", "star"])
def test_the_fill_is_counted_to_within_a_factor_of_two(kind):
    line, rng = sp.eye_array(40, k=1), np.random.default_rng(0)
    graph = {
        "line": sp.eye_array(1600, k=1),
        "grid": sp.kron(line, sp.eye_array(40)) + sp.kron(sp.eye_array(40), line),
        "random": sp.coo_array((np.ones(4000), rng.integers(1600, size=(2, 4000))), (1600, 1600)),
        "star": sp.coo_array((np.ones(1599), (np.zeros(1599, int), np.arange(1, 1600))), (1600, 1600)),
    }[kind]
    graph = sp.triu(graph + graph.T, 1).tocoo()
    graph.eliminate_zeros()
    factor = qdldl.Solver(sp.csc_matrix(graph + 1e4 * sp.eye_array(1600)), upper=True).factors()[0]
    assert 0.5 < fill_of(1600, graph.row.astype(int), graph.col.astype(int)).entries / (factor.nnz + 1600) < 2


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from([5, 60, 300]),
    st.sampled_from(["dense", "sparse", "banded"]),
    st.booleans(),
)
def test_every_factorisation_solves_the_normal_equations(seed, size, kind, has_quadratic):
    rng = np.random.default_rng(seed)
    rows, width = int(rng.choice([3, size // 2, 2 * size])), min(int(rng.choice([2, 20])), size)
    first = {
        "dense": rng.standard_normal((rows, size)),
        "sparse": sp.csr_array(rng.standard_normal((rows, size)) * (rng.random((rows, size)) < 4 / size)),
        "banded": sp.diags_array(list(rng.random(width)), offsets=range(width), shape=(size, size)).tocsr(),
    }[kind]
    second = sp.csr_array(sp.eye_array(size) + rng.choice([0, 0.5]) * sp.eye_array(size, k=1))
    P = sp.csr_array(second.T @ second) if has_quadratic else None
    equations, whole = (
        NormalEquations([first, second], P, [False, False]),
        sp.vstack([sp.csr_array(first), second]),
    )
    weights, r = rng.uniform(0.1, 10, equations.rows), rng.standard_normal(size)
    w = equations.solver(weights)(r)
    assert_allclose(whole.T @ (weights * (whole @ w)) + (0 if P is None else P @ w), r, atol=1e-8)
    assert_allclose(
        equations.adjoint(weights * equations.forward(w)), whole.T @ (weights * (whole @ w)), atol=1e-8
    )


@pytest.mark.parametrize(
    ("lam", "K", "loss"),
    [(1.0, np.full((2, 12), 1e200), "squared"), (1e308, K, "absolute")],
    ids=["K", "lam"],
)
def test_a_huge_penalty_is_refused_by_name(lam, K, loss):
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=r"^(K|penalty) "):
        hd.solve(A, Y, hd.L1(lam) @ K, loss=loss)
