"""Bring every solver to the same independently checked accuracy, at its loosest sufficient setting."""

import argparse
import ctypes
import functools
import gc
import math
import multiprocessing
import re
import signal
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tabulate import tabulate

OURS = "hessdamp"
TOLERANCES = tuple(10 ** (-k / 2) for k in range(2, 37))


def counts(first: int = 4, last: int = 10**5) -> list[int]:
    """Numbers of iterations, a tenth apart."""
    return sorted({round(first * 1.1**k) for k in range(int(math.log(last / first, 1.1)) + 1)})


class Solver(NamedTuple):
    """`run(setting)` gives an answer. The settings go from loose to strict."""

    name: str
    run: Callable[[Any], Any]
    settings: Sequence[Any] = TOLERANCES
    warm_up: Callable[[], Any] | None = None  # Compiles; by default the loosest run does.


class Outcome(NamedTuple):
    seconds: float
    megabytes: float
    reached: bool  # If not, `seconds` is that of the strictest run made, and so a lower bound.


def peak_megabytes(work: Callable[[], Any]) -> float:
    """The most memory that `work` adds: resident memory on Linux, elsewhere what Python can trace."""
    gc.collect()
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / 1e6
    before = _kilobytes("VmRSS")
    work()
    return (_kilobytes("VmHWM") - before) * 1024 / 1e6


def _kilobytes(field: str) -> int:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def fastest(work: Callable[[], Any], budget: float = 0.4) -> float:
    times = [timed(work)[0]]
    while sum(times) < budget and len(times) < 50:
        times.append(timed(work)[0])
    return min(times)


def measure(solver: Solver, error: Callable[[Any], float], accuracy: float, patience: float) -> Outcome:
    """Search in a forked process, which ends itself if one run takes several times `patience` seconds."""
    solver.warm_up() if solver.warm_up else solver.run(solver.settings[0])
    context = multiprocessing.get_context("fork")
    found = context.Array("d", [0.0, math.nan, 0.0])
    child = context.Process(target=_search, args=(solver, error, accuracy, patience, found))
    child.start()
    child.join()
    if child.exitcode not in (0, -signal.SIGALRM):
        raise RuntimeError(f"{solver.name} failed")
    return Outcome(found[0], found[1], bool(found[2]))


def _search(
    solver: Solver, error: Callable[[Any], float], accuracy: float, patience: float, found: Any
) -> None:
    """Stride through the settings, then bisect. `found` always holds the Outcome so far."""

    def passes(index: int) -> bool:
        signal.setitimer(signal.ITIMER_REAL, 3 * patience + 1)
        seconds, answer = timed(lambda: solver.run(solver.settings[index]))
        signal.setitimer(signal.ITIMER_REAL, 0)
        if error(answer) <= accuracy:
            found[0], found[2] = seconds, True
            return True
        found[0] = found[0] if found[2] else max(found[0], seconds)
        return False

    last, stride = len(solver.settings) - 1, 6 if isinstance(solver.settings[0], int) else 2
    failed, index = -1, 0
    while not passes(index):
        if index == last or found[0] > patience:
            return
        failed, index = index, min(index + stride, last)
    while index - failed > 1:
        middle = (failed + index) // 2
        failed, index = (failed, middle) if passes(middle) else (middle, index)
    work, times = functools.partial(solver.run, solver.settings[index]), [found[0]]
    found[1] = peak_megabytes(lambda: times.append(timed(work)[0]))
    found[0] = min(*times, fastest(work, max(0.4, 2 * times[0])) if times[0] < 1 else math.inf)


class Table:
    """Times, and the fastest peer's time over ours. Of solvers with one name the best counts."""

    def __init__(self, title: str, accuracy: float) -> None:
        self._title, self._accuracy = title, accuracy
        self._rows: list[dict[str, str]] = []
        self._ratios: list[float] = []

    def compare(self, case: str, solvers: Sequence[Solver], error: Callable[[Any], float]) -> None:
        best: dict[str, Outcome] = {}
        for solver in solvers:
            # A solver that is already slower than a peer that has finished cannot change the ratio.
            finished = [found.seconds for name, found in best.items() if found.reached and name != OURS]
            with warnings.catch_warnings(action="ignore"):
                found = measure(solver, error, self._accuracy, max(min(finished, default=30), 0.2))
            known = best.get(solver.name, found)
            best[solver.name] = min(known, found, key=lambda outcome: (not outcome.reached, outcome.seconds))
        ours = best[OURS]
        peers = [found for name, found in best.items() if name != OURS]
        peer = min(peers, key=lambda outcome: (not outcome.reached, outcome.seconds))
        self._ratios.append(peer.seconds / ours.seconds if ours.reached else math.nan)
        row = {"case": case} | {name: _shown(found) for name, found in best.items()}
        row["ratio"] = f"{'' if peer.reached else '> '}{self._ratios[-1]:.1f}"
        row["MB, ours / peer"] = f"{ours.megabytes:.0f} / {peer.megabytes:.0f}"
        self._rows.append(row)
        print("  ", *row.values(), sep="   ", flush=True)

    def show(self) -> None:
        show(f"{self._title}; milliseconds to {self._accuracy:g}", self._rows)
        print(
            f"geometric mean {statistics.geometric_mean(self._ratios):.1f}, worst {min(self._ratios):.1f}\n"
        )


def _shown(found: Outcome) -> str:
    milliseconds = 1000 * found.seconds
    return ("" if found.reached else "> ") + (
        f"{milliseconds:.3g}" if milliseconds < 1000 else f"{milliseconds:.0f}"
    )


def show(title: str, rows: Sequence[dict[str, Any]]) -> None:
    print(f"\n{title}\n\n{tabulate(rows, 'keys', 'github', disable_numparse=True)}\n", flush=True)


def main(jobs: dict[str, Callable[[Path | None], None]]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(jobs)}; all by default")
    parser.add_argument("--data", type=Path, help="a folder of real data sets; without it data is generated")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(jobs):
        parser.error(f"no job named {', '.join(unknown)}")
    for name in arguments.jobs or jobs:
        jobs[name](arguments.data)
