"""The jobs of examples/unknowns.py, each by the default call, which proves its accuracy.

Beside it stands the same problem reduced by hand, an easier one of ours, or a peer at the same accuracy.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import hessdamp as hd
from examples import unknowns as jobs
from hessdamp._solvers.splitting import pivoting

from .harness import (
    DEFAULT,
    Outcome,
    Solver,
    Table,
    Timed,
    fastest,
    is_missing,
    main,
    measure,
    rounded,
    show,
    timed,
)
from .imaging import photograph
from .piqp_peer import differences
from .stepwise import tuned

ACCURACY = 1e-4


@functools.cache
def data_in(folder: Path | None) -> dict[str, Any]:
    return jobs.load(folder) if folder else jobs.simulate()


def certified(call: Callable[[], hd.Result]) -> tuple[float, hd.Result]:
    seconds, result = timed(call)
    if not result.converged:
        raise RuntimeError(result.message)
    return (seconds if seconds > 5 else min(seconds, fastest(call, 2, fewest=1))), result


def beside(
    name: str, call: Callable[[], hd.Result], other: Callable[[], hd.Result], is_same: bool
) -> dict[str, str]:
    """If the two are the same problem, each gap must cover the difference of their objectives."""
    (seconds, result), (its_seconds, its) = certified(call), certified(other)
    if is_same and not -its.gap <= result.objective - its.objective <= result.gap:
        raise RuntimeError(f"{name}: {result.objective} is not {its.objective}")
    row = {
        "case": name,
        "ms": f"{1e3 * seconds:.0f} / {1e3 * its_seconds:.0f}",
        "products": f"{result.n_products} / {its.n_products}",
        "times as long": rounded(seconds / its_seconds),
        "times the products": rounded(result.n_products / its.n_products),
    }
    print("  ", *row.values(), sep="   ", flush=True)
    return row


def reduced(folder: Path | None) -> None:
    data, rows = data_in(folder), []
    for name, y in (("china", data["photograph"]), ("camera", photograph("camera", 256))):
        W = jobs.cosines(y.shape)
        by_hand = functools.partial(hd.solve, W, W(y), hd.TV(0.05), loss=hd.Huber(0.08))
        rows.append(
            beside(
                f"cartoon and texture, {name}", functools.partial(jobs.cartoon_and_texture, y), by_hand, True
            )
        )
    Y = data["frames"].reshape(len(data["frames"]), -1) / 255
    by_hand = functools.partial(
        hd.solve, None, Y, hd.Nuclear(0.02 * np.sqrt(Y.shape[1])), loss=hd.Huber(0.02)
    )
    rows.append(
        beside("low rank and sparse, video", functools.partial(jobs.low_rank_and_sparse, Y), by_hand, True)
    )
    show("With variables / reduced by hand to Huber's loss", rows)


def harder(folder: Path | None) -> None:
    rows = []
    for name in ("astronaut", "brick"):
        y, psf = jobs.coarse(photograph(name, 256))
        calls = (functools.partial(jobs.super_resolution, y, psf, g) for g in (hd.TGV(0.002), hd.TV(0.002)))
        rows.append(beside(f"super-resolution of {name}: TGV / TV", *calls, False))
    A, spoilt = jobs.few_angles(data := data_in(folder))
    for name, y in (("", data["sinogram"][0, ::6].astype(float)), (", spoilt", spoilt)):
        calls = (functools.partial(jobs.tomography, A, y, loss) for loss in (hd.Huber(0.03), "squared"))
        rows.append(beside(f"tomography of a tooth{name}: Huber / squared", *calls, False))
    show("A harder problem / an easier one", rows)


def by_sigpy(y: np.ndarray, maps: np.ndarray, mask: np.ndarray) -> dict[str, Any]:
    """Its primal-dual method for temporal TV, and its FISTA for low rank plus sparse, in single precision."""
    import sigpy
    from sigpy import linop, prox

    shape, y = mask.shape, y.astype(np.complex64)
    sense = linop.Multiply(y.shape, mask.astype(np.float32)) * linop.FFT(y.shape, axes=(-2, -1))
    sense *= linop.Multiply(shape, maps[:, None].astype(np.complex64))
    jumps = linop.Slice(shape, slice(1, None)) - linop.Slice(shape, slice(None, -1))

    class LowRankAndSparse(prox.Prox):
        """sigpy has no nuclear norm."""

        def _prox(self, alpha: float, both: np.ndarray) -> np.ndarray:
            frames = both[0].reshape(shape[0], -1)
            squares, vectors = np.linalg.eigh(frames @ frames.conj().T)
            factors = (1 - alpha * 0.005 * shape[1] / np.sqrt(squares.clip(1e-20))).clip(0)
            spectrum = sigpy.soft_thresh(
                np.float32(alpha * 0.01), sigpy.fft(both[1], axes=(0,), center=False)
            )
            still = ((vectors * factors) @ vectors.conj().T @ frames).reshape(shape)
            return np.stack([still, sigpy.ifft(spectrum, axes=(0,), center=False)]).astype(np.complex64)

    def steps(app: Any, count: int, callback: Any) -> np.ndarray:
        for _ in range(count):
            app.alg.update()
            if callback:
                if not np.abs(app.x).max() < 1e6:  # Too long a step has diverged.
                    break
                callback(app.x)
        return app.x

    fit = functools.partial(sigpy.app.LinearLeastSquares, y=y, show_pbar=False)

    def temporal(tau: float, count: int, callback: Any) -> np.ndarray:
        settings = {"solver": "PrimalDualHybridGradient", "tau": tau, "sigma": 1 / (5 * tau)}
        return steps(fit(sense, proxg=prox.L1Reg(jumps.oshape, 0.01), G=jumps, **settings), count, callback)

    def both(step: float, count: int, callback: Any) -> np.ndarray:
        A = sense * linop.Sum((2, *shape), (0,))
        return steps(fit(A, proxg=LowRankAndSparse((2, *shape)), alpha=step), count, callback)

    return {"temporal TV": (temporal, 1.0), "low rank and sparse": (both, 0.5)}


def cine(folder: Path | None) -> None:
    movie, maps, mask = jobs.beating_heart(64, 20, coils=6, seed=1)
    F, y = jobs.scanned(movie, maps, mask)

    def misfit(x: np.ndarray) -> float:
        return np.linalg.norm(F(x.astype(complex)) - y) ** 2 / 2

    def with_low_rank(both: np.ndarray) -> float:
        nuclear = np.linalg.norm(both[0].reshape(len(mask), -1).astype(complex), "nuc")
        sparse = np.abs(np.fft.fft(both[1].astype(complex), axis=0, norm="ortho")).sum()
        return misfit(both[0].astype(complex) + both[1]) + 0.005 * mask.shape[1] * nuclear + 0.01 * sparse

    objectives = {
        "temporal TV": lambda x: misfit(x) + 0.01 * np.abs(np.diff(x.astype(complex), axis=0)).sum(),
        "low rank and sparse": with_low_rank,
    }
    ours = {"temporal TV": jobs.cine_by_temporal_tv, "low rank and sparse": jobs.cine_by_low_rank_and_sparse}
    table = Table("Dynamic MRI of a phantom, 20 frames of 64² with 6 coils")
    peers = {} if is_missing("sigpy") else by_sigpy(y, maps, mask)
    for name, accuracy in (("temporal TV", 1e-4), ("temporal TV", 1e-6), ("low rank and sparse", 1e-4)):
        seconds, result = certified(functools.partial(ours[name], F, y))
        if abs(objectives[name](np.array(result.x)) / result.objective - 1) > 1e-9:
            raise RuntimeError(f"{name}: the objective is not that of x")

        def error(x: np.ndarray, name: str = name, best: float = result.objective) -> float:
            return objectives[name](x) / best - 1

        outcomes = {DEFAULT: Outcome(seconds)}
        if peers:
            outcomes["sigpy"] = measure(tuned("sigpy", *peers[name], error, accuracy), error, accuracy, 100)
        table.add(f"{name}, sigpy to {accuracy:.0e}".replace("e-0", "e-"), outcomes)
    table.show()


def on_its_clock(name: str, problem: cp.Problem, options: Callable[[float], dict[str, Any]]) -> Solver:
    """Without CVXPY's compilation. An answer is the objective, or infinite if it is not feasible."""

    def run(tol: float) -> Timed:
        problem.solve(name.upper(), warm_start=False, **options(tol))
        stats, worst = (
            problem.solver_stats,
            max((np.max(c.violation()) for c in problem.constraints), default=0),
        )
        return Timed(stats.solve_time, problem.objective.value if worst <= ACCURACY**2 * 100 else np.inf)

    return Solver(name, run, [10.0**-k for k in range(3, 11)], stride=1)


def programme_peers(problem: cp.Problem) -> list[Solver]:
    piqp_tolerances = "eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"
    return [
        on_its_clock(
            "PIQP", problem, lambda tol: dict.fromkeys(piqp_tolerances, tol) | {"compute_timings": True}
        ),
        on_its_clock(
            "Clarabel", problem, lambda tol: dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
        ),
    ]


def programmes(folder: Path | None) -> None:
    table = Table("Programmes written with variables", ACCURACY)

    def compare(case: str, call: Callable[[], hd.Result], problem: cp.Problem) -> None:
        best = problem.solve(cp.CLARABEL)
        ours = Solver(DEFAULT, lambda _: call().objective, [None])
        table.compare(case, [ours, *programme_peers(problem)], lambda value: abs(value / best - 1))

    y = data_in(folder)["co2"]
    seen, (trend, season, outliers) = np.isfinite(y), (cp.Variable(y.size) for _ in range(3))
    squares = cp.sum_squares((trend + season + outliers)[seen] - y[seen])
    squares += 20 * cp.sum_squares(season[52:] - season[:-52]) + 1e-3 * cp.sum_squares(season)
    norms = 300 * cp.norm1(differences(y.size, 2) @ trend) + 0.6 * cp.norm1(outliers)
    call = functools.partial(jobs.trend_season_and_outliers, y)
    compare("trend, season and outliers, co2", call, cp.Problem(cp.Minimize(squares / 2 + norms)))
    for assets, factors in ((300, 10), (1000, 30), (3000, 50)):
        mean, loadings, specific, held = given = jobs.market(assets, factors, seed=1)
        w = cp.Variable(assets)
        risk = 5 * (cp.sum_squares(loadings.T @ w) + cp.sum_squares(cp.multiply(specific, w)))
        problem = cp.Problem(
            cp.Minimize(risk - mean @ w + 0.002 * cp.norm1(w - held)), [w >= 0, cp.sum(w) == 1]
        )
        compare(f"portfolio of {assets}", functools.partial(jobs.portfolio, *given), problem)
    table.show()


def by_osqp(A: np.ndarray, B: np.ndarray, horizon: int, states: list[np.ndarray]) -> Solver:
    """Set up once, and warm-started. Its matrices are formed untimed. An answer is each step's objective."""
    import osqp

    size, inputs, steps = len(A) * (horizon + 1), B.shape[1] * horizon, sp.eye(horizon + 1, k=-1)
    P = sp.csc_matrix(sp.diags(np.repeat([1, 0.1], [size, inputs])))
    dynamics = sp.hstack([sp.kron(steps, A) - sp.eye(size), sp.kron(steps.tocsr()[:, :-1], B)])
    M = sp.csc_matrix(sp.vstack([dynamics, sp.eye(size + inputs)]))

    def run(tol: float) -> np.ndarray:
        upper = np.repeat([0, 4, 0.5], [size, size, inputs])
        solver, lower, objectives = osqp.OSQP(), -upper, []
        solver.setup(P, np.zeros(size + inputs), M, lower, upper, verbose=False, eps_abs=tol, eps_rel=tol)
        for state in states:
            lower[: len(A)] = upper[: len(A)] = -state
            solver.update(l=lower, u=upper)
            objectives.append(solver.solve(raise_error=True).info.obj_val)
        return np.array(objectives)

    return Solver("OSQP", run, [10 ** (-k / 2) for k in range(4, 17)], stride=1)


def control(folder: Path | None) -> None:
    table = Table("40 steps of model-predictive control", ACCURACY)
    for count, horizon in ((6, 20), (12, 30), (24, 40)):
        A, B, start, pushes = jobs.masses(count, seed=1)

        def plans(given: tuple[Any, ...] = (A, B, start, pushes, horizon)) -> list[hd.Result]:
            return list(jobs.control(*given))

        peer = by_osqp(A, B, horizon, [plan.x[0][0] for plan in plans()])
        best = peer.run(1e-10)
        ours = Solver(
            DEFAULT, lambda _: np.array([p.objective if p.converged else np.inf for p in plans()]), [None]
        )
        afresh = Solver(
            "without pivoting", mock.patch.object(pivoting, "solved", lambda *_: None)(ours.run), [None]
        )
        table.compare(
            f"{count} masses, horizon {horizon}",
            [ours, peer, afresh],
            lambda v, best=best: np.abs(v / best - 1).max(),
        )
    table.show()


if __name__ == "__main__":
    main({job.__name__: job for job in (reduced, cine, harder, programmes, control)})
