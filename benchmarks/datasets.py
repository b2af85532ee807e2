"""Regression data, real if a folder is given and generated if not, in the layout that the peers like best."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

Data = tuple[str, Any, np.ndarray]
FILES = ("leukemia_golub", "gasoline_nir", "ames", "sms_spam", "news20")


def named(name: str, cases: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    """What follows the name in one of the cases: `X, y = named("sms", suite(folder))`."""
    for case, *problem in cases:
        if case == name:
            return tuple(problem)
    raise KeyError(name)


def load(folder: Path, name: str) -> tuple[Any, np.ndarray]:
    file = np.load(folder / f"{name}.npz")
    if "X" in file:
        return file["X"].astype(float), file["y"].astype(float)
    counts = sp.csr_matrix(
        (file["data"].astype(float), file["indices"], file["indptr"]), tuple(file["shape"])
    )
    return counts, file["y"].astype(float)


def prepared(X: Any, y: np.ndarray) -> tuple[Any, np.ndarray]:
    """Columns and y of norm 1. Dense columns are centred; counts become log(1 + count)."""
    y = (y - y.mean()) / np.linalg.norm(y - y.mean())
    if sp.issparse(X):
        X = X.log1p()
        lengths = sp.linalg.norm(X, axis=0)
        X = sp.csc_matrix(X @ sp.diags(1 / np.where(lengths > 0, lengths, 1)))
        X.sort_indices()
        return X, y
    X = X - X.mean(axis=0)
    lengths = np.linalg.norm(X, axis=0)
    return np.asfortranarray(X / np.where(lengths > 0, lengths, 1)), y


def gaussian(rows: int, columns: int, correlation: float, support: int) -> tuple[np.ndarray, np.ndarray]:
    """Neighbouring columns have this correlation; the noise is a third of the signal."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((columns, rows))
    for j in range(1, columns):
        X[j] = correlation * X[j - 1] + np.sqrt(1 - correlation**2) * X[j]
    signal = rng.standard_normal(support) @ X[rng.choice(columns, support, replace=False)]
    return X.T, signal + signal.std() / 3 * rng.standard_normal(rows)


def words(rows: int, columns: int, per_row: int) -> tuple[Any, np.ndarray]:
    """Counts whose frequencies follow Zipf's law."""
    rng = np.random.default_rng(0)
    shares = 1 / (10 + np.arange(columns))
    places = np.repeat(np.arange(rows), per_row), rng.choice(columns, rows * per_row, p=shares / shares.sum())
    X = sp.csr_matrix((np.ones(rows * per_row), places), (rows, columns))
    signal = X @ (rng.standard_normal(columns) * (rng.random(columns) < 0.05))
    return X, signal + signal.std() / 3 * rng.standard_normal(rows)


def suite(folder: Path | None) -> Iterator[Data]:
    if folder is not None:
        for name in FILES:
            yield name.split("_")[0], *prepared(*load(folder, name))
        return
    yield "wide", *prepared(*gaussian(100, 8000, 0.5, 20))
    yield "smooth", *prepared(*gaussian(60, 400, 0.995, 5))
    yield "long", *prepared(*gaussian(3000, 300, 0.8, 50))
    yield "words", *prepared(*words(10_000, 50_000, 60))
