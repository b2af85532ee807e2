"""Standardise, cross-validate and fit. Each fold fills and scales from its own training rows."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hessdamp as hd

from .._api.inputs import data_term
from .._api.path import solve_each
from .._api.path_plot import plot_path
from .._solvers.sweep import Answers, Sweep
from .design import Design
from .files.output import atomic_output
from .report import figures_of, printable, progress_bar

_GRID_SIZE = 60


class Fitted(NamedTuple):
    figures: dict[str, Any]
    effects: list[float]
    scores: Any


class _Scaler:
    def __init__(self, X: Any, gaps: str) -> None:
        self._fill = np.zeros(X.shape[1])
        holes = np.isnan(X)
        for j in np.flatnonzero(~holes.all(axis=0)):
            self._fill[j] = (np.mean if gaps == "mean" else np.median)(X[~holes[:, j], j])
        X = np.where(holes, self._fill, X)
        self.mean, spread = X.mean(axis=0), np.ptp(X, axis=0)
        # Dividing by the range first keeps the squares from overflowing. A constant column becomes zero.
        deviation = spread * ((X - self.mean) / np.where(spread > 0, spread, 1)).std(axis=0)
        self.scale = np.where(spread > 0, deviation, np.inf)

    def __call__(self, X: Any) -> Any:
        return np.asfortranarray((np.where(np.isnan(X), self._fill, X) - self.mean) / self.scale)


@dataclass
class Model:
    design: Design
    alpha: float | None
    l1_ratio: float
    logistic: bool
    groups: bool
    group: tuple[str, ...]
    gaps: str
    folds: int
    seed: int
    tol: float | None
    max_iter: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        self.groups = self.groups or bool(self.group)
        self._X, self._y = self.design.X[self.design.used], self.design.y[self.design.used]
        self._scaler = _Scaler(self._X, self.gaps)
        self._loss: dict[str, Any] = {"loss": "logistic" if self.logistic else "squared", "intercept": True}
        self._settings: dict[str, Any] = self._loss | {"tol": self.tol, "max_iter": self.max_iter}
        if self.logistic and not np.ptp(self._y):
            raise ValueError("the rows that are left hold one class only")

    def fit(self) -> Fitted:
        splits, scaler, count = self._splits(), self._scaler, len(self._y)
        alphas = self._grid() if self.alpha is None else np.array([self.alpha])
        best, held_out = 0, None
        if splits:
            scores = self._held_out_scores(splits, alphas)
            y = self._y[:, None]
            losses = (np.logaddexp(0, -y * scores) if self.logistic else (y - scores) ** 2).mean(axis=0)
            best = int(losses.argmin())
            held_out = self._quality(scores[:, best], float(losses[best]))
        if best == _GRID_SIZE - 1:
            self.design.table.notes.append("The smallest alpha tried did best; --alpha can go lower.")
        penalty = self._penalty(alphas[best] * count)
        result = hd.solve(scaler(self._X), self._y, penalty, progress=self.progress, **self._settings)
        coefficients = result.x / scaler.scale + 0.0
        name = ("group " if self.groups else "") + ("lasso" if self.l1_ratio == 1 else "elastic net")
        figures = {
            "model": (("logistic " if self.logistic else "") + name).capitalize(),
            "target": self.design.target,
            **({"positive_class": self.design.classes[1]} if self.design.classes else {}),
            "coefficients": dict(zip(self.design.names, coefficients.tolist(), strict=True)),
            "intercept": float(result.intercept - scaler.mean @ coefficients),
            "alpha": float(alphas[best]),
            "n_rows": count,
            "folds": len(splits),
            "held_out": held_out,
            **figures_of(result, count),
        }
        return Fitted(figures, result.x.tolist(), scaler(self.design.X) @ result.x + result.intercept)

    def plot(self, alpha: float, path: Path, force: bool) -> None:
        from matplotlib.figure import Figure

        alphas = self._grid()
        rows = self._solve(self._scaler(self._X), self._y, alphas).x
        figure = Figure(figsize=(8, 5), layout="constrained")
        ax = figure.subplots()
        labels = [printable(name if len(name) <= 40 else name[:39] + "…") for name in self.design.names]
        plot_path(alphas, rows, ax, labels)
        if legend := ax.get_legend():
            legend.set_bbox_to_anchor((1, 1))
        if alpha > 0:
            ax.axvline(alpha, color="black", linestyle=":")
        ax.set(xlabel=f"alpha (the fit is at {alpha:.3g})", ylabel="coefficient per standard deviation")
        ax.set_title(printable(self.design.target[:80]), parse_math=False)
        with atomic_output(path, force=force) as temporary, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure.savefig(temporary, dpi=120)

    def _penalty(self, lam: float) -> Any:
        labels, strength = self.design.groups, lam * self.l1_ratio
        norm = hd.GroupL1(strength, labels, np.sqrt(np.bincount(labels))) if self.groups else hd.L1(strength)
        return norm if self.l1_ratio == 1 else norm + hd.SquaredL2(lam * (1 - self.l1_ratio))

    def _solve(self, X: Any, y: Any, alphas: Any) -> Answers:
        sweep = Sweep(self._penalty, np.asarray(alphas) * len(y), scales_ridge=True)
        return solve_each(data_term(X, y, **self._loss), sweep, tol=self.tol, max_iter=self.max_iter)

    def _grid(self) -> Any:
        count, features = self._X.shape
        top = hd.lambda_max(self._scaler(self._X), self._y, self._penalty(1.0), **self._loss)
        ratio = 1e-3 if count > features and not self.logistic else 1e-2
        return np.geomspace(1, ratio, _GRID_SIZE) * (top / (count * self.l1_ratio) or 1.0)

    def _splits(self) -> list[Any]:
        """Masks of the held-out rows. Dealing the shuffled rows class by class stratifies them."""
        count = len(self._y)
        fewest = int(min((self._y > 0).sum(), (self._y < 0).sum())) if self.logistic else count - 1
        if fewest < 2:
            if self.alpha is None:
                raise ValueError(
                    f"too few rows{' in a class' * self.logistic} to cross-validate; give --alpha"
                )
            return []
        order = np.random.default_rng(self.seed).permutation(count)
        if self.logistic:
            order = order[np.argsort(self._y[order], kind="stable")]
        folds = min(self.folds, count)
        return [np.argsort(order) % folds == fold for fold in range(folds)]

    def _held_out_scores(self, splits: list[Any], alphas: Any) -> Any:
        scores, short = np.empty((len(self._y), len(alphas))), 0
        for test in progress_bar(splits, "fold", self.progress):
            scaler = _Scaler(self._X[~test], self.gaps)
            found = self._solve(scaler(self._X[~test]), self._y[~test], alphas)
            scores[test] = scaler(self._X[test]) @ found.x.T + found.intercept
            short += len(found.short)
        if short:
            fits = len(splits) * len(alphas)
            self.design.table.notes.append(
                f"{short} of the {fits} fits for cross-validation did not converge."
            )
        return scores

    def _quality(self, scores: Any, loss: float) -> dict[str, float]:
        if self.logistic:
            return {"accuracy": float(np.mean((scores > 0) == (self._y > 0))), "log_loss": loss}
        variance = float(self._y.var())
        return {"r2": 1 - loss / variance if variance else np.nan, "rmse": loss**0.5}
