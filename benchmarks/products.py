"""Products with a matrix-free A until the objective is within 1e-8 of the optimum, relatively.

Every method is given ‖A‖². The default pays for its safeguard and its stopping tests; the others are written
out here with the exact step, and stop for free.
"""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator, svds
from sklearn.datasets import load_digits

import hessdamp as hd
from hessdamp._methods.damped import Damped

from .datasets import gaussian, load, prepared
from .harness import main, show

ACCURACY = 1e-8
MOST_PRODUCTS = 200_000
Case = tuple[str, Any, np.ndarray, Any, tuple[int, ...]]


def fista(T: Callable, x: Any, restart: bool) -> Iterator[Any]:
    y, t = x, 1.0
    while True:
        old, x = x, T(y)
        yield x
        t = 1.0 if restart and np.vdot(y - x, x - old) > 0 else t
        before, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
        y = x + (before - 1) / t * (x - old)


def greedy_fista(T: Callable, x: Any) -> Iterator[Any]:
    """Full momentum, a step of 1.3/L that shrinks if the moves grow, and restarts."""
    y, step, first = x, 1.3, None
    while True:
        old, x = x, T(y, step)
        yield x
        y = x if np.vdot(y - x, x - old) >= 0 else 2 * x - old
        move = np.linalg.norm(x - old)
        first = move if first is None else first
        step = max(1.0, 0.96 * step) if move > first else step


def igahd(T: Callable, x: Any, alpha: float = 3.1, beta: float = 1.9) -> Iterator[Any]:
    old, g_old, k = x, None, 1
    while True:
        g = x - T(x)
        yield x - g
        g_old = g if g_old is None else g_old
        y = x + (1 - alpha / k) * (x - old) - beta * (g - g_old) - beta / k * g_old
        old, g_old, x, k = x, g, T(y), k + 1


class Counted(LinearOperator):
    def __init__(self, A: Any) -> None:
        super().__init__(float, A.shape)
        self.A, self.count = A, 0

    def _matvec(self, x: Any) -> Any:
        self.count += 1
        return self.A.matvec(x)

    def _rmatvec(self, r: Any) -> Any:
        self.count += 1
        return self.A.rmatvec(r)


def count_products(
    A: Any, y: Any, penalty: Any, shape: tuple[int, ...], variants: dict[Any, Damped] | None = None
) -> dict[Any, int]:
    """Of the default, and of its `variants` or else of the peers."""
    lipschitz = svds(A, 1, return_singular_vectors=False, v0=np.cos(np.arange(min(A.shape))))[0] ** 2
    counted = Counted(A)

    def objective(x: Any) -> float:
        return np.sum((A.matvec(x.ravel()) - y) ** 2) / 2 + penalty(x)

    def T(x: Any, step: float = 1.0) -> Any:
        gradient = counted.rmatvec(counted.matvec(x.ravel()) - y).reshape(shape)
        return penalty.prox(x - step / lipschitz * gradient, step / lipschitz)

    reference = hd.solve(A, y, penalty, shape=shape, tol=1e-10)
    target = objective(reference.x) * (1 + ACCURACY)

    def over(x: Any) -> bool:
        return bool(objective(x) <= target or counted.count >= MOST_PRODUCTS)

    zero, found = np.zeros(shape), {}
    methods = variants or {
        "IGAHD": igahd(T, zero),
        "FISTA": fista(T, zero, False),
        "restarted": fista(T, zero, True),
        "greedy": greedy_fista(T, zero),
        "undamped": Damped(damping=0.0),
        "fixed L": Damped(adaptive=False),
    }
    for name, method in (methods | {"default": None}).items():
        counted.count = 0
        if isinstance(method, Iterator):
            next(x for x in method if over(x))
        else:
            settings = {"shape": shape, "lipschitz": lipschitz, "tol": 1e-14, "method": method}
            hd.solve(counted, y, penalty, **settings, callback=lambda state: over(state.x))
        found[name] = counted.count
    return found


def masked(known: np.ndarray) -> LinearOperator:
    keep = known.ravel().astype(float)
    return LinearOperator((keep.size, keep.size), *[lambda v: keep * v.ravel()] * 2, dtype=float)


def cases(folder: Path | None) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    G = rng.standard_normal((128, 512))
    blocks = np.repeat(rng.standard_normal(64) * (rng.random(64) < 0.1), 8)
    yield "l1, Gaussian", *gaussian(128, 512, 0, 15), hd.L1(1), (512,)
    yield "l1, correlated", *gaussian(128, 512, 0.9, 15), hd.L1(1), (512,)
    yield (
        "group, Gaussian",
        G,
        G @ blocks + rng.standard_normal(128),
        hd.GroupL1(1, np.arange(512) // 8),
        (512,),
    )
    yield (
        "TV, Gaussian",
        G,
        G @ np.repeat(rng.standard_normal(8), 64) + rng.standard_normal(128),
        hd.TV(1),
        (512,),
    )
    G, low_rank = rng.standard_normal((300, 576)), rng.standard_normal((24, 2)) @ rng.standard_normal((2, 24))
    yield "nuclear, Gaussian", G, G @ low_rank.ravel() + rng.standard_normal(300), hd.Nuclear(1), (24, 24)
    digits = load_digits().data[:300]
    known = rng.random(digits.shape) < 0.4
    yield "nuclear, digits", masked(known), (digits * known).ravel(), hd.Nuclear(1), digits.shape
    if folder is None:
        return
    for name in ("leukemia_golub", "gasoline_nir"):
        X, y = prepared(*load(folder, name))
        yield f"l1, {name.split('_')[0]}", X, y, hd.L1(1), X.shape[1:]
    X, y = prepared(*load(folder, "ames"))
    yield "group, ames", X, y, hd.GroupL1(1, np.load(folder / "ames.npz")["groups"]), X.shape[1:]
    log = np.load(folder / "well_log.npz")["y"].astype(float)
    blur = hd.operators.Convolution(np.ones(9) / 9, log.shape)
    A = LinearOperator(
        (log.size,) * 2, lambda x: blur(x.ravel()), lambda r: blur.adjoint(r.ravel()), dtype=float
    )
    yield "TV, well log", A, blur(log), hd.TV(1), log.shape
    air = np.load(folder / "pm10_germany.npz")
    values = np.full((70, 4383), np.nan)
    values[air["row"], air["col"]] = air["value"]
    yield (
        "nuclear, pm10",
        masked(~np.isnan(values)),
        np.nan_to_num(values).ravel(),
        hd.Nuclear(1),
        values.shape,
    )


def counts(folder: Path | None, variants: dict[Any, Damped] | None = None) -> list[dict[Any, Any]]:
    rows = []
    for case, A, y, penalty, shape in cases(folder):
        A = aslinearoperator(A)
        lam = 0.02 * hd.lambda_max(A, y, penalty, shape=shape)
        rows.append({"case": case} | count_products(A, y, replace(penalty, lam=lam), shape, variants))
    return rows


def ablation(folder: Path | None) -> None:
    """Each damping with each stride that is stable on quadratics, so that both sides are tuned."""
    strides, dampings = (1.0, 1.7, 2.3, 2.7, 3.1, 3.5), (0.0, 0.2, 0.4, 0.6)
    variants = {(a, d): Damped(a, d) for a in strides for d in dampings if a + 2 * d < 3.95}
    rows = counts(folder, variants)
    mean = {key: statistics.geometric_mean(row[key] / row["default"] for row in rows) for key in variants}
    table = [
        {"damping": f"{d:g}"}
        | {f"stride {a:g}": f"{mean[a, d]:.2f}" if (a, d) in mean else "" for a in strides}
        for d in dampings
    ]
    show("Products over the default's, geometric mean", table)


def products(folder: Path | None) -> None:
    rows = counts(folder)
    means = {
        name: statistics.geometric_mean(row[name] / row["default"] for row in rows)
        for name in list(rows[0])[1:]
    }
    summary = {"case": "over the default"} | {name: f"{mean:.2f}" for name, mean in means.items()}
    show("Products with A or its adjoint to a relative error of 1e-8", [*rows, summary])


if __name__ == "__main__":
    main({"products": products, "ablation": ablation})
