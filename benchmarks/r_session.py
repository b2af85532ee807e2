"""R in a process of its own. Peers are timed there, so that moving the data does not count against them."""

import contextlib
import functools
import math
import select
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .harness import SKIPPED, Solver, Timed


@functools.cache
def has_package(name: str, version: str = "0.0") -> bool:
    command = ["Rscript", "-e", f'stopifnot(packageVersion("{name}") >= "{version}")']
    found = (
        shutil.which("Rscript") and not subprocess.run(command, capture_output=True, check=False).returncode
    )
    if not found:
        print(f"{SKIPPED} R's {name}, which is not installed or is too old.", flush=True)
    return bool(found)


class Session:
    def __init__(self, folder: Path, packages: Sequence[str]) -> None:
        self._folder = folder
        self._defined = {name: f"{{suppressMessages(library({name})); 0}}" for name in ("Matrix", *packages)}
        self._process: subprocess.Popen[str] | None = None

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
        self._process = None

    def wake(self) -> None:
        """Start R if need be, with all that was defined."""
        if self._process is None:
            command = ["Rscript", str(Path(__file__).with_name("peers.R")), self._folder]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            )
            for line in self._defined.values():
                self.ask(line)

    def ask(self, line: str, patience: float | None = None) -> float:
        """Infinite if it takes longer than `patience`."""
        self.wake()
        try:
            print(line, file=self._process.stdin, flush=True)
            if select.select([self._process.stdout], [], [], patience)[0]:
                return float(self._process.stdout.readline())
        except BaseException:  # R is still at work, and its answer must not pass for that to the next line.
            self.close()
            raise
        self.close()
        return math.inf

    def define(self, name: str, statement: str) -> None:
        self._defined.pop(name, None)
        self.ask(line := f"{{{statement}; 0}}")
        self._defined[name] = line

    def put(self, name: str, values: Any) -> None:
        """As a vector, a matrix or a sparse matrix of R's."""
        if sp.issparse(values):
            stored = sp.csc_array(values)
            parts = {"x": stored.data, "i": stored.indices, "p": stored.indptr}
            given = ", ".join(f"{key}={self._stored(f'{name}.{key}', part)}" for key, part in parts.items())
            return self.define(name, f"{name} <- sparseMatrix({given}, dims=c{stored.shape}, index1=FALSE)")
        shape = f"; dim({name}) <- c{np.shape(values)}" if np.ndim(values) == 2 else ""
        self.define(name, f"{name} <- {self._stored(name, values)}{shape}")

    def _stored(self, name: str, values: Any) -> str:
        np.asarray(values, float).ravel("F").tofile(self._folder / name)
        return f'array_named("{name}")'

    def get(self, expression: str) -> np.ndarray:
        """Flat, in R's order."""
        self.ask(f"save_values({expression})")
        return np.fromfile(self._folder / "values")

    def solver(self, name: str, call: str, settings: Sequence[Any], answer: Callable[[], Any]) -> Solver:
        """`call` has {} in the place of the setting. `answer` fetches what matters of `fit`."""

        def run(setting: Any) -> Timed:
            return Timed(self.ask(f"timed({call.format(setting)})"), answer())

        return Solver(name, run, settings, warm_up=self.wake, forks=False, prepare=self.wake)


@contextlib.contextmanager
def session(*packages: str) -> Iterator[Session]:
    """R starts only if it is asked something."""
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Session(Path(folder), packages)) as R:
        yield R
