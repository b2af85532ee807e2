"""Calls of the "backends" PIQP and Clarabel on one standard form:

    minimise ½ xᵀPx + ⟨q, x⟩    subject to  lower ≤ Ax ≤ upper,  and  Cx + offset in a product of cones.

PIQP is a proximal interior-point method for quadratic programmes, and takes no cones. Clarabel is an
interior-point method for conic programmes, on a homogeneous embedding.

PIQP holds the GIL and has no time limit. So a long solve runs in a child process, which can be ended. The
child runs this file as a script. That is why the file imports nothing of the package, and why its arguments
and answers are plain tuples and dictionaries.

Schwan, Jiang, Kuhn and Jones (2023), "PIQP: a proximal interior-point quadratic programming solver", IEEE
Conference on Decision and Control.

Goulart and Chen (2024), "Clarabel: an interior-point solver for conic programs with quadratic objectives",
arXiv:2405.12762.
"""

import pickle
import subprocess
import sys
from typing import Any, TypedDict

import numpy as np
import scipy

Triplets = tuple[Any, ...]  # The rows, the columns and the values of the entries of a matrix.


class Problem(TypedDict):
    """The data of the standard form."""

    P: Triplets  # Its upper triangle.
    q: Any
    A: Triplets
    lower: Any
    upper: Any
    C: Triplets
    offset: Any
    cones: list[tuple[str, Any]]  # In the order of C's rows: a kind, and the rows in each cone of that kind.


# The tolerances for the residuals, for the absolute duality gap, and for the relative one.
Tolerances = tuple[float, float, float]
# The backend's verdict, x, and the multipliers y of A's rows and then C's, with Px + q + [A; C]ᵀy = 0. The
# verdict is "solved", "unfinished", "infeasible" (y is then a ray) or "unbounded" (x is then a ray).
Answer = tuple[str, Any, Any]

_PIQP_ABSOLUTE_OVER_RELATIVE = 10  # The ratio of its two tolerances for the residuals, as in its defaults.
# Clarabel refines each linear solve to 1e-13 by default. That takes a quarter of its time, for digits that
# the next iteration discards. So it refines only to a multiple of its tolerance for the residuals.
_CLARABEL_DEFAULT_REFINEMENT = 1e-13
_CLARABEL_REFINEMENT_FACTOR = 10  # Chosen by trial.

# The child looks for modules where this process does. Its option -P keeps the current folder off that path.
_CHILD_PROGRAM = (
    "import pickle, runpy, sys; "
    "sys.path[:] = pickle.load(sys.stdin.buffer); "
    "runpy.run_path(sys.argv[1], run_name='__main__')"
)


def _csc(entries: Triplets, shape: tuple[int, int]) -> Any:
    """Return a CSC matrix with sorted indices. With unsorted ones, PIQP silently solves another problem."""
    rows, columns, values = entries
    return scipy.sparse.csc_matrix((values, (rows, columns)), shape)


def _chosen_rows(entries: Triplets, is_chosen: Any) -> Triplets:
    """Return the entries of the rows that a mask selects, with those rows numbered from zero."""
    rows, columns, values = entries
    is_kept = is_chosen[rows]
    return is_chosen.cumsum()[rows[is_kept]] - 1, columns[is_kept], values[is_kept]


def piqp(problem: Problem, tolerances: Tolerances, max_steps: int) -> Answer:
    """Solve a problem without cones by PIQP, which takes equalities, inequalities and bounds on x apart."""
    import piqp as backend

    lower = problem["lower"]
    upper = problem["upper"]
    size = problem["q"].size
    is_equality = lower == upper
    bound_rows, bound_columns, coefficients = _simple_bounds(problem, is_equality)
    from_lower = lower[bound_rows] / coefficients
    from_upper = upper[bound_rows] / coefficients
    x_lower = np.full(size, -np.inf)
    x_upper = np.full(size, np.inf)
    x_lower[bound_columns] = np.minimum(from_lower, from_upper)  # A negative coefficient swaps the two.
    x_upper[bound_columns] = np.maximum(from_lower, from_upper)
    is_inequality = ~is_equality
    is_inequality[bound_rows] = False

    equalities: tuple[Any, ...] = None, None
    if is_equality.any():
        matrix = _csc(_chosen_rows(problem["A"], is_equality), (is_equality.sum(), size))
        equalities = matrix, lower[is_equality]
    inequalities: tuple[Any, ...] = None, None, None
    if is_inequality.any():
        matrix = _csc(_chosen_rows(problem["A"], is_inequality), (is_inequality.sum(), size))
        inequalities = matrix, lower[is_inequality], upper[is_inequality]

    solver = backend.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = tolerances
    settings.eps_rel = settings.eps_abs / _PIQP_ABSOLUTE_OVER_RELATIVE
    settings.max_iter = max_steps
    solver.setup(_csc(problem["P"], (size, size)), problem["q"], *equalities, *inequalities, x_lower, x_upper)
    status = solver.solve()

    result = solver.result
    y = np.empty(lower.size)
    y[is_equality] = result.y
    y[is_inequality] = result.z_u - result.z_l
    y[bound_rows] = (result.z_bu - result.z_bl)[bound_columns] / coefficients
    verdicts = {
        backend.PIQP_SOLVED: "solved",
        backend.PIQP_PRIMAL_INFEASIBLE: "infeasible",
        backend.PIQP_DUAL_INFEASIBLE: "unbounded",
    }
    return verdicts.get(status, "unfinished"), np.array(result.x), y


def _simple_bounds(problem: Problem, is_equality: Any) -> Triplets:
    """Return the entries of the inequalities on a single unknown, but at most one for each unknown."""
    rows, columns, values = problem["A"]
    is_simple_row = (np.bincount(rows, minlength=is_equality.size) == 1) & ~is_equality
    (candidates,) = is_simple_row[rows].nonzero()
    entry_of_unknown = np.full(problem["q"].size, -1)
    entry_of_unknown[columns[candidates]] = candidates
    chosen = entry_of_unknown[entry_of_unknown >= 0]
    return rows[chosen], columns[chosen], values[chosen]


class _ConicRows:
    """The constraints as Clarabel takes them: b − Mx lies in a product of cones.

    The rows of M are the equalities, the upper bounds, the lower bounds and the rows of C, in that order.
    The last two groups change their sign.

    Attributes:
        equalities, inequalities: The numbers of rows in the zero cone and in the non-negative one.
    """

    def __init__(self, problem: Problem) -> None:
        lower = problem["lower"]
        upper = problem["upper"]
        offset = problem["offset"]
        is_equality = lower == upper
        has_upper = ~is_equality & (upper < np.inf)
        has_lower = ~is_equality & (lower > -np.inf)
        groups = (  # For each: its sign, its entries, and the numbers of its rows in [A; C].
            (1.0, _chosen_rows(problem["A"], is_equality), np.flatnonzero(is_equality)),
            (1.0, _chosen_rows(problem["A"], has_upper), np.flatnonzero(has_upper)),
            (-1.0, _chosen_rows(problem["A"], has_lower), np.flatnonzero(has_lower)),
            (-1.0, problem["C"], lower.size + np.arange(offset.size)),
        )
        parts = []
        row_count = 0
        for sign, (rows, columns, values), sources in groups:
            parts.append((rows + row_count, columns, sign * values, sources, np.full(sources.size, sign)))
            row_count += sources.size
        rows, columns, values, self._sources, self._signs = map(np.concatenate, zip(*parts, strict=True))
        self.M = _csc((rows, columns, values), (row_count, problem["q"].size))
        self.b = np.concatenate([upper[is_equality], upper[has_upper], -lower[has_lower], offset])
        self.equalities = np.count_nonzero(is_equality)
        self.inequalities = np.count_nonzero(has_upper) + np.count_nonzero(has_lower)

    def multipliers(self, z: Any, count: int) -> Any:
        """Return the multipliers of the `count` rows of [A; C], given Clarabel's for the rows of M."""
        return np.bincount(self._sources, self._signs * np.array(z), count).astype(float)


def clarabel(problem: Problem, tolerances: Tolerances, max_steps: int) -> Answer:
    """Solve a problem by Clarabel."""
    import clarabel as backend

    size = problem["q"].size
    multiplier_count = problem["lower"].size + problem["offset"].size
    rows = _ConicRows(problem)
    cone_with_rows = {
        "second order": backend.SecondOrderConeT,
        # A triangle of order n has n(n + 1)/2 entries.
        "semidefinite": lambda length: backend.PSDTriangleConeT(int((2 * length) ** 0.5)),
        "exponential": lambda length: backend.ExponentialConeT(),
    }
    cones = [backend.ZeroConeT(rows.equalities), backend.NonnegativeConeT(rows.inequalities)]
    for kind, lengths in problem["cones"]:
        cones += map(cone_with_rows[kind], lengths.tolist())

    settings = backend.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = tolerances
    refinement = max(_CLARABEL_REFINEMENT_FACTOR * settings.tol_feas, _CLARABEL_DEFAULT_REFINEMENT)
    settings.iterative_refinement_reltol = settings.iterative_refinement_abstol = refinement
    settings.max_iter = max_steps
    settings.max_threads = 1  # With more, the answer would vary from run to run.

    P = _csc(problem["P"], (size, size))
    try:
        solution = backend.DefaultSolver(P, problem["q"], rows.M, rows.b, cones, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Its eigenvalue routine panics on NaN.
            raise
        return "unfinished", np.full(size, np.nan), np.zeros(multiplier_count)
    verdicts = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    verdict = verdicts.get(str(solution.status).removeprefix("Almost"), "unfinished")
    return verdict, np.array(solution.x), rows.multipliers(solution.z, multiplier_count)


def in_child(backend: Any, arguments: tuple[Any, ...], seconds: float | None) -> Answer | None:
    """Return backend(*arguments) from a child process, or None if that runs out of time or is killed.

    `backend` is `piqp` or `clarabel`. If no child can start, or the child fails, the backend runs here.
    """
    if getattr(sys, "frozen", False) or not sys.executable:
        return backend(*arguments)
    message = pickle.dumps(sys.path) + pickle.dumps((backend.__name__, arguments), protocol=5)
    command = [sys.executable, "-P", "-c", _CHILD_PROGRAM, __file__]
    try:  # On any exception, Ctrl-C included, `run` kills the child.
        child = subprocess.run(command, input=message, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        return None
    except OSError:
        return backend(*arguments)
    if child.returncode < 0:  # A signal killed it, perhaps for its use of memory.
        return None
    if child.returncode > 0:
        return backend(*arguments)
    return pickle.loads(child.stdout)


if __name__ == "__main__":
    backend_name, backend_arguments = pickle.load(sys.stdin.buffer)
    chosen_backend = {"piqp": piqp, "clarabel": clarabel}[backend_name]
    sys.stdout.buffer.write(pickle.dumps(chosen_backend(*backend_arguments)))
