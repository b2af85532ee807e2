"""`hessdamp fit` on a large CSV file, beside pandas with scikit-learn: whole processes."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from .harness import OURS, Outcome, Table, main, timed
from .selection import SELECTION

PEER = """
import json, sys, pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import StandardScaler
table = pd.read_csv(sys.argv[1])
y = table.pop("y")
scaler = StandardScaler().fit(table)
model = LassoCV().fit(scaler.transform(table), y)
print(json.dumps({"coefficients": dict(zip(table, model.coef_ / scaler.scale_))}))
"""


def write(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(29, rows))
    columns = {f"x{j}": column for j, column in enumerate(X)} | {
        "y": X[:8].sum(axis=0) + rng.normal(size=rows)
    }
    csv.write_csv(pa.table({name: column.round(6) for name, column in columns.items()}), path)


def run(*arguments: str) -> tuple[float, float, list[float]]:
    """Seconds, megabytes and coefficients. A small process starts it, since a child inherits its peak."""
    watch = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); "
    watch += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
    command = [sys.executable, "-c", watch, sys.executable, *arguments]
    seconds, done = timed(lambda: subprocess.run(command, capture_output=True, check=True))
    return seconds, int(done.stderr.split()[-1]) / 1e3, list(json.loads(done.stdout)["coefficients"].values())


def fit(folder: Path | None) -> None:
    table = Table("A cross-validated Lasso on a CSV file of 30 columns, from start to exit", memory=True)
    for rows, repeats in ((200_000, 3), (2_000_000, 1)):
        if not SELECTION.wants(f"{rows:,} rows"):
            continue
        with tempfile.TemporaryDirectory() as place:
            write(path := Path(place, "table.csv"), rows)
            commands = {OURS: ("-m", "hessdamp", "fit", str(path), "--target", "y", "--json")}
            if not SELECTION.alone:
                commands["pandas with scikit-learn"] = ("-c", PEER, str(path))
            runs = {name: min(run(*command) for _ in range(repeats)) for name, command in commands.items()}
            assert np.ptp([found[2] for found in runs.values()], axis=0).max() < 0.01
            case = f"{rows:,} rows, {os.path.getsize(path) / 1e6:.0f} MB"
            table.add(case, {name: Outcome(*found[:2]) for name, found in runs.items()})
    table.show()


if __name__ == "__main__":
    main({"fit": fit})
