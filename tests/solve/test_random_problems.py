"""Seeded random problems, most of them degenerate, and data in any units."""

import numpy as np
import pytest
from oracle import assert_solved, optimum, regression
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd

MATRICES = {
    "plain": lambda A, rng: A,
    "correlated": lambda A, rng: A + 4 * A[:, :1],
    "twin columns": lambda A, rng: A[:, rng.integers(A.shape[1], size=A.shape[1])],
    "zero columns": lambda A, rng: A * (rng.random(A.shape[1]) < 0.6),
    "rank one": lambda A, rng: A[:, :1] @ A[:1],
    "uneven columns": lambda A, rng: A * 10 ** rng.uniform(-1, 1, A.shape[1]),
    "zeros and ones": lambda A, rng: 1.0 * (A > 0.5),
}
PENALTIES = {
    "l1": lambda lam, n, rng: [hd.L1(lam)],
    "weights": lambda lam, n, rng: [hd.L1(lam, rng.choice([0, 0.5, 1, 1, 2, np.inf], n))],
    "elastic": lambda lam, n, rng: [hd.L1(lam), hd.SquaredL2(10 ** rng.uniform(-6, 1))],
    "groups": lambda lam, n, rng: [hd.GroupL1(lam, rng.integers(4, size=n))],
    "sparse groups": lambda lam, n, rng: [hd.GroupL1(lam, rng.integers(4, size=n)), hd.L1(lam), hd.Box(0)],
    "nuclear": lambda lam, n, rng: [hd.Nuclear(lam)],
    "tv": lambda lam, n, rng: [hd.TV(lam, axes=(1,))],
    "tv in a box": lambda lam, n, rng: [hd.TV(lam, axes=(1,)), hd.Box(-0.5, 0.5)],
    "box": lambda lam, n, rng: [hd.L1(lam), hd.Box(0.1, 0.5)],
    "non-negative": lambda lam, n, rng: [hd.Box(0)],
    "none": lambda lam, n, rng: [hd.SquaredL2(0)],
}


def random_problem(seed):
    rng = np.random.default_rng(seed)
    rows, shape = rng.choice([1, 3, 10, 30]), (int(rng.integers(1, 4)), int(rng.integers(2, 8)))
    A, y = regression(rows, shape[0] * shape[1], seed)
    A = list(MATRICES.values())[seed % len(MATRICES)](A, rng)
    lam = np.abs(A.T @ y).max() * 10 ** rng.uniform(-2.5, 0.2)
    parts = list(PENALTIES.values())[seed % len(PENALTIES)](lam, A.shape[1], rng)
    options = {"shape": shape, "intercept": bool(rng.random() < 0.3)}
    if rng.random() < 0.25:
        options["loss"] = hd.Huber(0.5)
    return A, y, parts, options, rng.standard_normal(shape) if rng.random() < 0.3 else None


@pytest.mark.parametrize("seed", range(4 * len(MATRICES) * len(PENALTIES)))
def test_default_converges(seed):
    A, y, parts, options, x0 = random_problem(seed)
    best = optimum(A, y, *parts, **options)
    for wrap in (np.asarray, aslinearoperator):
        assert_solved(hd.solve(wrap(A), y, sum(parts), x0=x0, **options), best)


UNITS = {
    "l1": lambda lam, x: hd.L1(lam),
    "elastic": lambda lam, x: hd.L1(lam, np.arange(12.0)) + hd.SquaredL2(lam / x),
    "groups": lambda lam, x: hd.GroupL1(lam, np.arange(12) // 3) + hd.L1(lam),
    "nuclear": lambda lam, x: hd.Nuclear(lam),
    "1-D tv": lambda lam, x: hd.TV(lam, axes=1),
    "2-D tv": lambda lam, x: hd.TV(lam) + hd.Box(-x, x),
    "non-negative": lambda lam, x: hd.Box(0),
}


@pytest.mark.parametrize("name", UNITS)
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_units_do_not_matter(name, wrap, dtype):
    A, y = regression(20, 12, dtype=dtype)
    plain = hd.solve(wrap(A), y, UNITS[name](1, 1), shape=(3, 4))
    tol = 1e-3 if dtype is np.float32 or name == "2-D tv" else 1e-5
    for a, b in [
        (1, 1e-9),
        (1, 1e9),
        (1e-9, 1),
        (1e9, 1),
        (1e9, 1e9),
        (1e-9, 1e-9),
        (1e9, 1e-9),
        (1e-9, 1e9),
    ]:
        scaled = hd.solve(wrap(a * A), b * y, UNITS[name](a * b, b / a), shape=(3, 4))
        assert scaled.x.dtype == dtype
        assert scaled.objective == pytest.approx(b**2 * plain.objective, rel=tol, abs=0)
        assert scaled.n_iter <= 2 * plain.n_iter + 5
