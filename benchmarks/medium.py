"""Our default call beside Clarabel and PIQP at their defaults, on problems of medium size.

The peers are timed by their own clocks, which leave out CVXPY's compilation. The ratio is Clarabel's time
over ours. A case fails unless our call converges, and its x is feasible and has a peer's objective.
"""

import argparse
import functools
import math
import signal
import statistics
import sys
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import hessdamp as hd

from .harness import FOUND_FAULTS, OURS, RATIO, fastest, forked, is_missing, rounded, show
from .medium_cases import Case, cases

MAX_TIME = 60.0  # Seconds for our call. At three times a peer's limit, a slow case still shows its ratio.
PEER_LIMIT = 20.0  # Seconds for a peer. The sizes of the cases are chosen to keep Clarabel within it.
PEER_TOL = 1e-8  # Clarabel's default tolerance on the duality gap, both absolute and relative.
ROUNDING = 1e-12  # A relative violation that rounding explains, in sums of up to some thousand terms.
PEERS = {"Clarabel": (cp.CLARABEL, {}), "PIQP": (cp.PIQP, {"compute_timings": True})}


class Point(NamedTuple):
    objective: float
    violation: float  # The largest of any constraint, relative to the size of its sides or of x.


class Peer(NamedTuple):
    seconds: float  # Infinite if it reached the time limit, and NaN if it failed.
    point: Point | None = None


class Fault(Exception):
    """Our answer is not what the default call promises."""


def current_point(problem: cp.Problem) -> Point:
    size, violation = np.linalg.norm(problem.var_dict["x"].value), 0.0
    for rule in problem.constraints:
        scale = max(size, *(np.linalg.norm(side.value) for side in rule.args)) or 1.0
        violation = max(violation, np.linalg.norm(rule.violation()) / scale)
    return Point(float(problem.objective.value), float(violation))


def run_peer(problem: cp.Problem, name: str) -> Peer:
    """In a child process that an alarm ends, since PIQP has no time limit of its own."""
    solver, options = PEERS[name]

    def work() -> Peer:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(options))
        signal.setitimer(signal.ITIMER_REAL, PEER_LIMIT)
        solution = chain.solve_via_data(problem, data, solver_opts=dict(options))
        signal.setitimer(signal.ITIMER_REAL, 0)
        try:
            problem.unpack_results(solution, chain, inverse)
        except cp.SolverError:
            return Peer(math.nan)
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return Peer(math.nan)
        return Peer(problem.solver_stats.solve_time, current_point(problem))

    try:
        return forked(work) or Peer(math.inf)
    except RuntimeError:
        return Peer(math.nan)


def agrees(ours: Point, peer: Point, tol: float) -> bool:
    """A lower objective at a point that is no less feasible shows the peer's error, and not ours."""
    allowed = tol * abs(peer.objective) + PEER_TOL * max(1.0, abs(peer.objective))
    if ours.objective < peer.objective and ours.violation <= max(peer.violation, ROUNDING):
        return True
    return abs(ours.objective - peer.objective) <= allowed


def verify(result: hd.Result, problem: cp.Problem, peers: Iterable[Peer], tol: float) -> None:
    if result.status != "converged":
        raise Fault(result.status)
    for name, unknown in problem.var_dict.items():
        unknown.value = np.reshape(getattr(result, name), unknown.shape)
    ours, points = current_point(problem), [peer.point for peer in peers if peer.point]
    if not ours.violation <= tol:
        raise Fault(f"infeasible by {ours.violation:.0e}")
    if points and not any(agrees(ours, point, tol) for point in points):
        raise Fault(f"objective {ours.objective:.8g}, not {points[0].objective:.8g}")


def milliseconds(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "failed" if math.isnan(seconds) else f"> {1000 * PEER_LIMIT:.0f}"
    return f"{1000 * seconds:.3g}" if seconds < 1 else f"{1000 * seconds:.0f}"


def compare(case: Case, with_piqp: bool) -> tuple[dict[str, str], float | None]:
    """The row, and the ratio: NaN if Clarabel failed, and None if we did."""
    problem = case.build()
    names = ["Clarabel", "PIQP"] if with_piqp and problem.is_qp() else ["Clarabel"]
    peers = {name: run_peer(problem, name) for name in names}
    row = dict.fromkeys(["case", OURS, *PEERS, RATIO, "solver"], "–") | {"case": case.name}
    row |= {name: milliseconds(peer.seconds) for name, peer in peers.items()}
    call = functools.partial(case.ours, max_time=MAX_TIME)
    try:
        result = call()  # It also compiles, so it is not timed.
        row["solver"] = result.solver
        verify(result, problem, peers.values(), case.tol)
        seconds = fastest(call, fewest=1)
    except Exception as error:  # Whatever goes wrong in one case, the others are still run.
        print(f"{case.name}: {error!r}", file=sys.stderr)
        return row | {OURS: f"failed: {error if isinstance(error, Fault) else type(error).__name__}"}, None
    is_checked = any(peer.point for peer in peers.values())
    row[OURS] = milliseconds(seconds) + ("" if is_checked else ", unchecked")
    theirs = peers["Clarabel"].seconds
    if math.isnan(theirs):
        return row, math.nan
    ratio = min(theirs, PEER_LIMIT) / seconds
    return row | {RATIO: ("> " if theirs == math.inf else "") + rounded(ratio)}, ratio


def medium(chosen: Iterable[Case]) -> int:
    """Print the table and return the exit code. In the last row, Clarabel counts for at most its limit."""
    with_piqp, rows, ratios, failures = not is_missing("piqp"), [], [], 0
    for case in chosen:
        with warnings.catch_warnings(action="ignore"):
            row, ratio = compare(case, with_piqp)
        print("  ", *row.values(), sep="   ", flush=True)
        rows.append(row)
        if ratio is None:
            failures += 1
        elif not math.isnan(ratio):
            ratios.append(ratio)
    if not rows:
        raise SystemExit("No case has such a name.")
    summary = dict.fromkeys(rows[0], "") | {
        "case": f"geometric mean / worst of {len(ratios)}",
        OURS: f"{failures} failed" if failures else "",
        RATIO: f"{rounded(statistics.geometric_mean(ratios))} / {rounded(min(ratios))}" if ratios else "–",
    }
    show("Problems of medium size at default settings; milliseconds", [*rows, summary])
    return FOUND_FAULTS if failures else 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.medium", description=__doc__)
    parser.add_argument("names", nargs="*", help="run the cases whose names contain any of these")
    parser.add_argument("--seed", type=int, default=0, help="an offset for the seed of every case")
    arguments = parser.parse_args()
    if arguments.seed < 0:
        parser.error("--seed must not be negative")
    return medium(cases(arguments.names, arguments.seed))


if __name__ == "__main__":
    sys.exit(main())
