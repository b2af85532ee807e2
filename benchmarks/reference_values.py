"""Compare the Lasso estimator with published values. The exit status is 1 if any differs.

    python -m benchmarks.reference_values --data DIR

DIR holds prostate.npz (X, y, train; Stamey et al. 1989) and ref_nist_longley.npz (X, y, and the certified
intercept and coef of NIST's Statistical Reference Datasets).
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from hessdamp.estimators import Lasso

from .harness import show

# The Lasso column of Table 3.3 in Hastie, Tibshirani and Friedman, The Elements of Statistical Learning.
TABLE_3_3 = {
    "intercept": 2.468,
    "lcavol": 0.533,
    "lweight": 0.169,
    "age": 0,
    "lbph": 0.002,
    "svi": 0.094,
    "lcp": 0,
    "gleason": 0,
    "pgg45": 0,
    "test error": 0.479,
}


def prostate(data):
    """Rows of (name, found, published, allowed difference)."""
    X, y, train = data["X"], data["y"], data["train"].astype(bool)
    X = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    scale = X[train].std(axis=0)
    model = Lasso(alpha=0.2091, tol=1e-10).fit(X[train] / scale, y[train])
    error = np.mean((model.predict(X[~train] / scale) - y[~train]) ** 2)
    found = [model.intercept_, *model.coef_ / scale, error]
    # The book prints three decimals, and a blank for an exact zero.
    return [(name, a, b, 5e-4 if b else 0) for (name, b), a in zip(TABLE_3_3.items(), found, strict=True)]


def longley(data):
    model = Lasso(alpha=0).fit(data["X"], data["y"])
    pairs = zip(np.r_[model.intercept_, model.coef_], np.r_[data["intercept"], data["coef"]], strict=True)
    return [(f"B{i}", a, b, 1e-9 * abs(b)) for i, (a, b) in enumerate(pairs)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    folder = parser.parse_args().data
    table = []
    for name, compare in {"prostate": prostate, "ref_nist_longley": longley}.items():
        if not (file := folder / f"{name}.npz").is_file():
            parser.error(f"{folder} has no {file.name}")
        with np.load(file) as data:
            rows = compare(data)
        worst = max(abs(found / published - 1) for _, found, published, _ in rows if published)
        agrees = all(abs(found - published) <= limit for _, found, published, limit in rows)
        largest = max(abs(found - published) for _, found, published, _ in rows)
        table.append(
            {
                "data": name,
                "values": len(rows),
                "largest difference": f"{largest:.1e}",
                "relative": f"{worst:.1e}",
                "agrees": agrees,
            }
        )
    show("`Lasso` beside published values", table)
    return int(not all(row["agrees"] for row in table))


if __name__ == "__main__":
    sys.exit(main())
