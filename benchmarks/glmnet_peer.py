"""R's glmnet in a process of its own, timed there, so that moving the data does not count against it."""

import contextlib
import functools
import math
import select
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

FAMILIES = {"squared": "gaussian", "logistic": "binomial"}
# Its other algorithms, each of which is tried.
VARIANTS = {
    "squared": ('type.gaussian="naive"', 'type.gaussian="covariance"'),
    "logistic": ('type.logistic="Newton"', 'type.logistic="modified.Newton"'),
}


@functools.cache
def is_installed() -> bool:
    return bool(shutil.which("Rscript")) and not (
        subprocess.run(["Rscript", "-e", "library(glmnet)"], capture_output=True, check=False).returncode
    )


class Glmnet:
    def __init__(self, folder: Path) -> None:
        self._folder, self._loaded = folder, {}
        self._start()

    def _start(self) -> None:
        command = ["Rscript", str(Path(__file__).with_name("glmnet.R")), self._folder]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        for line in self._loaded.values():
            self.ask(line)

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def ask(self, line: str, patience: float | None = None) -> float:
        """Infinite if it takes longer than `patience`: at a loose `thresh`, glmnet can cycle."""
        print(line, file=self._process.stdin, flush=True)
        if select.select([self._process.stdout], [], [], patience)[0]:
            return float(self._process.stdout.readline())
        self.close()
        self._start()
        return math.inf

    def _define(self, name: str, statement: str) -> None:
        self._loaded[name] = f"{{{statement}; 0}}"
        self.ask(self._loaded[name])

    def put(self, name: str, values: Any) -> None:
        """As a vector, or a matrix, of R's."""
        values = np.asarray(values, float)
        values.ravel("F").tofile(self._folder / name)
        shape = f"; dim({name}) <- c{values.shape}" if values.ndim == 2 else ""
        self._define(name, f'{name} <- array_named("{name}"){shape}')

    def load(self, X: Any, y: np.ndarray, loss: str) -> None:
        self._loss, self._classes = loss, np.unique(y).size if loss == "multinomial" else 1
        self._loaded.clear()
        self.put("y", y)
        if loss == "cox":
            self._define("names", 'colnames(y) <- c("time", "status")')
        if not sp.issparse(X):
            return self.put("x", X)
        X = sp.csc_array(X)
        for name, values in (("v", X.data), ("i", X.indices), ("p", X.indptr)):
            self.put(name, values)
        self._define("x", f"x <- sparseMatrix(i=i, p=p, x=v, dims=c{X.shape}, index1=FALSE)")

    def seconds(self, settings: str, function: str = "glmnet", patience: float | None = None) -> float:
        family = FAMILIES.get(self._loss, self._loss)
        return self.ask(f'timed({function}(x, y, family="{family}", maxit=1e8, {settings}))', patience)

    def answers(self) -> tuple[np.ndarray, np.ndarray]:
        """The last fit's coefficients and intercepts, with a row for each weight."""
        count = int(self.ask("save_coefficients()"))
        found = np.fromfile(self._folder / "coefficients").reshape(self._classes, count, -1)
        found = found.transpose(1, 2, 0) if self._classes > 1 else found[0]
        return (found, np.zeros(count)) if self._loss == "cox" else (found[:, 1:], found[:, 0])


@contextlib.contextmanager
def glmnet() -> Iterator[Glmnet]:
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Glmnet(Path(folder))) as peer:
        yield peer
