"""Our own times beside those of another commit, on the cases of the other benchmarks.

    python -m benchmarks.against_commit COMMIT sparse_models.lasso imaging.deblur ... [--data DIR]

Each version runs in a process of its own, at its loosest sufficient setting, and the two take turns.
"""

import argparse
import importlib
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

from . import harness

MARK = "#"  # Begins the lines that the workers mean for this script.


class Turns(harness.Table):
    """Finds our setting for each case, and times it whenever it is asked to."""

    def compare(self, case, solvers, error):
        with warnings.catch_warnings(action="ignore"):
            found = harness.measure(solvers[0], error, self._accuracy, 10 * harness.PATIENCE)
            print(f"{MARK}{self._title.split(';')[0].split(',')[0]}: {case}", flush=True)
            while input() == "go":
                time.sleep(0.2)  # The other process's BLAS threads spin for a while after its turn.
                print(f"{MARK}{harness.fastest(found.work, 0.2, fewest=1)}", flush=True)

    def show(self):
        pass


def work(jobs: list[str], folder: Path | None) -> None:
    harness.Table = Turns
    for module, name in (job.split(".") for job in jobs):
        getattr(importlib.import_module(f"benchmarks.{module}"), name)(folder)


def ask(worker: subprocess.Popen, command: str = "") -> str | None:
    if command:
        print(command, file=worker.stdin, flush=True)
    return next((line[1:].strip() for line in worker.stdout if line.startswith(MARK)), None)


def compare(sources: list[Path]) -> None:
    command = [sys.executable, "-m", "benchmarks.against_commit", *sys.argv[1:], "--worker"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(s)}, **pipes) for s in sources]
    cases, rows, ratios = [ask(worker) for worker in workers], [], []
    while all(cases):
        turns: list[list[float]] = []
        while len(turns) < 3 or (len(turns) < 10 and sum(map(sum, turns)) < 6):
            turns.append([float(ask(worker, "go")) for worker in workers])
        then, now = map(min, zip(*turns, strict=True))
        ratios.append(now / then)
        rows.append(
            {
                "case": cases[0],
                "then": f"{1e3 * then:.4g}",
                "now": f"{1e3 * now:.4g}",
                "now / then": f"{now / then:.2f}",
            }
        )
        print("  ", *rows[-1].values(), sep="   ", flush=True)
        cases = [ask(worker, "next") for worker in workers]
    if any(worker.wait() for worker in workers):
        raise RuntimeError("a job failed")
    harness.show("Milliseconds at equal accuracy", rows)
    print(f"geometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("jobs", nargs="+", help="such as sparse_models.lasso")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        return work(arguments.jobs, arguments.data)
    archive = subprocess.run(
        ["git", "archive", arguments.commit, "src"], check=True, capture_output=True
    ).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        compare([Path(folder, "src"), Path("src").resolve()])


if __name__ == "__main__":
    main()
