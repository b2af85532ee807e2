"""Standard linear and quadratic programmes by the default call, beside PIQP at its defaults.

    python -m benchmarks.programmes --data DIR [names]

DIR/programs holds the problems of Maros and Meszaros and of Netlib, with their published optima. A run is
right if it converges to within 1e-4 of that, or says "infeasible" where that is so. Our time includes making
the terms and certifying the answer. PIQP's is its set-up and solve, on matrices that are ready for it.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

import hessdamp as hd

from .harness import FOUND_FAULTS, fastest, rounded, show, timed

TOLERANCE = 1e-4
DIGITS = 1e-5  # Of the published values; one of them is off by 6e-6.
SHIFT = 0.01  # Seconds, added before the geometric mean is taken, and taken off after it.
PATIENCE = 60.0


def load(file: Path) -> dict[str, Any]:
    """Minimise ½x'Px + q'x + r, with l ≤ Ax ≤ u and lo ≤ x ≤ hi."""
    problem = dict(np.load(file))
    for name, rows in (("P", problem["q"].size), ("A", problem["l"].size)):
        arrays = tuple(problem.pop(f"{name}_{part}") for part in ("data", "indices", "indptr"))
        problem[name] = sp.csr_array(arrays, (rows, problem["q"].size))
    return problem


def ours(p: dict[str, Any]) -> hd.Result:
    terms = hd.Quadratic(p["P"], p["q"], p["r"]) + hd.Box(p["l"], p["u"]) @ p["A"] + hd.Box(p["lo"], p["hi"])
    with warnings.catch_warnings(action="ignore", category=hd.ConvergenceWarning):
        return hd.minimize(terms, max_time=PATIENCE)


def by_piqp(p: dict[str, Any]) -> Any:
    """A function that gives its verdict and objective."""
    equal = p["l"] == p["u"]
    P, A, G = (sp.csc_matrix(M).sorted_indices() for M in (p["P"], p["A"][equal], p["A"][~equal]))

    def run() -> tuple[str, float]:
        solver = piqp.SparseSolver()
        solver.setup(P, p["q"], A, p["l"][equal], G, p["l"][~equal], p["u"][~equal], p["lo"], p["hi"])
        verdicts = {piqp.PIQP_SOLVED: "converged", piqp.PIQP_PRIMAL_INFEASIBLE: "infeasible"}
        return verdicts.get(solver.solve(), "unfinished"), solver.result.info.primal_obj + p["r"]

    return run


def verdict(status: str, objective: float, optimum: float) -> str:
    if status not in ("converged", "infeasible", "unbounded"):
        return "unfinished"
    if optimum == np.inf:
        return "right" if status == "infeasible" else "false"
    is_close = abs(objective - optimum) <= (TOLERANCE * abs(optimum) or 1e-9)
    return "right" if status == "converged" and is_close else "false"


def our_verdict(p: dict[str, Any], result: hd.Result) -> str:
    """The objective and the violation are computed here, from x."""
    x, optimum = result.x, float(p["optimum"])
    objective, z = x @ (p["P"] @ x) / 2 + p["q"] @ x + p["r"], p["A"] @ x
    if optimum < np.inf and result.objective - result.gap > optimum + DIGITS * abs(optimum):
        return "false"
    violation = max(np.abs(z - z.clip(p["l"], p["u"])).max(), np.abs(x - x.clip(p["lo"], p["hi"])).max())
    if result.converged and violation > 1e-8 * (abs(p["A"]) @ np.abs(x)).max():
        return "false"
    return verdict(result.status, objective, optimum)


def compare(file: Path) -> dict[str, Any]:
    p = load(file)
    peer = by_piqp(p)
    (our_time, result), (its_time, found) = timed(lambda: ours(p)), timed(peer)
    for _ in range(2 if its_time < 2 else 0):  # In turns.
        our_time = min(our_time, fastest(lambda: ours(p), 0.03, fewest=1))
        its_time = min(its_time, fastest(peer, 0.03, fewest=1))
    row = {"ours": our_verdict(p, result), "PIQP": verdict(*found, float(p["optimum"]))}
    line = f"{file.stem}: {row['ours']} by {result.solver} in {1e3 * our_time:.1f} ms"
    print(f"   {line}; PIQP {row['PIQP']} in {1e3 * its_time:.1f}", flush=True)
    kind = "Maros–Meszaros" if file.stem.startswith("maros") else "Netlib"
    return row | {
        "set": "Netlib, infeasible" if p["optimum"] == np.inf else kind,
        "times": (our_time, its_time),
    }


def summary(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    ours_ms, its_ms = 1e3 * (
        np.exp(np.log([np.add(row["times"], SHIFT) for row in rows]).mean(axis=0)) - SHIFT
    )
    counts = {
        f"{who}, {what}": sum(row[who] == what for row in rows)
        for who in ("ours", "PIQP")
        for what in ("right", "false")
    }
    times = {
        "ours, ms": f"{ours_ms:.1f}",
        "PIQP, ms": f"{its_ms:.1f}",
        "PIQP / ours": rounded(its_ms / ours_ms),
    }
    return {"set": name, "problems": len(rows)} | counts | times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="parts of the names of the problems; all by default")
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    arguments = parser.parse_args()
    files = sorted((arguments.data / "programs").glob("*.npz"))
    files = [file for file in files if any(name in file.stem for name in arguments.names or [""])]
    if not files:
        parser.error(f"no such problem in {arguments.data / 'programs'}")
    rows = [compare(file) for file in files]
    sets = {
        name: [row for row in rows if row["set"] == name] for name in sorted({row["set"] for row in rows})
    }
    table = [summary(name, chosen) for name, chosen in (sets | {"all": rows}).items()]
    show("Standard programmes; geometric means of times shifted by 10 ms", table)
    return FOUND_FAULTS if any(row["ours"] == "false" for row in rows) else 0


if __name__ == "__main__":
    sys.exit(main())
