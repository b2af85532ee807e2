"""Piecewise linear and quadratic sums beside Clarabel, PIQP, quantreg, HiGHS and SPGL1, to a relative 1e-4.

Clarabel's time leaves out CVXPY's compilation. An error includes the relative violation of any constraint.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import QuantileRegressor
from sklearn.neighbors import kneighbors_graph

import hessdamp as hd
from hessdamp.operators import Difference

from . import piqp_peer
from .datasets import gaussian, load
from .harness import DEFAULT, OURS, Solver, Table, fastest, is_missing, main, show
from .r_session import has_package, session

ACCURACY = 1e-4


def clarabel(total: Any, *unknowns: cp.Variable, rules: tuple[Any, ...] = ()) -> Solver:
    problem = cp.Problem(cp.Minimize(total), list(rules))
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})

    def run(tol: float) -> np.ndarray:
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
        found = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse).primal_vars
        return np.concatenate([np.ravel(found.get(x.id, np.full(x.size, np.nan))) for x in unknowns])

    return Solver("Clarabel", run)


def compare(
    table: Table,
    case: str,
    ours: Callable[..., hd.Result],
    peers: list[Solver],
    objective: Callable[[np.ndarray], float],
    violation: Callable[[np.ndarray], float] = lambda x: 0.0,
) -> None:
    def answer(**options: Any) -> np.ndarray:
        result = ours(**options)
        if not result.converged:
            raise RuntimeError(f"{case}: {result.message}")
        return np.append(result.x, result.intercept) if np.any(result.intercept) else result.x

    best = objective(answer(tol=1e-6))
    solvers = [Solver(OURS, lambda tol: answer(tol=tol)), Solver(DEFAULT, lambda _: answer(), [None]), *peers]
    table.compare(case, solvers, lambda x: max(abs(objective(x) / best - 1), violation(x)))


def wandering(size: int) -> np.ndarray:
    """A slope that changes about every 200 points, with noise."""
    rng = np.random.default_rng(0)
    knots = np.sort(rng.uniform(0, size, size // 200))
    return np.interp(np.arange(size), knots, 3 * rng.standard_normal(knots.size)) + rng.standard_normal(size)


def series(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """NaN marks a gap."""
    if folder:
        yield "co2", np.load(folder / "trend_series.npz")["co2"]
    y = np.load(folder / "well_log.npz")["y"] / 1e4 if folder else wandering(4000)
    yield "well log" if folder else "generated", np.where(np.arange(y.size) % 500 < 470, y, np.nan)


def compare_trend(table: Table, name: str, y: np.ndarray, order: int, lam: float) -> None:
    seen, x = np.isfinite(y), cp.Variable(y.size)
    filled, g = np.nan_to_num(y), hd.L1(lam) @ Difference(y.size, order)
    compare(
        table,
        f"{name}, order {order}, lam {lam:g}",
        lambda **options: hd.solve(None, filled, g, sample_weight=seen, **options),
        [
            clarabel(cp.sum_squares(x[seen] - y[seen]) / 2 + lam * cp.norm1(cp.diff(x, order)), x),
            *piqp_peer.generalised_lasso(y, piqp_peer.differences(y.size, order), lam),
        ],
        lambda x: np.sum((x - y)[seen] ** 2) / 2 + lam * np.abs(np.diff(x, order)).sum(),
    )


def trend(folder: Path | None) -> None:
    table = Table("Trend filtering with gaps", ACCURACY, memory=True)
    for name, y in series(folder):
        for order, lam in ((2, 10), (2, 1000), (3, 100), (3, 10_000)):
            compare_trend(table, name, y, order, lam)
    table.show()


def long_trend(folder: Path | None) -> None:
    def row(size: int, order: int, lam: float) -> dict[str, Any]:
        y, g = wandering(size), hd.L1(lam) @ Difference(size, order)
        result = hd.solve(None, y, g)
        nanoseconds = fastest(lambda: hd.solve(None, y, g), fewest=1) * 1e9 / size
        return {"points": size, "order": order, "status": result.status, "ns a point": f"{nanoseconds:.0f}"}

    show(
        "Trend filtering by length",
        [row(10**k, *case) for case in ((2, 300), (3, 10_000)) for k in (4, 5, 6)],
    )
    table = Table("A long trend", ACCURACY, memory=True)
    compare_trend(table, "200,000 points", wandering(200_000), 2, 300)
    table.show()


def houses(folder: Path | None) -> tuple[np.ndarray, np.ndarray]:
    """Standardised."""
    X, y = load(folder, "ames") if folder else gaussian(3000, 300, 0.8, 50)
    X = X[:, X.std(axis=0) > 0]
    return (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std()


def compare_quantile(table: Table, X: np.ndarray, y: np.ndarray, q: float, alpha: float) -> None:
    lam, w, b = alpha * len(y), cp.Variable(X.shape[1]), cp.Variable()
    # Centring would cost the peers the zeros of the dummy columns, and the intercept makes up for it.
    X = X - np.median(X, axis=0)
    stored = sp.csc_array(X)
    residual = y - stored @ w - b

    def highs(solver: str) -> np.ndarray:
        model = QuantileRegressor(quantile=q, alpha=alpha, solver=solver).fit(stored, y)
        return np.append(model.coef_, model.intercept_)

    def objective(x: np.ndarray) -> float:
        r = y - X @ x[:-1] - x[-1]
        return np.maximum(q * r, (q - 1) * r).sum() + lam * np.abs(x[:-1]).sum()

    peers = [
        clarabel(cp.norm1(residual) / 2 + (q - 0.5) * cp.sum(residual) + lam * cp.norm1(w), w, b),
        *(Solver("scikit-learn", highs, [solver]) for solver in ("highs-ipm", "highs-ds")),
        *piqp_peer.quantile_lasso(stored, y, q, lam),
    ]
    ours = functools.partial(hd.solve, X, y, hd.L1(lam), loss=hd.Quantile(q), intercept=True)
    with session("quantreg") as R:
        if has_package("quantreg"):
            # Two rows for each coefficient, whose losses add up to its penalty.
            rows = (
                np.column_stack([X, np.ones(len(y))]),
                *(sign * lam * np.eye(w.size, w.size + 1) for sign in (1, -1)),
            )
            R.put("x", np.vstack(rows))
            R.put("y", np.pad(y, (0, 2 * w.size)))
            R.define("stored", "stored <- as.matrix.csr(x)")
            calls = (
                f"rq.fit.sfn(stored, y, {q}, control=list(small={{}}, tmpmax=1e6, nsubmax=1e6, nnzlmax=1e6))",
                f"rq.fit.fnb(x, y, {q}, eps={{}})",
            )
            gaps = [0.09 * 10 ** (-k / 2) for k in range(15)]  # It takes none above 1 − q.
            peers[:0] = [
                R.solver("quantreg", call, gaps, lambda: R.get("fit$coefficients")) for call in calls
            ]
        compare(table, f"q {q}, alpha {alpha}", ours, peers, objective)


def quantile(folder: Path | None) -> None:
    table = Table("Quantile Lasso on ames", ACCURACY)
    for q, alpha in itertools.product((0.5, 0.9), (0.02, 0.002)):
        compare_quantile(table, *houses(folder), q, alpha)
    table.show()


def edges(points: np.ndarray, neighbours: int) -> sp.csr_array:
    """A row for each pair of near points, with +1 and -1."""
    graph = kneighbors_graph(points, neighbours)
    first, second = sp.triu(graph + graph.T).nonzero()
    identity = sp.eye_array(len(points), format="csr")
    return identity[first] - identity[second]


def compare_graph(table: Table, name: str, K: sp.csr_array, y: np.ndarray, lam: float) -> None:
    x = cp.Variable(y.size)
    compare(
        table,
        f"{name}, {K.shape[0]} edges, lam {lam}",
        functools.partial(hd.solve, None, y, hd.L1(lam) @ K),
        [
            clarabel(cp.sum_squares(x - y) / 2 + lam * cp.norm1(K @ x), x),
            *piqp_peer.generalised_lasso(y, K, lam),
        ],
        lambda x: np.sum((x - y) ** 2) / 2 + lam * np.abs(K @ x).sum(),
    )


def compare_monotone(table: Table, name: str, y: np.ndarray, lam: float) -> None:
    x, g = cp.Variable(y.size), hd.Box(0) @ Difference(y.size) + hd.L1(lam) @ Difference(y.size, 2)
    slopes, bends = (piqp_peer.differences(y.size, order) for order in (1, 2))
    compare(
        table,
        f"rising, {name}, lam {lam}",
        functools.partial(hd.solve, None, y, g),
        [
            clarabel(cp.sum_squares(x - y) / 2 + lam * cp.norm1(cp.diff(x, 2)), x, rules=(cp.diff(x) >= 0,)),
            *piqp_peer.generalised_lasso(y, bends, lam, slopes),
        ],
        lambda x: np.sum((x - y) ** 2) / 2 + lam * np.abs(np.diff(x, 2)).sum(),
        lambda x: np.linalg.norm(np.diff(x).clip(max=0)) / np.linalg.norm(np.diff(x)),
    )


def shapes(folder: Path | None) -> None:
    table, (X, y) = Table("Fused Lasso on a graph, and monotone regression", ACCURACY), houses(folder)
    telling = X[:, np.argsort(-np.abs(X.T @ y))[:10]]
    axes = np.linalg.svd(telling, full_matrices=False)[0]
    for lam in (0.05, 0.5):
        compare_graph(table, "similar houses", edges(telling, 5), y, lam)
    compare_graph(table, "houses in a plane", edges(axes[:, :2], 5), y, 0.2)
    compare_monotone(table, "prices", y[np.argsort(axes[:, 0] * (axes[:, 0] @ y))], 10)
    if folder:
        co2 = np.load(folder / "trend_series.npz")["co2"]
        compare_monotone(table, "co2", co2[np.isfinite(co2)], 10)
    table.show()


def compare_pursuit(table: Table, support: int, noise: float) -> None:
    import spgl1

    rng = np.random.default_rng(0)
    A = rng.standard_normal((1000, 4000)) / np.sqrt(1000)
    y = A[:, :support] @ rng.standard_normal(support) + noise * rng.standard_normal(1000)
    radius = noise * np.sqrt(1000)

    def peer(tol: float) -> np.ndarray:
        return spgl1.spgl1(A, y, sigma=radius, opt_tol=tol, bp_tol=tol, ls_tol=tol / 100, iter_lim=10**4)[0]

    compare(
        table,
        f"{support} non-zeros, noise {noise}",
        functools.partial(hd.solve, A, y, hd.L1(1), loss=hd.Within(radius)),
        [Solver("spgl1", peer)],
        lambda x: np.abs(x).sum(),
        lambda x: (np.linalg.norm(A @ x - y) - radius) / (radius or np.linalg.norm(y)),
    )


def pursuit(folder: Path | None) -> None:
    if is_missing("spgl1"):
        return
    table = Table("Basis pursuit with a Gaussian matrix of 1,000 × 4,000", ACCURACY)
    for noise, support in itertools.product((0, 0.02), (50, 200)):
        compare_pursuit(table, support, noise)
    table.show()


if __name__ == "__main__":
    main({job.__name__: job for job in (trend, long_trend, quantile, shapes, pursuit)})
