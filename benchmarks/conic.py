"""Any loss and any penalty, written out for CVXPY from their definitions, apart from the library."""

import itertools
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pywt

import hessdamp as hd


class Written(NamedTuple):
    """A value, and for each constraint an expression that must not be positive."""

    value: Any = 0.0
    excesses: tuple[Any, ...] = ()


def difference(shape: tuple[int, ...], axis: int, periodic: bool = False, valid: Any = ...) -> np.ndarray:
    """The matrix of forward differences, with rows of zeros at the border, and outside `valid`."""
    n = int(np.prod(shape))
    units = np.eye(n).reshape(*shape, n)
    steps = np.diff(units, axis=axis, append=units.take([0 if periodic else -1], axis))
    kept = np.zeros_like(steps)
    kept[valid] = steps[valid]
    return kept.reshape(n, n)


def moduli(v: Any) -> Any:
    return cp.abs(v) if v.is_complex() else v


def norms(components: list[Any]) -> Any:
    return cp.norm(moduli(cp.vstack(components)), axis=0)


def variation(g: hd.TV, x: Any, shape: tuple[int, ...], unit: float) -> Any:
    axes = g.axes or [axis for axis in range(len(shape)) if axis != g.coupled]
    steps = np.broadcast_to(g.spacing, len(axes))
    entries = np.arange(x.size).reshape(shape)
    channels = (
        [entries.ravel()]
        if g.coupled is None
        else np.moveaxis(entries, g.coupled, 0).reshape(shape[g.coupled], -1)
    )
    parts = [
        [difference(shape, a, g.periodic)[c] / h @ x for c in channels]
        for a, h in zip(axes, steps, strict=True)
    ]
    lengths = cp.hstack([norms(part) for part in ([list(itertools.chain(*parts))] if g.isotropic else parts)])
    return cp.sum(cp.huber(lengths, g.huber / unit)) / (2 * g.huber / unit) if g.huber else cp.sum(lengths)


def generalised_variation(g: hd.TGV, x: Any, shape: tuple[int, ...]) -> Any:
    axes = [axis for axis in g.axes or range(len(shape)) if shape[axis] > 1]

    def valid(*shortened: int) -> tuple[slice, ...]:
        return tuple(slice(max(n - shortened.count(axis), 0)) for axis, n in enumerate(shape))

    w = {axis: cp.Variable(x.size, complex=x.is_complex()) for axis in axes}
    first = [difference(shape, a) @ x - cp.multiply(difference(shape, a).any(axis=1), w[a]) for a in axes]
    second = [
        (difference(shape, a, valid=valid(a, b)) @ w[b] + difference(shape, b, valid=valid(a, b)) @ w[a]) / 2
        for a, b in itertools.product(axes, axes)
    ]
    return cp.sum(norms(first)) + g.ratio * cp.sum(norms(second))


def penalty(g: Any, x: Any, shape: tuple[int, ...], unit: float = 1.0) -> Written:
    """Of the flat x, which is given in this unit. So are the excesses."""
    if isinstance(g, hd.Box):
        sides = ((1, g.upper), (-1, g.lower))
        return Written(
            0.0, tuple(sign * (x - side / unit) for sign, side in sides if np.isfinite(side).all())
        )
    if isinstance(g, hd.Ball):
        return Written(0.0, (cp.norm(moduli(x), g.norm) - g.radius / unit,))
    if isinstance(g, hd.Simplex):
        return Written(0.0, (-x, cp.abs(cp.sum(x) - g.total / unit)))
    if isinstance(g, hd.SquaredL2):
        return Written(g.lam * unit**2 / 2 * cp.sum_squares(moduli(x)))
    if isinstance(g, hd.SortedL1):
        return Written(unit * g.lams[0] * cp.dotsort(cp.abs(x), g.lams / g.lams[0]))
    if isinstance(g, hd.L1):
        value = cp.norm1(x) if g.weights is None else np.ravel(g.weights) @ cp.abs(x)
    elif isinstance(g, hd.L2):
        value = cp.norm(moduli(x))
    elif isinstance(g, hd.GroupL1):
        weights = np.ones(len(g.groups)) if g.weights is None else g.weights
        value = sum(w * cp.norm(moduli(x[group])) for w, group in zip(weights, g.groups, strict=True))
    elif isinstance(g, hd.Nuclear):
        value = cp.normNuc(cp.reshape(x, shape, order="C"))
    elif isinstance(g, hd.WaveletL1):
        units = np.eye(x.size).reshape(-1, *shape)
        bands = pywt.dwtn(units, g.wavelet, "periodization", range(1, units.ndim))
        value = sum(cp.norm1(band.reshape(x.size, -1).T @ x) for name, band in bands.items() if "d" in name)
    else:
        value = variation(g, x, shape, unit) if isinstance(g, hd.TV) else generalised_variation(g, x, shape)
    return Written(g.lam * unit * value)


def loss(kind: Any, z: Any, y: np.ndarray, weights: np.ndarray, unit: float = 1.0) -> Written:
    """Of the prediction and y, both in this unit, which is 1 for labels and for the Poisson loss."""
    residual = y - z
    if isinstance(kind, hd.Within) or kind == "norm":
        length = cp.norm(cp.multiply(np.sqrt(weights), moduli(residual)))
        return Written(unit * length) if kind == "norm" else Written(0.0, (length - kind.radius / unit,))
    if isinstance(kind, hd.Counts):
        means, seen, counted = z + kind.background / unit, weights * y > 0, weights > 0
        logs = (weights * y)[seen] @ (cp.log(means[seen]) - np.log(y[seen]) + 1) if seen.any() else 0.0
        return Written(unit * (weights @ means - logs), (-means[counted],))
    if isinstance(kind, hd.Quantile):
        return Written(unit * weights @ cp.maximum(kind.q * residual, (kind.q - 1) * residual))
    if isinstance(kind, hd.Huber):
        return Written(unit**2 / 2 * weights @ cp.huber(residual, kind.delta / unit))
    terms = {
        "squared": lambda: unit**2 / 2 * cp.square(moduli(residual)),
        "absolute": lambda: unit * cp.abs(residual),
        "hinge": lambda: cp.pos(1 - cp.multiply(y, z)),
        "logistic": lambda: cp.logistic(-cp.multiply(y, z)),
        "poisson": lambda: cp.exp(z) - cp.multiply(y, z) + y * np.log(y + (y == 0)) - y,
    }
    return Written(weights @ terms[kind]())


def minimised(parts: list[Written], size: float = 1.0, fixed: tuple[Any, ...] = ()) -> tuple[str, float]:
    """Clarabel's status and optimum. `size` is a guess of that, to scale by."""
    rules = [excess <= 0 for part in parts for excess in part.excesses]
    problem = cp.Problem(cp.Minimize(sum(part.value for part in parts) / size), [*rules, *fixed])
    try:
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-10)
    except cp.SolverError:
        return "failed", np.nan
    return problem.status, problem.value * size
