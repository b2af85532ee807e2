"""Three jobs beside the code that was written for each: SPAMS, SciPy's nnls and proxTV."""

import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls
from skimage.data import camera

import hessdamp as hd

from .datasets import load, prepared
from .harness import OURS, Outcome, Table, is_missing, main
from .paths import in_turns, timer_of
from .selection import SELECTION

ACCURACY = 1e-6


def compare(
    table: Table,
    case: str,
    ours: Callable[[], Any],
    peer: str,
    methods: dict[str, Any],
    objective: Callable[[Any], float],
) -> None:
    """Our default call, which must certify its answer, and each method of the peer that is as accurate."""
    if not SELECTION.wants(case):
        return
    result = ours()
    if not (result.converged and abs(objective(result.x) / result.objective - 1) < ACCURACY):
        raise RuntimeError(f"{case}: {result.message}")
    if SELECTION.alone:
        return table.time_alone(case, {OURS: ours})
    errors = {name: objective(work()) / result.objective - 1 for name, work in methods.items()}
    if min(errors.values()) < -ACCURACY:
        raise RuntimeError(f"{case}: a peer's answer is better than ours")
    accurate = {name: work for name, work in methods.items() if errors[name] <= ACCURACY} or methods
    times = in_turns({name: timer_of(work) for name, work in {OURS: ours, **accurate}.items()})
    best = min(accurate, key=times.__getitem__)
    outcomes = {OURS: Outcome(times[OURS]), peer: Outcome(times[best], reached=errors[best] <= ACCURACY)}
    table.add(case, outcomes, best if len(methods) > 1 else "")


def dictionaries() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """64 x 256, with 5,000 signals; all columns have norm 1."""
    rng = np.random.default_rng(0)
    D = rng.standard_normal((64, 256))
    codes = rng.standard_normal((256, 5000)) * (rng.random((256, 5000)) < 0.03)
    yield "Gaussian", D, D @ codes + rng.standard_normal((64, 5000))
    windows = np.lib.stride_tricks.sliding_window_view(camera() + rng.random((512, 512)), (8, 8))
    patches = windows[tuple(rng.integers(0, 505, (2, 5256)))].reshape(-1, 64).T
    patches = patches - patches.mean(axis=0)
    yield "patches of a photo", patches[:, :256], patches[:, 256:]


def dictionary(folder: Path | None) -> None:
    if is_missing("spams"):
        return
    import spams

    def row(case: str, D: np.ndarray, Y: np.ndarray, lam: float) -> None:
        D, Y = (np.asfortranarray(side / np.linalg.norm(side, axis=0)) for side in (D, Y))

        def objective(x: Any) -> float:
            return ((D @ x - Y) ** 2).sum() / 2 + lam * abs(x).sum()

        peer = {"lasso": functools.partial(spams.lasso, Y, D=D, lambda1=lam, mode=2, numThreads=2)}
        compare(table, f"{case}, lam {lam}", lambda: hd.solve(D, Y, hd.L1(lam)), "SPAMS", peer, objective)

    table = Table("5,000 signals on a dictionary of 64 × 256", ACCURACY)
    for case, lam in itertools.product(dictionaries(), (0.15, 0.03)):
        row(*case, lam)
    table.show()


def systems(folder: Path | None) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(0)
    for rows, columns in ((100, 50), (500, 200), (2000, 1000), (20_000, 100)):
        yield f"Gaussian, {rows} x {columns}", rng.standard_normal((rows, columns)), rng.standard_normal(rows)
    A = rng.random((300, 1000))
    yield "positive, 300 x 1000", A, A[:, :20] @ rng.random(20) + 0.1 * rng.standard_normal(300)
    for size in (200, 1000):
        A = np.exp(-0.5 * (np.subtract.outer(np.arange(size), np.arange(size)) / (size / 50)) ** 2)
        spikes = rng.random(size) * (rng.random(size) < 10 / size)
        yield f"smooth kernel, {size} x {size}", A, A @ spikes + 0.01 * rng.standard_normal(size)
    for name in ("gasoline_nir", "ames") if folder else ():
        yield name.split("_")[0], *prepared(*load(folder, name))


def nonnegative(folder: Path | None) -> None:
    def row(case: str, A: np.ndarray, y: np.ndarray) -> None:
        peer = {"nnls": lambda: nnls(A, y, maxiter=50 * A.shape[1])[0]}
        compare(
            table,
            case,
            lambda: hd.solve(A, y, hd.Box(0)),
            "SciPy",
            peer,
            lambda x: ((A @ x - y) ** 2).sum() / 2,
        )

    table = Table("Non-negative least squares", ACCURACY)
    for case in systems(folder):
        row(*case)
    table.show()


def line(folder: Path | None) -> None:
    if is_missing("prox_tv"):
        return
    import prox_tv

    def row(case: str, y: np.ndarray, lam: float) -> None:
        def objective(x: np.ndarray) -> float:
            return ((x - y) ** 2).sum() / 2 + lam * np.abs(np.diff(x)).sum()

        methods = (
            "condat",
            "hybridtautstring",
            "classictautstring",
            "linearizedtautstring",
            "dp",
            "kolmogorov",
        )
        peers = {method: functools.partial(prox_tv.tv1_1d, y, lam, method=method) for method in methods}
        compare(
            table, f"{case}, lam {lam}", lambda: hd.solve(None, y, hd.TV(lam)), "proxTV", peers, objective
        )

    rng, size = np.random.default_rng(0), 10**6
    steps, noise = np.repeat(rng.standard_normal(1000), size // 1000), rng.standard_normal(size)
    cases = [("steps", steps + noise, 1), ("steps", steps + noise, 20), ("random walk", noise.cumsum(), 10)]
    table = Table("Exact TV of a million points", ACCURACY)
    for case in cases:
        row(*case)
    table.show()


if __name__ == "__main__":
    main({"dictionary": dictionary, "nonnegative": nonnegative, "line": line})
