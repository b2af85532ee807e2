"""What `fit` and `predict` are given. An array that the solver takes as it is goes through untouched."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import validate_data

from .._api.inputs import MapLike
from .._core import checks
from .._core.arrays import Array
from .._solvers.distributed.rows import uses_dask

_FLOATS = [np.float64, np.float32]


class Data(NamedTuple):
    """X, with the right-hand side of each problem that is solved on it."""

    X: Any
    targets: list[Array]
    weights: Array | None

    @property
    def mass(self) -> float:
        """The solver's loss is a sum and an estimator's a mean; this is their ratio."""
        return len(self.targets[0]) if self.weights is None else float(self.weights.sum())

    def rows(self, chosen: Array) -> "Data":
        weights = None if self.weights is None else self.weights[chosen]
        return Data(self.X[chosen], [y[chosen] for y in self.targets], weights)


def is_dask(X: MapLike) -> bool:
    """Whether X is a Dask array. Other Dask collections are refused, since scikit-learn would gather them."""
    if uses_dask(X) and not type(X).__module__.startswith("dask.array"):
        raise TypeError("X must be a Dask array; pass X.to_dask_array(lengths=True)")
    return uses_dask(X)


def training_matrix(estimator: Any, X: MapLike) -> Any:
    """Record X's columns on the estimator. Its entries are left for the solver to check."""
    is_array = isinstance(X, np.ndarray) or issparse(X) or is_dask(X)
    if not (is_array and X.ndim == 2 and X.dtype.kind in "biuf" and 0 not in X.shape):
        return validate_data(estimator, X, accept_sparse=True, dtype=_FLOATS, ensure_all_finite=False)
    estimator.n_features_in_ = X.shape[1]
    vars(estimator).pop("feature_names_in_", None)
    return checks.numeric("X", X) if isinstance(X, np.ndarray) else X


def new_matrix(estimator: Any, X: MapLike) -> Any:
    """X, checked against the columns that `fit` saw."""
    formats = ["csr", "csc", "coo"]
    return validate_data(estimator, X, reset=False, skip_check_array=is_dask(X), accept_sparse=formats)


def sample_weights(value: Any, count: int) -> Array | None:
    if value is None:
        return None
    weights = checks.weights("sample_weight", value, allow_inf=False)
    if weights.shape not in ((), (count,)):
        raise ValueError(f"sample_weight has shape {weights.shape}, but there are {count} samples")
    if not weights.any():
        raise ValueError("sample_weight is zero for every sample")
    return weights if weights.ndim else None


@contextmanager
def matrix_called_x() -> Iterator[None]:
    """The solver's errors call the matrix A."""
    try:
        yield
    except ValueError as error:
        error.args = (re.sub(r"\bA(?=\[| must| has| is)", "X", str(error)),)
        raise
