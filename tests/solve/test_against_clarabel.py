"""Every penalty and sum, by every route, against an interior-point solver."""

import functools
import warnings

import numpy as np
import pytest
from oracle import assert_solved, optimum, regression
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd

N = 24
LABELS = np.random.default_rng(1).permutation(np.repeat(np.arange(6), [1, 2, 3, 4, 6, 8]))
WEIGHTS = np.r_[0, 0, np.inf, np.linspace(0.5, 2, N - 3)]
GROUPS = hd.GroupL1(3.0, LABELS)
# name: (parts, shape)
CASES = {
    "none": ((), None),
    "l1": ((hd.L1(2.0),), None),
    "weighted l1": ((hd.L1(2.0, WEIGHTS),), None),
    "ridge": ((hd.SquaredL2(2.0),), None),
    "elastic net": ((hd.L1(2.0, WEIGHTS), hd.SquaredL2(1.0)), None),
    "groups": ((GROUPS,), None),
    "weighted groups": ((hd.GroupL1(3.0, LABELS, [0, 1, np.inf, 2, 1, 0.5]),), None),
    "listed groups": ((hd.GroupL1(3.0, [[0, 5, 9], [1], [2, 3, 4, 20]]),), None),
    "groups + ridge": ((GROUPS, hd.SquaredL2(1.0)), None),
    "groups + l1": ((GROUPS, hd.L1(1.0)), None),
    "positive groups": ((GROUPS, hd.Box(0)), None),
    "box": ((hd.Box(-0.3, np.linspace(0.1, 1, N)),), None),
    "non-negative": ((hd.Box(0),), None),
    "l1 + box": ((hd.L1(1.0), hd.Box(-0.2, 0.5)), None),
    "positive l1": ((hd.L1(1.0), hd.Box(0)), None),
    "l1 + floor": ((hd.L1(1.0), hd.Box(0.1)), None),
    "nuclear": ((hd.Nuclear(3.0),), (4, 6)),
    "nuclear + ridge": ((hd.Nuclear(3.0), hd.SquaredL2(1.0)), (6, 4)),
    "1-D tv": ((hd.TV(2.0),), None),
    "tv along rows": ((hd.TV(2.0, axes=1),), (3, 8)),
    "1-D tv + ridge": ((hd.TV(2.0), hd.SquaredL2(0.5)), None),
    "1-D tv + l1": ((hd.TV(2.0), hd.L1(1.0)), None),
    "1-D tv + weighted l1": ((hd.TV(2.0), hd.L1(1.0, WEIGHTS)), None),
    "1-D tv + box": ((hd.TV(2.0), hd.Box(-0.1, 0.3)), None),
    "2-D tv": ((hd.TV(1.0),), (4, 6)),
    "2-D anisotropic tv": ((hd.TV(1.0, isotropic=False),), (4, 6)),
    "2-D tv + box": ((hd.TV(1.0), hd.Box(0, 0.4)), (4, 6)),
    "2-D tv + l1": ((hd.TV(1.0), hd.L1(0.5)), (4, 6)),
    "2-D tv + ridge": ((hd.TV(1.0), hd.SquaredL2(0.5)), (4, 6)),
    "3-D tv": ((hd.TV(1.0),), (2, 3, 4)),
    "3-D anisotropic tv": ((hd.TV(1.0, isotropic=False),), (2, 3, 4)),
    "tv in each frame": ((hd.TV(1.0, axes=(0, 2)),), (3, 2, 4)),
}
each_case = pytest.mark.parametrize("name", CASES)


def total(parts):
    return sum(parts) if parts else None


@functools.cache
def posed(name, rows):
    parts, shape = CASES[name]
    A, y = regression(rows, N, seed=rows)
    return A, y, optimum(A, y, *parts, shape=shape)


@each_case
@pytest.mark.parametrize("rows", [15, 40])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_default(name, rows, wrap):
    parts, shape = CASES[name]
    A, y, best = posed(name, rows)
    result = hd.solve(wrap(A), y, total(parts), shape=shape, tol=1e-6)
    assert_solved(result, best)
    assert result.gap is not None
    assert result.x.shape == (shape or (N,))
    stated = np.sum((A @ result.x.ravel() - y) ** 2) / 2 + sum(part(result.x) for part in parts)
    assert result.objective == pytest.approx(stated, rel=1e-12, abs=1e-20)


@each_case
@pytest.mark.parametrize("method", [hd.IGAHD(), hd.FISTA(restart=True)], ids=["IGAHD", "FISTA"])
def test_methods_on_the_envelope(name, method):
    parts, shape = CASES[name]
    A, y, best = posed(name, 40)
    assert_solved(hd.solve(A, y, total(parts), shape=shape, method=method, tol=1e-5), best, tol=1e-5)


@each_case
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_denoising_always_has_a_gap(name, dtype):
    parts, shape = CASES[name]
    y = (4 * np.random.default_rng(2).standard_normal(shape or N)).astype(dtype)
    tol = 1e-7 if dtype is np.float64 else 1e-4
    result = hd.solve(None, y, total(parts), tol=tol)
    assert_solved(result, optimum(None, y, *parts, shape=shape), tol, slack=tol / 5)
    assert result.gap is not None and result.x.dtype == dtype and result.x.shape == y.shape


@each_case
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_gap_is_true_at_every_step(name, wrap):
    parts, shape = CASES[name]
    A, y, best = posed(name, 15)
    x0 = np.random.default_rng(3).standard_normal(N)
    history = hd.solve(wrap(A), y, total(parts), shape=shape, x0=x0, tol=0, max_iter=60, history=True).history
    assert len(history.gap) == 60
    assert (history.objective - best <= history.gap + 2e-8 * max(best, 1)).all()


@pytest.mark.parametrize("name", ["l1", "weighted l1", "groups + l1", "nuclear", "1-D tv", "2-D tv", "none"])
@pytest.mark.parametrize("real", [False, True])
def test_complex_data(name, real):
    parts, shape = CASES[name]
    A, y = regression(30, N, dtype=complex)
    result = hd.solve(A, y, total(parts), shape=shape, real=real, tol=1e-6)
    assert_solved(result, optimum(A, y, *parts, shape=shape, real=real), slack=2e-7)
    assert result.x.dtype == (float if real else complex)


@pytest.mark.parametrize(
    "name", ["l1", "weighted l1", "elastic net", "groups + l1", "1-D tv", "ridge", "box"]
)
@pytest.mark.parametrize("loss", ["squared", "logistic", hd.Huber(0.5)], ids=str)
@pytest.mark.parametrize("extras", [False, True])
def test_losses_weights_and_intercept(name, loss, extras):
    parts = CASES[name][0]
    A, y = regression(50, N, seed=4)
    A, y = A + 0.5, np.sign(y + 1) if loss == "logistic" else y + 3
    options = {"loss": loss}
    if extras:
        options |= {"intercept": True, "sample_weight": np.random.default_rng(5).integers(0, 4, 50) / 2}
    best = optimum(A, y, *parts, **options)
    for wrap in (np.asarray, aslinearoperator):
        result = hd.solve(wrap(A), y, total(parts), **options)
        assert_solved(result, best)
        with warnings.catch_warnings(action="ignore"):
            early = hd.solve(wrap(A), y, total(parts), max_iter=2, **options)
        assert early.objective - best <= early.gap + 1e-7


@pytest.mark.parametrize(
    "part", [hd.L1(2.0), hd.Nuclear(4.0), hd.TV(2.0, axes=0), hd.SquaredL2(1.0)], ids=repr
)
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_several_right_hand_sides(part, wrap):
    A, y = regression(12, 8, sides=3)
    result = hd.solve(wrap(A), y, part, intercept=True)
    assert result.x.shape == (8, 3) and result.intercept.shape == (3,)
    assert_solved(result, optimum(A, y, part, shape=(8, 3), intercept=True))
