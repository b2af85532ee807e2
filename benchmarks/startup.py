"""Whole processes that import a library and solve one small Lasso."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import hessdamp

from .harness import main, show, timed

DATA = "import numpy as np; X = np.random.default_rng(0).standard_normal((50, 200)); y = X[:, :5].sum(1)\n"
FIT = "Lasso(alpha=0.1, fit_intercept=False, tol=1e-6).fit(X, y)"
PROGRAMS = {
    "hessdamp.solve": "import hessdamp as hd; assert hd.solve(X, y, hd.L1(5.0)).converged",
    "hessdamp's Lasso": f"from hessdamp.estimators import Lasso; {FIT}",
    "scikit-learn": f"from sklearn.linear_model import Lasso; {FIT}",
    "skglm": f"from skglm import Lasso; {FIT}",
}


def seconds(program: str, cache: str) -> float:
    command, environment = [sys.executable, "-c", DATA + program], os.environ | {"NUMBA_CACHE_DIR": cache}
    return timed(lambda: subprocess.run(command, env=environment, check=True))[0]


def startup(folder: Path | None) -> None:
    compileall.compile_dir(Path(hessdamp.__file__).parent, quiet=1)  # As installing did for the peers.
    rows = []
    for name, program in PROGRAMS.items():
        with tempfile.TemporaryDirectory() as cache:
            first = seconds(program, cache)
            later = min(seconds(program, cache) for _ in range(1 if name == "skglm" else 5))
        rows.append({"program": name, "with an empty cache": f"{first:.2f}", "later": f"{later:.2f}"})
    show("Seconds from start to exit of a process that solves one small Lasso", rows)


if __name__ == "__main__":
    main({"startup": startup})
