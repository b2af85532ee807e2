"""Gradients that `minimize` takes beside SciPy's L-BFGS-B, on smooth convex functions.

python -m benchmarks.gradients [--data DIR]
"""

import statistics
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

import hessdamp as hd

from .datasets import gaussian, load
from .harness import main, show

ACCURACY = 1e-6
SHARES = "ours over theirs", "the same, to the end"


class Case(NamedTuple):
    name: str
    value: Callable[[np.ndarray], float]
    grad: Callable[[np.ndarray], np.ndarray]
    size: int


def ridge(name: str, X: np.ndarray, value: Any, slope: Any, lam: float) -> Case:
    return Case(
        name, lambda x: value(X @ x) + lam / 2 * x @ x, lambda x: X.T @ slope(X @ x) + lam * x, X.shape[1]
    )


def cases(folder: Path | None) -> Iterator[Case]:
    sizes = {
        "leukemia_golub": (72, 7000, 0.5, 20),
        "gasoline_nir": (60, 400, 0.995, 5),
        "ames": (3000, 300, 0.8, 50),
    }
    for file, size in sizes.items():
        X, y = load(folder, file) if folder else gaussian(*size)
        X = X[:, X.std(axis=0) > 0]
        yield from models(file.split("_")[0], (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std())


def models(name: str, X: np.ndarray, y: np.ndarray) -> Iterator[Case]:
    signs, special = np.where(y > 0, 1.0, -1.0), scipy.special
    losses = {
        "logistic": (
            lambda z: np.logaddexp(0, -signs * z).sum(),
            lambda z: -signs * special.expit(-signs * z),
        ),
        "squared": (lambda z: (z - y) @ (z - y) / 2, lambda z: z - y),
        "Huber": (lambda z: special.huber(0.1, z - y).sum(), lambda z: (z - y).clip(-0.1, 0.1)),
        "log-sum-exp": (
            lambda z: len(y) * special.logsumexp(np.r_[z - y, y - z]),
            lambda z: len(y) * np.subtract(*special.softmax(np.r_[z - y, y - z]).reshape(2, -1)),
        ),
    }
    for loss, pair in losses.items():
        yield ridge(f"{name}, {loss}", X, *pair, 1.0)


def values_seen(case: Case, run: Callable[..., Any]) -> np.ndarray:
    """The value at each point whose gradient `run(grad)` takes."""
    seen = []

    def grad(x: np.ndarray) -> np.ndarray:
        seen.append(case.value(x))
        return case.grad(x)

    with warnings.catch_warnings(action="ignore"):
        run(grad)
    return np.array(seen)


def row(case: Case) -> dict[str, Any]:
    x0 = np.zeros(case.size)

    def ours(**options: Any) -> np.ndarray:
        return values_seen(case, lambda grad: hd.minimize(hd.Function(case.value, grad), x0, **options))

    def peer(**options: Any) -> np.ndarray:
        return values_seen(
            case,
            lambda grad: scipy.optimize.minimize(
                case.value, x0, jac=grad, method="L-BFGS-B", options=options
            ),
        )

    runs = {
        "hessdamp": ours(),
        "L-BFGS-B": peer(ftol=0, gtol=0, maxfun=50_000, maxiter=50_000),
        "IGAHD": ours(method=hd.IGAHD(restart=True), max_iter=3000),
    }
    best, usual = min(map(np.nanmin, runs.values())), peer()
    counts = {}
    for name, seen in runs.items():
        accurate = seen <= best * (1 + ACCURACY)
        counts[name] = 1 + int(accurate.argmax()) if accurate.any() else f"> {seen.size}"
    endings = {
        f"{name} ends": f"{seen.size}, at {max(np.nanmin(seen) / best - 1, 0):.0e}"
        for name, seen in (("hessdamp", runs["hessdamp"]), ("L-BFGS-B", usual))
    }
    shares = counts["hessdamp"] / counts["L-BFGS-B"], runs["hessdamp"].size / usual.size
    return (
        {"case": case.name}
        | counts
        | endings
        | {name: round(share, 2) for name, share in zip(SHARES, shares, strict=True)}
    )


def gradients(folder: Path | None) -> None:
    rows = list(map(row, cases(folder)))
    means = {name: f"{statistics.geometric_mean(row[name] for row in rows):.2f}" for name in SHARES}
    show(
        "Gradients to a relative error of 1e-6, and to the end of a default call",
        [*rows, {"case": "geometric mean"} | means],
    )


if __name__ == "__main__":
    main({"gradients": gradients})
