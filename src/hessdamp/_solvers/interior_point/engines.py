"""Calls of PIQP and Clarabel on one standard form:

    minimise ½ x'Px + q'x    with lower ≤ Ax ≤ upper, and Cx + offset in cones.

PIQP is the proximal interior-point method of Schwan, Jiang, Kuhn and Jones (2023). Clarabel is the
homogeneous conic one of Goulart and Chen (2024). PIQP holds the GIL and has no time limit, so a long solve
runs in a child process, which can be ended. That child runs this file, so it imports nothing of the package.
"""

import pickle
import subprocess
import sys
from typing import Any

import numpy as np
import scipy

# P, q, A, lower, upper, C, offset and cones. Each matrix is the rows, columns and values of its entries, and
# P has only its upper half.
Problem = dict[str, Any]
# The engine's verdict, x, and the multipliers of A's rows and then C's, with Px + q + [A; C]'y = 0. The
# verdict is "solved", "infeasible", "unbounded" or "unfinished"; for the middle two, y or x is a ray.
Answer = tuple[str, Any, Any]
# The tolerances: for the residuals, and for the gap as it is and beside the objective.
Goal = tuple[float, float, float]


def _matrix(entries: tuple[Any, Any, Any], shape: tuple[int, int]) -> Any:
    """SciPy sorts the indices on the way. PIQP silently solves another problem if they are not sorted."""
    rows, columns, values = entries
    return scipy.sparse.csc_matrix((values, (rows, columns)), shape)


def _rows(entries: tuple[Any, Any, Any], is_chosen: Any) -> tuple[Any, Any, Any]:
    """The entries of the chosen rows, which are numbered anew."""
    rows, columns, values = (part[is_chosen[entries[0]]] for part in entries)
    return is_chosen.cumsum()[rows] - 1, columns, values


def piqp(problem: Problem, goal: Goal, most_steps: int) -> Answer:
    """There must be no cones."""
    import piqp as engine

    A, lower, upper, count = problem["A"], problem["lower"], problem["upper"], problem["q"].size
    is_equation = lower == upper
    # One inequality on each single unknown becomes its bounds.
    is_single = (np.bincount(A[0], minlength=lower.size) == 1) & ~is_equation
    entry = np.full(count, -1)
    entry[A[1][is_single[A[0]]]] = is_single[A[0]].nonzero()[0]
    singles, columns, factors = (part[entry[entry >= 0]] for part in A)
    least, most = np.full(count, -np.inf), np.full(count, np.inf)
    ends = lower[singles] / factors, upper[singles] / factors
    least[columns], most[columns] = np.minimum(*ends), np.maximum(*ends)
    is_general = ~is_equation
    is_general[singles] = False
    equations, general = (
        _matrix(_rows(A, chosen), (chosen.sum(), count)) if chosen.any() else None
        for chosen in (is_equation, is_general)
    )
    solver = engine.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = goal
    settings.eps_rel, settings.max_iter = goal[0] / 10, most_steps
    solver.setup(
        _matrix(problem["P"], (count, count)),
        problem["q"],
        *((None, None) if equations is None else (equations, lower[is_equation])),
        *((None, None, None) if general is None else (general, lower[is_general], upper[is_general])),
        least,
        most,
    )
    status, found, y = solver.solve(), solver.result, np.empty(lower.size)
    y[is_equation], y[is_general] = found.y, found.z_u - found.z_l
    y[singles] = (found.z_bu - found.z_bl)[columns] / factors
    verdicts = {
        engine.PIQP_SOLVED: "solved",
        engine.PIQP_PRIMAL_INFEASIBLE: "infeasible",
        engine.PIQP_DUAL_INFEASIBLE: "unbounded",
    }
    return verdicts.get(status, "unfinished"), np.array(found.x), y


def clarabel(problem: Problem, goal: Goal, most_steps: int) -> Answer:
    """It takes b − Mx in cones: first the equations, then the upper bounds, the lower ones, and C."""
    import clarabel as engine

    lower, upper, offset, count = problem["lower"], problem["upper"], problem["offset"], problem["q"].size
    is_equation = lower == upper
    sides = is_equation, ~is_equation & (upper < np.inf), ~is_equation & (lower > -np.inf)
    blocks = [*(_rows(problem["A"], side) for side in sides), problem["C"]]
    places = [*(side.nonzero()[0] for side in sides), lower.size + np.arange(offset.size)]
    starts, signs = np.cumsum([0, *map(len, places)]), (1.0, 1.0, -1.0, -1.0)
    placed = [(i + start, j, sign * v) for (i, j, v), start, sign in zip(blocks, starts, signs, strict=False)]
    rows, columns, values = map(np.concatenate, zip(*placed, strict=True))
    M = _matrix((rows, columns, values), (starts[-1], count))
    b = np.concatenate([upper[sides[0]], upper[sides[1]], -lower[sides[2]], offset])
    cones = [engine.ZeroConeT(starts[1]), engine.NonnegativeConeT(starts[3] - starts[1])]
    makers = {
        "second order": engine.SecondOrderConeT,
        "semidefinite": lambda length: engine.PSDTriangleConeT(int((2 * length) ** 0.5)),
        "exponential": lambda length: engine.ExponentialConeT(),
    }
    cones += [makers[kind](length) for kind, lengths in problem["cones"] for length in lengths.tolist()]
    settings = engine.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = goal
    # Its default of 1e-13 takes a quarter of the time, for digits that the next iteration discards.
    settings.iterative_refinement_reltol = settings.iterative_refinement_abstol = max(10 * goal[0], 1e-13)
    settings.max_iter, settings.max_threads = most_steps, 1  # So that the answer is always the same.
    P, duals = _matrix(problem["P"], (count, count)), lower.size + offset.size
    try:
        found = engine.DefaultSolver(P, problem["q"], M, b, cones, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Its eigenvalue routine panics on NaN.
            raise
        return "unfinished", np.full(count, np.nan), np.zeros(duals)
    y = np.bincount(np.concatenate(places), np.repeat(signs, np.diff(starts)) * np.array(found.z), duals)
    verdicts = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    return (
        verdicts.get(str(found.status).removeprefix("Almost"), "unfinished"),
        np.array(found.x),
        y.astype(float),
    )


def in_child(engine: Any, arguments: tuple[Any, ...], seconds: float | None) -> Answer | None:
    """None if it took longer than that. Where no child can run, the engine runs here."""
    if getattr(sys, "frozen", False) or not sys.executable:
        return engine(*arguments)
    message = pickle.dumps(sys.path) + pickle.dumps((engine.__name__, arguments), protocol=5)
    # The child looks for modules where this process does, and not beside this file.
    start = "import pickle, runpy, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    command = [
        sys.executable,
        "-P",
        "-c",
        start + "runpy.run_path(sys.argv[1], run_name='__main__')",
        __file__,
    ]
    try:  # On any exception, Ctrl-C included, `run` kills the child.
        done = subprocess.run(command, input=message, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        return None
    except OSError:
        return engine(*arguments)
    if done.returncode < 0:  # It was killed, perhaps for its memory.
        return None
    return engine(*arguments) if done.returncode else pickle.loads(done.stdout)


if __name__ == "__main__":
    name, given = pickle.load(sys.stdin.buffer)
    sys.stdout.buffer.write(pickle.dumps({"piqp": piqp, "clarabel": clarabel}[name](*given)))
