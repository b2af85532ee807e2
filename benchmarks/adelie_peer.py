"""adelie, whose group elastic net is written in C++."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .harness import Solver, is_missing

TOLERANCES = [10.0**-k for k in range(4, 28)]


def adelie_solvers(
    X: Any,
    y: np.ndarray,
    alphas: np.ndarray,
    answer: Callable[[np.ndarray, np.ndarray], Any],
    loss: str = "squared",
    intercept: bool = False,
    labels: np.ndarray | None = None,
) -> list[Solver]:
    """Each of its methods. `answer` picks from the coefficients and intercepts; `labels` are sorted."""
    if loss not in ("squared", "logistic", "poisson") or is_missing("adelie"):
        return []
    import adelie

    settings = {"lmda_path": alphas, "early_exit": False, "progress_bar": False, "max_iters": 10**8}
    if labels is not None:
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        settings |= {"groups": starts, "penalty": np.ones(starts.size)}

    def naive(tol: float) -> Any:
        kind = {
            "squared": adelie.glm.gaussian,
            "logistic": adelie.glm.binomial,
            "poisson": adelie.glm.poisson,
        }
        family = kind[loss](1.0 * (y > 0) if loss == "logistic" else y)
        matrix = X if isinstance(X, np.ndarray) else adelie.matrix.sparse(X)
        outer = {} if loss == "squared" else {"irls_tol": tol}
        state = adelie.grpnet(matrix, family, intercept=intercept, tol=tol, **outer, **settings)
        return answer(state.betas.toarray(), state.intercepts)

    def covariance(tol: float) -> Any:
        state = adelie.gaussian_cov(
            np.asfortranarray(X.T @ X / len(y)), X.T @ y / len(y), tol=tol, **settings
        )
        return answer(state.betas.toarray(), np.zeros(len(alphas)))

    has_gram = loss == "squared" and not intercept and isinstance(X, np.ndarray) and X.shape[1] < 1000
    return [Solver("adelie", run, TOLERANCES) for run in (naive, covariance)[: 1 + has_gram]]
