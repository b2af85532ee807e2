"""R's glmnet."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .harness import Solver
from .r_session import Session, has_package, session

FAMILIES = {"squared": "gaussian", "logistic": "binomial"}
# Its other algorithms, each of which is tried.
VARIANTS = {
    "squared": ('type.gaussian="naive"', 'type.gaussian="covariance"'),
    "logistic": ('type.logistic="Newton"', 'type.logistic="modified.Newton"'),
    "cox": ('cox.ties="breslow"',),
}


def is_installed() -> bool:
    return has_package("glmnet", "5.0")


def control(thresh: float | str) -> str:
    return f"standardize=FALSE, control=list(thresh={thresh}, maxit=1e8)"


class Glmnet:
    def __init__(self, R: Session) -> None:
        self.R = R

    def load(self, X: Any, y: np.ndarray, loss: str) -> None:
        self._loss, self._width = loss, X.shape[1]
        self._classes = np.unique(y).size if loss == "multinomial" else 1
        self.R.define("names", "NULL")
        self.R.put("x", X)
        self.R.put("y", y)
        if loss == "cox":
            self.R.define("names", 'colnames(y) <- c("time", "status")')

    def variants(self) -> list[str]:
        # The covariance method would allocate the square of a large width.
        known = VARIANTS.get(self._loss, ("alpha=1",))
        return [variant for variant in known if "covariance" not in variant or self._width <= 20_000]

    def _call(self, settings: str, function: str = "glmnet") -> str:
        return f'{function}(x, y, family="{FAMILIES.get(self._loss, self._loss)}", {settings})'

    def seconds(self, settings: str, function: str = "glmnet", patience: float | None = None) -> float:
        self.R.wake()
        return self.R.ask(f"timed({self._call(settings, function)})", patience)

    def answers(self) -> tuple[np.ndarray, np.ndarray]:
        """The last fit's coefficients and intercepts, with a row for each weight."""
        count = int(self.R.ask("length(fit$lambda)"))
        found = self.R.get("glmnet_coefficients()").reshape(self._classes, count, -1)
        found = found.transpose(1, 2, 0) if self._classes > 1 else found[0]
        return (found, np.zeros(count)) if self._loss == "cox" else (found[:, 1:], found[:, 0])

    def solvers(self, alphas: np.ndarray, rows: int | slice) -> list[Solver]:
        """Without an intercept. Each gives these rows of the coefficients along the weights."""
        weights = f"lambda=c({', '.join(map(repr, alphas.tolist()))}), intercept=FALSE, {control('{}')}"
        thresholds = [10.0**-k for k in range(6, 30)]
        return [
            self.R.solver(
                "glmnet", self._call(f"{weights}, {variant}"), thresholds, lambda: self.answers()[0][rows]
            )
            for variant in self.variants()
        ]


@contextlib.contextmanager
def glmnet() -> Iterator[Glmnet]:
    with session("glmnet") as R:
        yield Glmnet(R)
