"""Generated problems of medium size, on which an interior-point method is a strong peer.

Each generator takes a seed and gives our default call and a function that builds the same problem in CVXPY.
There the unknowns are named "x" and "intercept", so that our answer can be put in their place.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import hessdamp as hd
from hessdamp.operators import Difference

from .piqp_peer import differences

# The defaults of `tol` in `hd.solve`: the usual one, and that of sums which need splitting.
USUAL_TOL, SPLITTING_TOL = 1e-6, 1e-4


class Statement(NamedTuple):
    ours: Callable[..., hd.Result]  # It takes `max_time`.
    build: Callable[[], cp.Problem]
    tol: float = USUAL_TOL  # What our call promises by default.


class Case(NamedTuple):
    name: str
    ours: Callable[..., hd.Result]
    build: Callable[[], cp.Problem]
    tol: float


def _solving(*arguments: Any, **options: Any) -> Callable[..., hd.Result]:
    return functools.partial(hd.solve, *arguments, **options)


def _over(
    shape: int | tuple[int, ...], terms: Callable[[cp.Variable], list[Any]]
) -> Callable[[], cp.Problem]:
    """`terms(x)` lists the objective and then the constraints."""

    def build() -> cp.Problem:
        objective, *constraints = terms(cp.Variable(shape, name="x"))
        return cp.Problem(cp.Minimize(objective), constraints)

    return build


def _intercept() -> cp.Variable:
    return cp.Variable(name="intercept")


def _squares(residual: cp.Expression) -> cp.Expression:
    return cp.sum_squares(residual) / 2


def _correlated_design(rng: np.random.Generator, n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns whose neighbours have a correlation of 0.5, and coefficients of which 3% are not zero."""
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
    return X, rng.standard_normal(p) * (rng.random(p) < 0.03)


def _sparse_regression(seed: int, n: int, p: int, per_row: int) -> tuple[sp.csr_array, np.ndarray]:
    """A fifth of the coefficients are not zero, and the noise has heavy tails."""
    rng = np.random.default_rng(seed)
    values, columns = rng.standard_normal(n * per_row), rng.integers(0, p, n * per_row)
    X = sp.csr_array((values, (np.arange(n).repeat(per_row), columns)), (n, p))
    w = rng.standard_normal(p) * (rng.random(p) < 0.2)
    return X, X @ w + 0.5 * rng.standard_t(3, n)


def svm_sparse(seed: int, n: int, p: int) -> Statement:
    X, scores = _sparse_regression(seed, n, p, 20)
    y = np.sign(scores)
    return Statement(
        _solving(X, y, hd.SquaredL2(1.0), loss="hinge", intercept=True),
        _over(p, lambda x: [cp.sum(cp.pos(1 - cp.multiply(y, X @ x + _intercept()))) + _squares(x)]),
        SPLITTING_TOL,
    )


def kinked_lasso(seed: int, kind: str, n: int, p: int) -> Statement:
    """A Lasso on sparse data under a loss that is not smooth."""
    X, y = _sparse_regression(seed, n, p, 20)
    y = np.sign(y) if kind == "hinge" else y
    # The gradient of the norm has entries of about 1/√n, and those of the other losses of about 1.
    lam = 1 / np.sqrt(n) if kind == "norm" else 1.0
    loss, fit = {
        "hinge": ("hinge", lambda z: cp.sum(cp.pos(1 - cp.multiply(y, z)))),
        "absolute": ("absolute", lambda z: cp.norm1(y - z)),
        "quantile": (hd.Quantile(0.9), lambda z: cp.sum(cp.maximum(0.9 * (y - z), 0.1 * (z - y)))),
        "norm": ("norm", lambda z: cp.norm(y - z)),
    }[kind]
    return Statement(
        _solving(X, y, hd.L1(lam), loss=loss, intercept=True),
        _over(p, lambda x: [fit(X @ x + _intercept()) + lam * cp.norm1(x)]),
        SPLITTING_TOL,
    )


def uneven_columns(seed: int, kind: str, n: int, p: int) -> Statement:
    """Least squares with columns in units from 0.01 to 100."""
    rng = np.random.default_rng(seed)
    X, w = _correlated_design(rng, n, p)
    X *= 10 ** rng.uniform(-2, 2, p)
    y, lams = X @ w + rng.standard_normal(n), np.linspace(20, 5, p)
    penalty, terms = {
        "tv": (hd.TV(10.0), lambda x, fit: [fit + 10 * cp.norm1(cp.diff(x))]),
        "simplex": (hd.Simplex(), lambda x, fit: [fit, x >= 0, cp.sum(x) == 1]),
        "ball": (hd.Ball(10.0, 1), lambda x, fit: [fit, cp.norm1(x) <= 10]),
        "slope": (hd.SortedL1(lams), lambda x, fit: [fit + cp.dotsort(cp.abs(x), lams)]),
    }[kind]
    return Statement(_solving(X, y, penalty), _over(p, lambda x: terms(x, _squares(X @ x - y))))


def spectra(seed: int, kind: str, n: int, p: int) -> Statement:
    """Unmixing of ten peaks from a dictionary of overlapping ones."""
    rng = np.random.default_rng(seed)
    X = np.exp(-0.5 * (np.subtract.outer(np.linspace(0, 1, n), np.linspace(0, 1, p)) / 0.02) ** 2)
    y = 0.1 * X[:, rng.choice(p, 10, replace=False)].sum(axis=1) + 0.001 * rng.standard_normal(n)
    penalty, terms = {
        "simplex": (hd.Simplex(), lambda x, fit: [fit, cp.sum(x) == 1]),
        "box": (hd.Box(0, 0.05), lambda x, fit: [fit, x <= 0.05]),
        "nnls": (hd.Box(0), lambda x, fit: [fit]),
        "tv": (hd.TV(0.01) + hd.Box(0), lambda x, fit: [fit + 0.01 * cp.norm1(cp.diff(x))]),
    }[kind]
    return Statement(_solving(X, y, penalty), _over(p, lambda x: [*terms(x, _squares(X @ x - y)), x >= 0]))


def huber_lasso(seed: int, n: int, p: int) -> Statement:
    """A threshold far below the noise makes the loss almost absolute, and the weight is small."""
    rng = np.random.default_rng(seed)
    X, w = _correlated_design(rng, n, p)
    y = X @ w + rng.standard_t(2, n)
    return Statement(
        _solving(X, y, hd.L1(0.05), loss=hd.Huber(0.05)),
        _over(p, lambda x: [cp.sum(cp.huber(X @ x - y, 0.05)) / 2 + 0.05 * cp.norm1(x)]),
    )


def transport(seed: int, m: int) -> Statement:
    """The m × m table with given margins that is nearest to a noisy one in the l1 norm."""
    rng = np.random.default_rng(seed)
    table, identity, ones = rng.gamma(1, 1, m * m), sp.eye_array(m), np.ones((1, m))
    C = sp.vstack([sp.kron(identity, ones), sp.kron(ones, identity)]).tocsr()
    margins, y = C @ table, table + rng.standard_normal(m * m)
    return Statement(
        _solving(None, y, hd.Box(0) + hd.Box(margins, margins) @ C, loss="absolute"),
        _over(m * m, lambda x: [cp.norm1(x - y), C @ x == margins, x >= 0]),
        SPLITTING_TOL,
    )


def trend_within(seed: int, order: int, n: int) -> Statement:
    """The least total bend within the noise."""
    rng = np.random.default_rng(seed)
    y = np.interp(np.linspace(0, 1, n), np.linspace(0, 1, 8), rng.standard_normal(8))
    y, radius = y + 0.1 * rng.standard_normal(n), 0.1 * np.sqrt(n)
    return Statement(
        _solving(None, y, hd.L1(1.0) @ Difference(n, order), loss=hd.Within(radius)),
        _over(n, lambda x: [cp.norm1(differences(n, order) @ x), cp.norm(x - y) <= radius]),
        SPLITTING_TOL,
    )


def ridge(seed: int, kind: str, n: int, p: int) -> Statement:
    """Columns that are five common factors and a little noise, as with spectra or genes."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 5)) @ rng.standard_normal((5, p)) + 0.1 * rng.standard_normal((n, p))
    scores = X @ rng.standard_normal(p) / np.sqrt(p)
    y = np.sign(scores + rng.logistic(size=n)) if kind == "logistic" else scores + rng.standard_normal(n)

    def terms(x: cp.Variable) -> list[Any]:
        z = X @ x + _intercept()
        fit = cp.sum(cp.logistic(-cp.multiply(y, z))) if kind == "logistic" else _squares(z - y)
        return [fit + _squares(x)]

    return Statement(_solving(X, y, hd.SquaredL2(1.0), loss=kind, intercept=True), _over(p, terms))


def sparse_deconvolution(seed: int, kind: str, n: int) -> Statement:
    """Spikes on a background, behind a banded Gaussian blur."""
    rng, offsets = np.random.default_rng(seed), np.arange(-12, 13)
    X = sp.diags_array(list(np.exp(-0.5 * (offsets / 3) ** 2)), offsets=offsets, shape=(n, n)).tocsr()
    y = X @ (rng.exponential(1, n) * (rng.random(n) < 0.1) + 0.1) + 0.01 * rng.standard_normal(n)
    penalty, terms = {
        "nnls": (hd.Box(0), lambda x, fit: [fit, x >= 0]),
        "ridge": (hd.SquaredL2(1e-6), lambda x, fit: [fit + 1e-6 * _squares(x)]),
    }[kind]
    return Statement(_solving(X, y, penalty), _over(n, lambda x: terms(x, _squares(X @ x - y))))


def plain_logistic(seed: int, n: int, p: int) -> Statement:
    """Random labels and no penalty. With n well above 2p the classes cannot be separated."""
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((n, p)), np.sign(rng.standard_normal(n))
    return Statement(
        _solving(X, y, loss="logistic"), _over(p, lambda x: [cp.sum(cp.logistic(-cp.multiply(y, X @ x)))])
    )


def square_ridge(seed: int, n: int) -> Statement:
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((n, n)), rng.standard_normal(n)
    return Statement(
        _solving(X, y, hd.SquaredL2(100.0)), _over(n, lambda x: [_squares(X @ x - y) + 100 * _squares(x)])
    )


def sparse_sum_to_one(seed: int, kind: str, n: int, p: int) -> Statement:
    """A Lasso on sparse data whose coefficients sum to one. `kind` is how the row of ones is stored."""
    X, y = _sparse_regression(seed, n, p, 5)
    row = {"dense": np.asarray, "sparse": sp.csr_array}[kind](np.ones((1, p)))
    return Statement(
        _solving(X, y, hd.L1(5.0) + hd.Box(1, 1) @ row),
        _over(p, lambda x: [_squares(X @ x - y) + 5 * cp.norm1(x), cp.sum(x) == 1]),
        SPLITTING_TOL,
    )


def shape_constraint(seed: int, kind: str, n: int) -> Statement:
    """A smooth curve in noise, fitted as convex, or as rising with an l1 or a squared cost of its bends."""
    rng, t = np.random.default_rng(seed), np.linspace(-1, 1, n)
    y = (np.exp(t) + t**2 if kind == "convex" else np.tanh(4 * t) + t / 4) + 0.1 * rng.standard_normal(n)
    slopes, bends = Difference(n), Difference(n, 2)
    # This weight gives a smoothing spline a bandwidth of about a hundredth of the curve.
    stiffness = (n / 100) ** 4
    penalty, terms = {
        "convex": (hd.Box(0) @ bends, lambda x, fit: [fit, cp.diff(x, 2) >= 0]),
        "rising_l1": (
            hd.Box(0) @ slopes + hd.L1(10.0) @ bends,
            lambda x, fit: [fit + 10 * cp.norm1(cp.diff(x, 2)), cp.diff(x) >= 0],
        ),
        "rising_spline": (
            hd.Box(0) @ slopes + hd.SquaredL2(stiffness) @ bends,
            lambda x, fit: [fit + stiffness * _squares(cp.diff(x, 2)), cp.diff(x) >= 0],
        ),
    }[kind]
    return Statement(_solving(None, y, penalty), _over(n, lambda x: terms(x, _squares(x - y))), SPLITTING_TOL)


def group_trend(seed: int, order: int, n: int, channels: int) -> Statement:
    """Channels that jump (order 1) or bend (order 2) at the same ten places."""
    rng, changes = np.random.default_rng(seed), np.zeros((n, channels))
    changes[rng.choice(n, 10, replace=False)] = rng.standard_normal((10, channels))
    signal = changes.cumsum(axis=0) if order == 1 else changes.cumsum(axis=0).cumsum(axis=0) * 10 / n
    y, lam = signal + 0.5 * rng.standard_normal(signal.shape), 10.0**order
    penalty = hd.GroupL1(lam, np.arange(n - order)) @ Difference(y.shape, order, axis=0)
    return Statement(
        _solving(None, y, penalty),
        _over(
            y.shape, lambda x: [_squares(x - y) + lam * cp.sum(cp.norm(differences(n, order) @ x, axis=1))]
        ),
        SPLITTING_TOL,
    )


def fixed_effects(seed: int, n: int, units: int, periods: int) -> Statement:
    """Median regression on a panel: dummies for two factors, and five covariates that vary with the unit."""
    rng = np.random.default_rng(seed)
    unit, period = (rng.permutation(n) % levels for levels in (units, periods))
    covariates = rng.standard_normal((n, 5)) + rng.standard_normal((units, 5))[unit]
    # The first period has no dummy, so that the columns are independent.
    dummies = sp.eye_array(units, format="csr")[unit], sp.eye_array(periods, format="csr")[period][:, 1:]
    X = sp.hstack([*dummies, sp.csr_array(covariates)], "csr")
    y = X @ rng.standard_normal(X.shape[1]) + rng.standard_t(2, n)
    return Statement(
        _solving(X, y, loss="absolute"), _over(X.shape[1], lambda x: [cp.norm1(X @ x - y)]), SPLITTING_TOL
    )


def portfolio(seed: int, kind: str, n: int) -> Statement:
    """Risk less return plus the cost of trading, fully invested, long only and at most a tenth in an asset.

    The covariance has twenty factors. It is given through them, or as one dense matrix.
    """
    rng = np.random.default_rng(seed)
    loadings, specific = 0.05 * rng.standard_normal((20, n)), rng.uniform(0.1, 0.4, n)
    loadings[0] += 0.15  # Every asset follows the market.
    returns, held, costs = rng.normal(0.06, 0.03, n), rng.dirichlet(np.ones(n)), rng.uniform(0.002, 0.01, n)
    covariance = loadings.T @ loadings + np.diag(specific**2) if kind == "dense" else None

    def ours(**options: Any) -> hd.Result:
        if kind == "dense":
            utility = hd.Quadratic(covariance, -returns)
        else:
            variance = hd.SquaredL2(1.0) @ loadings + hd.SquaredL2(1.0) @ sp.diags_array(specific)
            utility = variance + hd.Linear(-returns)
        turnover = hd.Misfit(held, loss="absolute", sample_weight=costs)
        return hd.minimize(utility + hd.Simplex() + hd.Box(0, 0.1) + turnover, shape=n, **options)

    def terms(x: cp.Variable) -> list[Any]:
        if kind == "dense":
            risk = cp.quad_form(x, covariance, assume_PSD=True) / 2
        else:
            risk = _squares(loadings @ x) + _squares(cp.multiply(specific, x))
        return [risk - returns @ x + costs @ cp.abs(x - held), cp.sum(x) == 1, x >= 0, x <= 0.1]

    return Statement(ours, _over(n, terms), SPLITTING_TOL)


# Each generator with its variants and its sizes. The largest sizes keep Clarabel within its time limit.
FAMILIES: list[tuple[Callable[..., Statement], Sequence[Any], Sequence[tuple[int, ...]]]] = [
    (svm_sparse, [None], [(500, 1000), (1500, 3000), (3000, 6000)]),
    (kinked_lasso, ["hinge", "absolute", "quantile", "norm"], [(1000, 300), (4000, 1000)]),
    (uneven_columns, ["tv", "ball"], [(300, 200), (1000, 660)]),
    (uneven_columns, ["simplex"], [(300, 200), (660, 440)]),
    (uneven_columns, ["slope"], [(150, 100), (300, 200)]),  # CVXPY states it with p² constraints.
    (spectra, ["simplex", "box", "nnls", "tv"], [(100, 220), (300, 660), (600, 1300)]),
    (huber_lasso, [None], [(100, 550), (300, 1650)]),
    (transport, [None], [(30,), (80,), (200,)]),
    (trend_within, [1, 2, 3], [(440,), (4000,)]),
    (ridge, ["logistic"], [(600, 200), (1200, 400)]),
    (ridge, ["squared"], [(600, 200), (2000, 660)]),
    (sparse_deconvolution, ["nnls", "ridge"], [(660,), (3000,), (10_000,)]),
    (plain_logistic, [None], [(800, 200), (1400, 350)]),
    (square_ridge, [None], [(500,), (1500,)]),
    (sparse_sum_to_one, ["dense", "sparse"], [(10_000, 500), (60_000, 3000)]),
    (shape_constraint, ["convex", "rising_l1", "rising_spline"], [(2000,), (8000,)]),
    (group_trend, [1, 2], [(1000, 3), (4000, 8)]),
    (fixed_effects, [None], [(3000, 100, 10), (20_000, 1000, 40), (60_000, 3000, 100)]),
    (portfolio, ["factor"], [(500,), (2000,), (10_000,)]),
    (portfolio, ["dense"], [(200,), (600,), (1500,)]),
]


def cases(words: Sequence[str] = (), offset: int = 0) -> Iterator[Case]:
    """The cases whose names contain any of the words, or all. Each has its own seed, moved by `offset`."""
    seeds = itertools.count(offset)
    for generator, variants, all_sizes in FAMILIES:
        for variant, sizes in itertools.product(variants, all_sizes):
            seed, chosen = next(seeds), [] if variant is None else [variant]
            label = [f"order {each}" if isinstance(each, int) else each for each in chosen]
            name = " ".join([generator.__name__, *label, "x".join(map(str, sizes))])
            if not words or any(word in name for word in words):
                yield Case(name, *generator(seed, *chosen, *sizes))
