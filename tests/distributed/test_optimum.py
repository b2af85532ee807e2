"""The mathematics of each route, on Dask's single-threaded scheduler."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import assert_solved, known_optimum, optimum, regression

import hessdamp as hd


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def split(A, blocks=3):
    return da.from_array(A, (-(-A.shape[0] // blocks), -1), asarray=False)


def counted(A, blocks=3):
    """A lazy array, and a function that tells how often it was read."""
    reads = []

    def read(block):
        reads.append(1)
        return block

    return split(A, blocks).map_blocks(read, meta=A[:0], name="read"), lambda: len(reads) / blocks


def data(loss, rows=90, columns=12, seed=0):
    A, y = regression(rows, columns, seed)
    rng = np.random.default_rng(seed)
    y = y + 1 + rng.standard_normal(rows)
    return A + 0.5, np.sign(y) if loss == "logistic" else y, rng.integers(0, 4, rows).astype(float)


def value(A, y, result, penalty, loss, weights=1.0):
    """The objective of the answer, from the whole data."""
    z = A @ result.x.reshape(A.shape[1], *y.shape[1:]) + result.intercept
    r = np.abs(z - y)
    if loss == "logistic":
        return np.sum(weights * np.logaddexp(0, -y * z)) + penalty(result.x)
    return np.sum(weights * np.where((r < 1) | (loss == "squared"), r**2 / 2, r - 0.5)) + penalty(result.x)


LOSSES = ["squared", "logistic", "huber"]
PENALTIES = {
    "l1": [hd.L1(3.0)],
    "free": [hd.L1(3.0, weights=[0, 0, np.inf, *[1] * 9])],
    "net": [hd.L1(3.0), hd.SquaredL2(2.0)],
    "group": [hd.GroupL1(5.0, np.arange(12) // 3), hd.L1(0.5)],
    "box": [hd.Box(0.1, 0.4)],
    "positive": [hd.Box(0)],
    "tv": [hd.TV(2.0)],
    "nuclear": [hd.Nuclear(4.0)],
    "none": [hd.L1(0.0)],
}


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("full", [False, True])
def test_the_optimum_is_clarabels(loss, name, full):
    A, y, weights = data(loss)
    parts, options = PENALTIES[name], {"loss": loss, "shape": (4, 3) if name == "nuclear" else None}
    options |= {"sample_weight": weights, "intercept": True} if full else {}
    lazy, passes = counted(A)
    result = hd.solve(lazy, da.from_array(y, 40), sum(parts), **options)
    assert_solved(result, optimum(A, y, *parts, **options))
    assert result.objective == pytest.approx(value(A, y, result, sum(parts), loss, weights if full else 1))
    assert result.gap is not None
    assert passes() == 1 if loss == "squared" else passes() == result.n_iter + 1 <= 16


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from(LOSSES[1:]),
    st.sampled_from(["l1", "free", "net", "group", "box", "tv"]),
    st.integers(1, 6),
    st.booleans(),
)
def test_the_gap_is_true_long_before_convergence(seed, loss, name, steps, intercept):
    A, y, weights = data(loss, seed=seed)
    options = {"loss": loss, "sample_weight": weights, "intercept": intercept}
    penalty, x0 = sum(PENALTIES[name]), np.random.default_rng(seed).standard_normal(12) * (seed % 3)
    result = hd.solve(split(A), y, penalty, x0=x0, tol=0, max_iter=steps, **options)
    assert result.objective == pytest.approx(value(A, y, result, penalty, loss, weights))
    assert result.objective - result.gap <= hd.solve(A, y, penalty, tol=1e-10, **options).objective


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", [hd.L1(1), hd.GroupL1(1, np.arange(2400) // 4)], ids=["l1", "group"])
def test_wide_sparse_data_needs_few_passes(loss, penalty):
    rng = np.random.default_rng(0)
    A = sp.random_array(
        (150, 2400), density=0.1, format="csr", random_state=rng, data_sampler=rng.standard_normal
    )
    y = A[:, :8] @ np.full(8, 3.0) + rng.standard_normal(150)
    y = 1.0 * (y > 0) if loss == "logistic" else y
    options = {"loss": loss, "intercept": True}
    top = hd.lambda_max(A, y, penalty, **options)
    assert hd.lambda_max(split(A), y, penalty, **options) == pytest.approx(top)
    penalty = hd.L1(0.3 * top) if type(penalty) is hd.L1 else hd.GroupL1(0.3 * top, penalty.groups)
    result = hd.solve(split(A), y, penalty, **options)
    best = hd.solve(A, y, penalty, tol=1e-10, **options).objective
    assert_solved(result, known_optimum(best, A, 2 * y - 1 if loss == "logistic" else y, penalty, **options))
    assert result.n_iter <= 25


def test_a_dense_answer_in_many_columns_goes_on_without_a_hessian():
    A, y = regression(12, 2100)
    result = hd.solve(split(A, 2), y, hd.SquaredL2(50.0))
    best = 25 * y @ np.linalg.solve(A @ A.T + 50 * np.eye(12), y)
    assert_solved(result, known_optimum(best, A, y, hd.SquaredL2(50.0)))


def test_a_working_set_that_outgrows_the_hessian_hands_over(monkeypatch):
    monkeypatch.setattr("hessdamp._solvers.distributed.newton.MAX_COLUMNS", 120)
    A, y, _ = data("huber", 20, 300)
    parts = hd.L1(0.01), hd.SquaredL2(100.0)
    result = hd.solve(split(A, 2), y, sum(parts), loss="huber")
    best = hd.solve(A, y, sum(parts), loss="huber", tol=1e-10).objective
    assert_solved(result, known_optimum(best, A, y, *parts, loss="huber"))
    assert result.n_products > result.n_iter


@pytest.mark.parametrize("loss", LOSSES[:2])
def test_the_papers_method_takes_the_same_steps(loss):
    A, y, _ = data(loss)
    options = {"loss": loss, "method": hd.IGAHD(), "tol": 0, "max_iter": 5}
    there, here = (hd.solve(matrix, y, hd.L1(2.0), **options) for matrix in (split(A, 2), A))
    np.testing.assert_allclose(there.x, here.x, atol=1e-9)


@pytest.mark.parametrize(("loss", "dtype"), [("squared", float), ("squared", complex), ("huber", float)])
def test_several_right_hand_sides(loss, dtype):
    A, y = regression(60, 5, sides=2, dtype=dtype)
    result = hd.solve(split(A, 2), y + 3, hd.L1(2.0), loss=loss, intercept=True)
    assert_solved(result, optimum(A, y + 3, hd.L1(2.0), loss=loss, intercept=True))
    assert result.objective == pytest.approx(value(A, y + 3, result, hd.L1(2.0), loss))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("lam", [0.0, 2.0])
def test_dependent_constant_and_badly_scaled_columns(loss, lam):
    A, y, _ = data(loss, 300, 4)
    dummies = np.eye(3)[np.arange(300) % 3]
    clean = np.column_stack([A, dummies])
    awkward = np.column_stack([A * [1e-6, 1, 1e6, 1] + [0, 1e5, 0, 0], dummies, np.full(300, 0.1), 0 * y])
    penalty = hd.L1(lam, [1e-6, 1, 1e6, *[1] * 6])
    result = hd.solve(split(awkward, 11), y, penalty, loss=loss, intercept=True)
    best = optimum(clean, y, hd.L1(lam), loss=loss, intercept=True)
    assert_solved(result, known_optimum(best, awkward, y, penalty, loss=loss, intercept=True))
    assert result.objective == pytest.approx(value(awkward, y, result, penalty, loss))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", ["free", "net", "tv"])
def test_paths_match_those_in_memory(loss, name):
    A, y, weights = data(loss)
    options = {"loss": loss, "intercept": True, "n_lams": 3, "ratio": 0.1}
    there = hd.path(split(A), y, sum(PENALTIES[name]), sample_weight=da.from_array(weights, 7), **options)
    here = hd.path(A, y, sum(PENALTIES[name]), sample_weight=weights, **options)
    np.testing.assert_allclose(there.lams, here.lams, rtol=1e-6)
    np.testing.assert_allclose(there.objective, here.objective, rtol=2e-6)


def test_a_tolerance_out_of_reach_ends_the_run():
    A, y, _ = data("logistic")
    with pytest.warns(hd.ConvergenceWarning):
        result = hd.solve(split(A), y, hd.L1(1.0), loss="logistic", tol=1e-18)
    assert result.status == "precision" and result.n_iter < 30


@pytest.mark.parametrize("penalty", [None, hd.Box([-np.inf, -np.inf, 0])], ids=["free", "bounded"])
def test_a_direction_that_the_hessian_loses_is_not_called_converged(penalty):
    B = np.random.default_rng(0).standard_normal((200, 4))
    A = np.column_stack([B[:, 0], B[:, 0] + 1e-9 * B[:, 1], B[:, 2]])
    with pytest.warns(hd.ConvergenceWarning):
        hd.solve(split(A), np.sign(B[:, 1] + B[:, 3]), penalty, loss="logistic")


def test_single_precision_split_columns_and_empty_blocks():
    A, y = regression(50, 6, dtype=np.float32)
    best = optimum(A.astype(float), y.astype(float), hd.L1(1.0))
    for chunks in ((20, 4), ((30, 0, 20), -1)):
        assert_solved(hd.solve(da.from_array(A, chunks), y, hd.L1(1.0)), best)


A, Y, _ = data("logistic")
ROW = np.arange(90)
BAD = {
    r"A\[70, 0\] is NaN": {"A": split(np.where(ROW[:, None] == 70, np.nan, A))},
    r"y\[45\] is NaN": {"y": np.where(ROW == 45, np.inf, Y)},
    "negative in row 89": {"sample_weight": 88.5 - ROW},
    "zero for every": {"sample_weight": 0},
    "sample_weight has shape": {"sample_weight": np.ones(3)},
    "A has 90 rows": {"y": Y[1:]},
    "compute_chunk_sizes": {"A": split(A)[da.from_array(Y) > 0]},
    r"pass y.compute\(\)": {"A": A, "y": da.from_array(Y)},
    "loss must be one of": {"loss": "cubic"},
    "out of range": {"A": split(A * 1e200)},
    "labels -1 and": {"y": np.where(ROW < 30, Y, Y > 0), "loss": "logistic"},
    "one class only": {"y": np.ones(90), "loss": "logistic", "intercept": True},
}


@pytest.mark.parametrize("loss", LOSSES[:2])
@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message, loss):
    with pytest.raises((ValueError, TypeError), match=message):
        hd.solve(**{"A": split(A), "y": Y, "penalty": hd.L1(1.0), "loss": loss, **BAD[message]})
