"""Poisson and Cox coefficients beside glmnet's and statsmodels'. The exit status is 1 if any differ.

    python -m benchmarks.coefficients --data DIR

Columns have variance 1, and a difference is relative to the largest coefficient.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import statsmodels.api as sm

import hessdamp as hd
from hessdamp.estimators import SparseCox, SparseRegression

from .glmnet_peer import Glmnet, control, glmnet, is_installed
from .harness import main, show

AGREEMENT = 1e-4
Row = tuple[str, float, str, np.ndarray, np.ndarray]


def by_glmnet(R: Glmnet, alpha: float, l1_ratio: float = 1.0) -> np.ndarray:
    R.seconds(f"lambda=c({4 * alpha}, {alpha}), alpha={l1_ratio}, {control(1e-16)}")
    return R.answers()[0][-1]


def poisson(R: Glmnet | None, X: np.ndarray, y: np.ndarray) -> Iterator[Row]:
    def ours(alpha: float, l1_ratio: float = 1.0) -> np.ndarray:
        return SparseRegression(loss="poisson", alpha=alpha, l1_ratio=l1_ratio, tol=1e-12).fit(X, y).coef_

    model = sm.GLM(y, sm.add_constant(X), sm.families.Poisson())
    yield "Poisson", 0, "statsmodels", ours(0), model.fit(tol=1e-13).params[1:]
    if R:
        R.load(X, y, "poisson")
        for alpha in (0.3, 0.03):
            yield "Poisson", alpha, "glmnet", ours(alpha), by_glmnet(R, alpha)
        yield "Poisson, l1_ratio 0.5", 0.3, "glmnet", ours(0.3, 0.5), by_glmnet(R, 0.3, 0.5)


def cox(R: Glmnet | None, X: np.ndarray, y: np.ndarray) -> Iterator[Row]:
    def ours(alpha: float, ties: str) -> np.ndarray:
        return SparseCox(alpha=alpha, ties=ties, tol=1e-12).fit(X, y).coef_

    for ties in ("efron", "breslow"):
        theirs = sm.PHReg(y[:, 0], X, y[:, 1], ties=ties).fit().params
        yield f"Cox, {ties}", 0, "statsmodels", ours(0, ties), theirs
    if R:
        # A row censored at the time of an event is still at risk; glmnet needs that spelt out.
        R.load(X, np.column_stack([y[:, 0] + 0.5 * (1 - y[:, 1]), y[:, 1]]), "cox")
        top = hd.lambda_max(X, y, hd.L1(1), loss=hd.Cox("breslow")) / len(y)
        for alpha in (0.3 * top, 0.03 * top):
            yield "Cox, breslow", alpha, "glmnet", ours(alpha, "breslow"), by_glmnet(R, alpha)


def rows(R: Glmnet | None, folder: Path) -> Iterator[dict[str, str | float]]:
    for name, family in (("counts_randhie", poisson), ("survival_rossi", cox), ("survival_gbsg2", cox)):
        file = np.load(folder / f"{name}.npz")
        X = (file["X"] - file["X"].mean(axis=0)) / file["X"].std(axis=0)
        y = np.column_stack([file["time"], file["event"]]) if family is cox else file["y"]
        for model, alpha, peer, ours, theirs in family(R, X, y.astype(float)):
            difference = float(f"{np.abs(ours - theirs).max() / np.abs(theirs).max():.1e}")
            yield {
                "data": name,
                "model": model,
                "alpha": f"{alpha:.2g}",
                "peer": peer,
                "difference": difference,
            }


def compare(folder: Path | None) -> None:
    if folder is None:
        raise SystemExit("This needs --data.")
    if is_installed():
        with glmnet() as R:
            found = list(rows(R, folder))
    else:
        found = list(rows(None, folder))
    show("Coefficients beside two peers', over the largest", found)
    raise SystemExit(not all(row["difference"] <= AGREEMENT for row in found))


if __name__ == "__main__":
    main({"compare": compare})
