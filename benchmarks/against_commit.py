"""Our own times beside those of another commit, on the cases of the other benchmarks.

    python -m benchmarks.against_commit COMMIT sparse_models.lasso paths.poisson ... [--data DIR]

Each version is built, and runs in a process of its own, and the two take turns. Each of our calls in a table
gets a row: at its loosest sufficient setting, by default, or proved. `--case NAME` picks rows.
"""

import argparse
import contextlib
import importlib
import io
import math
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from . import harness
from .manual import ROOT
from .selection import SELECTION, add_case_option

MARK = "#"  # Begins the lines that the workers mean for this script.
COPIES = ROOT / "build" / "commits"  # Kept, so that a commit is compiled once.


class Turns(harness.Table):
    """Finds our setting for each case, and times it whenever it is asked to."""

    def compare(self, case: str, solvers: Sequence[harness.Solver], error: Callable[[Any], float]) -> None:
        if not SELECTION.wants(case):
            return
        with warnings.catch_warnings(action="ignore"):
            for solver in solvers:
                if solver.name in harness.OUR_CALLS:
                    found = harness.measure(solver, error, self._accuracy, 10 * harness.PATIENCE)
                    self.time_alone(case, {solver.name: found.work})

    def time_alone(self, case: str, calls: dict[str, Callable[[], Any] | None]) -> None:
        """None stands for a call that missed the accuracy."""
        title = self._title.split(";")[0]
        for name, call in calls.items():
            print(f"{MARK}{title}: {case}{'' if name == harness.OURS else f', {name}'}", flush=True)
            while (command := sys.stdin.readline().strip()) == "go":
                time.sleep(0.2)  # The other process's BLAS threads spin for a while after its turn.
                print(f"{MARK}{harness.fastest(call, 0.2, fewest=1) if call else math.inf}", flush=True)
            if not command:  # The other version has failed.
                sys.exit(1)

    def add(self, case: str, outcomes: dict[str, harness.Outcome], setting: str = "") -> None:
        sys.exit(f"{self._title}: this job times itself, so two versions cannot take turns at it")

    def show(self) -> None:
        pass


def work(jobs: list[str], folder: Path | None) -> None:
    harness.Table = Turns
    for module_name, name in (job.split(".") for job in jobs):
        module = importlib.import_module(f"benchmarks.{module_name}")
        (module.JOBS[name] if hasattr(module, "JOBS") else getattr(module, name))(folder)
    if complaint := SELECTION.complaint():
        sys.exit(complaint)


def copy_of(commit: str) -> Path:
    def git(*arguments: str) -> bytes:
        return subprocess.check_output(["git", *arguments], cwd=ROOT)

    tree = COPIES / git("rev-parse", "--verify", f"{commit}^{{commit}}").decode().strip()
    if not tree.exists():
        COPIES.mkdir(parents=True, exist_ok=True)
        archive = io.BytesIO(git("archive", tree.name))
        with tempfile.TemporaryDirectory(dir=COPIES) as folder, tarfile.open(fileobj=archive) as files:
            files.extractall(Path(folder, "whole"), filter="data")
            Path(folder, "whole").rename(tree)
    return tree


def built(tree: Path) -> Path:
    """The folder to import from, with its compiled modules up to date if it has any."""
    if (tree / "setup.py").exists():
        subprocess.run(
            [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"], cwd=tree, check=True
        )
    return tree / "src"


def ask(worker: subprocess.Popen, command: str = "") -> str | None:
    if command:
        print(command, file=worker.stdin, flush=True)
    return next((line[1:].strip() for line in worker.stdout if line.startswith(MARK)), None)


def best_times(workers: list[subprocess.Popen]) -> list[float]:
    turns: list[list[float]] = []
    while len(turns) < 3 or (len(turns) < 10 and sum(map(sum, turns)) < 6):
        answers = [ask(worker, "go") for worker in workers]
        if None in answers:
            sys.exit("a job failed")
        turns.append([float(answer) for answer in answers])
    return [min(times) for times in zip(*turns, strict=True)]


def compare(sources: list[Path]) -> None:
    command = [sys.executable, "-m", "benchmarks.against_commit", *sys.argv[1:], "--worker"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    rows, ratios = [], []
    with contextlib.ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(s)}, **pipes))
            for s in sources
        ]
        cases = [ask(worker) for worker in workers]
        while all(cases):
            then, now = best_times(workers)
            row = {
                "case": cases[0],
                "then": f"{1e3 * then:.4g}",
                "now": f"{1e3 * now:.4g}",
                "now / then": "–",
            }
            if math.isfinite(then + now):
                ratios.append(now / then)
                row["now / then"] = f"{now / then:.2f}"
            rows.append(row)
            print("  ", *row.values(), sep="   ", flush=True)
            cases = [ask(worker, "next") for worker in workers]
    if any(worker.returncode for worker in workers) or not ratios:
        sys.exit("a job failed, or had no case to compare")
    harness.show("Milliseconds at equal accuracy", rows)
    print(f"geometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("jobs", nargs="+", help="such as sparse_models.lasso")
    parser.add_argument("--data", type=Path)
    add_case_option(parser)
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        SELECTION.patterns, SELECTION.alone = arguments.case, True
        return work(arguments.jobs, arguments.data)
    compare([built(copy_of(arguments.commit)), built(ROOT)])


if __name__ == "__main__":
    main()
