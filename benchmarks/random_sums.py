"""Random sums of up to three penalties, some behind linear maps, under any loss, held against Clarabel.

    python -m benchmarks.random_sums [--count 6000] [--first 0]

The maps and the units are those of `random_problems`. Clarabel meets constraints only to its tolerance, so
its optimum is trusted to a relative 1e-6.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd
from hessdamp import operators
from hessdamp._problem.lifted import repeats
from hessdamp._solvers.splitting import pair, pareto, plan, rows, stencil

from . import conic
from .random_problems import MAPS, PATIENCE, SHAPES, draw_map, pick, power_of_two, survey

LOSSES = (
    "squared",
    "squared",
    "absolute",
    "quantile",
    "hinge",
    "norm",
    "within",
    "counts",
    "huber",
    "logistic",
    "poisson",
)
PENALTIES = (
    "l1",
    "l1",
    "l1",
    "l2",
    "group",
    "nuclear",
    "wavelet",
    "sorted",
    "ridge",
    "tv",
    "tv",
    "tgv",
    "ball",
    "box",
    "box",
    "simplex",
)
TRUST = 1e-6


class Summand(NamedTuple):
    """g(Kx), where K has these entries and gives this shape, with entries of about this unit."""

    g: Any
    K: Any
    matrix: np.ndarray
    shape: tuple[int, ...]
    unit: float


class Case(NamedTuple):
    label: dict[str, str]
    A: Any
    matrix: np.ndarray
    y: np.ndarray
    parts: list[Summand]
    options: dict[str, Any]
    units: np.ndarray
    scale: float


def draw_inner_map(
    rng: np.random.Generator, shape: tuple[int, ...], units: np.ndarray
) -> tuple[Any, np.ndarray, tuple[int, ...]]:
    n, kind = units.size, pick(rng, ("", "", "", "difference", "difference", "matrix", "matrix", "blur"))
    if kind == "matrix":
        matrix = rng.standard_normal((pick(rng, (2, 6, 30)), n)) * power_of_two(rng, 3)
        matrix *= (rng.random(matrix.shape) < pick(rng, (0.3, 1))) * (np.median(units) / units) ** (
            rng.random() < 0.7
        )
        return pick(rng, (np.asarray, sp.csr_array, aslinearoperator))(matrix), matrix, matrix.shape[:1]
    if not kind:
        return None, np.eye(n), shape
    if kind == "blur":
        K = operators.Convolution(
            rng.standard_normal((2,) * len(shape)), shape, pick(rng, ("reflect", "periodic", "zero"))
        )
    else:
        K = operators.Difference(shape, pick(rng, (1, 2, 3)))
    return K, np.column_stack([K(unit.reshape(shape)).ravel() for unit in np.eye(n)]), K.output_shape


def draw_summand(
    rng: np.random.Generator, shape: tuple[int, ...], units: np.ndarray, worth: float, is_complex: bool
) -> Summand:
    """`worth` is about the loss of predicting nothing."""
    K, matrix, shape = draw_inner_map(rng, shape, units)
    n, kind = len(matrix), pick(rng, PENALTIES)
    unit = 2.0 ** np.round(np.log2(np.median(np.linalg.norm(matrix * units, axis=1)) or np.median(units)))
    lam = worth / (unit * n) * 10 ** (rng.uniform(-7, -3) if rng.random() < 0.1 else rng.uniform(-2.5, 1))
    if (
        (kind == "nuclear" and len(shape) != 2)
        or (kind in ("box", "simplex") and is_complex)
        or (kind == "wavelet" and any(side % 2 for side in shape))
    ):
        kind = "l1"
    coupled = pick(rng, (None, 0, len(shape) - 1)) if len(shape) > 1 else None
    groups = [sorted(rng.choice(n, min(n, 3), replace=False).tolist()) for _ in range(5)]
    g = {
        "l1": lambda: hd.L1(lam, rng.choice([0, 0.5, 1, 2], n) if rng.random() < 0.25 else None),
        "l2": lambda: hd.L2(lam),
        "group": lambda: hd.GroupL1(lam, [*groups, [n - 1]], rng.choice([0, 1, 1, 2], 6)),
        "nuclear": lambda: hd.Nuclear(lam),
        "wavelet": lambda: hd.WaveletL1(lam, "haar", 1),
        "sorted": lambda: hd.SortedL1(lam * np.linspace(2, 0.2, n)),
        "ridge": lambda: hd.SquaredL2(lam / unit),
        "tv": lambda: hd.TV(
            lam,
            rng.random() < 0.7,
            spacing=tuple(rng.uniform(0.3, 3, len(shape) - (coupled is not None)))
            if rng.random() < 0.4
            else 1,
            periodic=rng.random() < 0.3,
            coupled=coupled,
            huber=unit * pick(rng, (0, 0, 0.3)),
        ),
        "tgv": lambda: hd.TGV(lam, pick(rng, (2, 0.5))),
        "ball": lambda: hd.Ball(unit * rng.uniform(0.3, 4), pick(rng, (1, 2, np.inf))),
        "box": lambda: hd.Box(
            *pick(rng, ((0, None), (0, None), (None, 0), (0, 0), (-unit / 2, unit), (unit / 4, None)))
        ),
        "simplex": lambda: hd.Simplex(unit * rng.uniform(0.5, 5)),
    }[kind]()
    return Summand(g, K, matrix, shape, unit)


def draw(seed: int) -> Case:
    rng = np.random.default_rng([1, seed])
    kind, shape, single = pick(rng, MAPS), pick(rng, (*SHAPES, (12,))), rng.random() < 0.2
    kind = "dense" if kind == "radon" and len(shape) == 1 else kind
    is_complex = kind == "fourier" or rng.random() < 0.06
    name, intercept = pick(rng, ("squared", "norm", "within") if is_complex else LOSSES), rng.random() < 0.25
    dtype = np.dtype([[np.float64, np.float32], [np.complex128, np.complex64]][is_complex][single])
    decades = 0 if rng.random() < 0.3 else 5 if single else 9
    has_units = name not in ("hinge", "logistic", "poisson")
    scale = power_of_two(rng, decades) if has_units else 1.0
    A, matrix, columns = draw_map(rng, kind, shape, dtype, power_of_two(rng, decades), intercept)
    centred = matrix - intercept * matrix.mean(axis=0)
    units = (
        scale / columns / (1 if has_units else 2.0 ** np.round(np.log2(1 + np.abs(centred / columns).max())))
    )
    z = centred @ (units * rng.standard_normal(units.size) * (rng.random(units.size) < 0.5)) / scale
    noise = 0.3 * (rng.standard_normal(len(z)) + (1j * rng.standard_normal(len(z)) if is_complex else 0))
    if name in ("hinge", "logistic"):
        y = np.r_[1, -1, np.where(z + 3 * noise > 0, 1, -1)[2:]]
    elif name in ("poisson", "counts"):
        y = scale * (rng.poisson(2 * np.exp(z.clip(-2, 2))) + (np.arange(len(z)) == 0))
    else:
        y = scale * (z + noise + intercept * pick(rng, (0, 0, 500)))
    loss = {
        "quantile": hd.Quantile(pick(rng, (0.1, 0.9))),
        "within": hd.Within(scale * np.linalg.norm(noise) * pick(rng, (0, 1, 1, 2))),
        "counts": hd.Counts(scale * pick(rng, (0, 0.5, 0.5))),
        "huber": hd.Huber(scale * 0.2),
    }.get(name, name)
    options: dict[str, Any] = {"loss": loss, "intercept": intercept, "shape": shape}
    if rng.random() < 0.2:
        options["sample_weight"] = np.r_[1, 1, rng.choice([0, 0.5, 1, 3], len(y) - 2)]
    if rng.random() < 0.1:
        options["offset"] = scale * rng.random(len(y))
    worth = len(y) * scale ** (2 if name in ("squared", "huber") else 1)
    parts = [draw_summand(rng, shape, units, worth, is_complex) for _ in range(pick(rng, (1, 2, 2, 3)))]
    names = (
        type(part.g).__name__ + ("" if part.K is None else f" @ {type(part.K).__name__}") for part in parts
    )
    label = {"map": kind, "loss": name, "type": dtype.name, "penalty": " + ".join(names)}
    return Case(label, A, matrix, y.astype(dtype), parts, options, units, scale)


def solve(case: Case, **changes: Any) -> hd.Result:
    return hd.solve(case.A, case.y, sum(part.g @ part.K for part in case.parts), **case.options | changes)


class Oracle:
    """The case in plain units."""

    def __init__(self, case: Case) -> None:
        options, wide, scale = case.options, np.result_type(case.y.dtype, float), case.scale
        self._case, matrix = case, case.matrix.astype(wide) * case.units / scale
        self._means = options["intercept"] * matrix.mean(axis=0)
        self._w, self._b = (
            cp.Variable(case.units.size, complex=wide.kind == "c"),
            cp.Variable(complex=wide.kind == "c"),
        )
        z = (
            (matrix - self._means) @ self._w
            + options["intercept"] * self._b
            + options.get("offset", 0) / scale
        )
        weights = options.get("sample_weight", np.ones(len(matrix)))
        self.parts = [conic.loss(options["loss"], z, case.y.astype(wide) / scale, weights, scale)]
        self.parts += [
            conic.penalty(part.g, part.matrix * case.units / part.unit @ self._w, part.shape, part.unit)
            for part in case.parts
        ]

    def judged(self, result: hd.Result) -> tuple[float, float]:
        """Its objective, and its largest excess. TGV's field is Clarabel's."""
        w = result.x.ravel().astype(self._means.dtype) / self._case.units
        self._w.value, self._b.value = (
            w,
            np.ravel(result.intercept)[0].item() / self._case.scale + self._means @ w,
        )
        excess = max((np.max(excess.value) for part in self.parts for excess in part.excesses), default=0.0)
        total = float(np.real(getattr(self.parts[0].value, "value", 0.0)))
        for summand, part in zip(self._case.parts, self.parts[1:], strict=True):
            if isinstance(summand.g, hd.TGV):
                size = summand.g.lam * summand.unit
                total += conic.minimised([part], size, (self._w == w,))[1]
            else:
                total += float(np.real(getattr(part.value, "value", 0.0)))
        return total, excess


@contextlib.contextmanager
def routed(seed: int) -> Iterator[None]:
    """Half of the problems take the methods that are meant for large ones."""
    with contextlib.ExitStack() as stack:
        for module in (pair, pareto, repeats, rows, stencil) if seed % 2 else ():
            stack.enter_context(mock.patch.object(module, "_FEWEST_ENTRIES", 0))
        if seed % 4 == 3:
            stack.enter_context(
                mock.patch.object(plan, "writing_cost", lambda form: 600 * plan.product_cost(form))
            )
        yield


def constraint_scale(case: Case, x: np.ndarray) -> float:
    """In plain units. Bounds behind a K are promised relative to the size of Kx."""
    images = (
        np.linalg.norm(part.matrix @ x.ravel()) / part.unit for part in case.parts if part.K is not None
    )
    return max(1.0, np.abs(case.y).max() / case.scale, max(images, default=0.0) / 10)


def verdicts(seed: int) -> tuple[set[str], float]:
    case = draw(seed)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), routed(seed):
        try:
            result, early = solve(case, max_time=PATIENCE), solve(case, max_iter=1 + seed % 7)
        except ValueError as error:  # Bounds that cross, and counts that no x reaches, are refused at once.
            if "allows no x" not in str(error):
                raise
            return {"infeasible"}, 0.0
        oracle, plain = Oracle(case), case.scale ** (2 if case.label["loss"] in ("squared", "huber") else 1)
        size = max(result.objective, 1e-6 * plain) if result.objective < np.inf else plain
        status, best = conic.minimised(oracle.parts, size)
        best = max(best, 0.0)  # No part is negative.
        ours, excess = oracle.judged(result)
    if result.gap is None or early.gap is None:
        return {"no gap"}, result.time
    if result.status == "infeasible":
        return {"false status" if status == "optimal" else "infeasible"}, result.time
    found, noise = set(), max(TRUST * size, 1e-9 * plain)
    if result.status == "unbounded":
        found.add("no minimiser" if case.label["loss"] in ("logistic", "poisson") else "false status")
    elif not result.converged:  # Counts that no x can give a positive mean have an infinite loss everywhere.
        found.add("unconverged")
    elif excess > (1e-6 if status == "infeasible" else 1e-3) * constraint_scale(case, result.x):
        found.add("false convergence")
    if status != "optimal":
        return found | {"Clarabel fell short"}, result.time
    if any(
        run.objective - run.gap > best + noise for run in (result, early)
    ) or ours > result.objective + 10 * noise + (0.0 if result.converged else result.gap):
        found.add("false gap")
    if result.x.real.dtype == np.float32 and "zero to rounding" in result.message:
        noise += max(1e-6, 1e-8 * np.abs(result.x.ravel() / case.units).max()) * plain * len(case.y)
    tol = 1e-3 if result.solver.startswith(("damped", "tv")) else 1e-4
    # A feasible point that beats Clarabel's is simply better. Ours counts a negative mean as zero.
    gained = best - max(ours, result.objective) - 1e-7 * plain if excess > 1e-9 else 0.0
    if result.converged and ours - best > tol * ours + noise:
        found.add("false convergence")
    if result.converged and gained > 3 * tol * ours + noise:  # By a violation that is within the tolerance.
        found.add("below the optimum")
    return found, result.time


if __name__ == "__main__":
    raise SystemExit(survey(__doc__, draw, verdicts, 6000))
