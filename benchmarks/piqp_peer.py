"""PIQP on the primal and the dual of each problem. All have one name, so that the fastest counts.

Its time covers `setup` and `solve`. Forming the matrices is left out, as CVXPY's compilation is for Clarabel.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .harness import Solver, is_missing

NAME = "PIQP"
_TOLERANCES = "eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"


def differences(size: int, order: int = 1) -> sp.csr_array:
    D = sp.eye_array(size, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def _sorted_columns(matrix: sp.sparray) -> sp.csc_matrix:
    """PIQP takes the row indices of each column to be sorted, and does not check."""
    matrix = sp.csc_matrix(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _solver(answer: Callable[[Any], np.ndarray], **program: Any) -> Solver:
    """Minimise ½ xᵀPx + cᵀx with Ax = b, h_l ≤ Gx ≤ h_u and x_l ≤ x ≤ x_u. `answer` reads the result."""
    import piqp

    program["P"] = sp.triu(program["P"])
    program = {key: _sorted_columns(value) if sp.issparse(value) else value for key, value in program.items()}

    def run(tol: float) -> np.ndarray:
        solver = piqp.SparseSolver()
        for setting in _TOLERANCES:
            setattr(solver.settings, setting, tol)
        solver.setup(**program)
        solver.solve()
        return np.array(answer(solver.result))

    return Solver(NAME, run)


def generalised_lasso(
    y: np.ndarray, K: sp.csr_array, lam: float, C: sp.csr_array | None = None
) -> list[Solver]:
    """Minimise ½‖x − y‖² + lam ‖Kx‖₁ with Cx ≥ 0. NaN in y marks an entry that the loss leaves out.

    With M = [K; −C], the dual minimises ½‖Mᵀz‖² − yᵀMᵀz over |z| ≤ lam on K's rows and z ≥ 0 on C's, with
    Mᵀz = 0 in the gaps. Then x is y − Mᵀz, and in the gaps it is minus the multiplier.
    """
    if is_missing("piqp"):
        return []
    C = sp.csr_array((0, y.size)) if C is None else C
    seen, y, (m, n), k = np.isfinite(y), np.nan_to_num(y), K.shape, C.shape[0]
    M = sp.vstack([K, -C], "csc")
    on_seen, on_gaps, count = M[:, seen], M[:, ~seen], int(seen.sum())
    lower, upper = np.repeat([-float(lam), 0], [m, k]), np.repeat([lam, np.inf], [m, k])

    def from_dual(result: Any) -> np.ndarray:
        x = y - M.T @ result.x
        x[~seen] = -result.y
        return x

    dual = _solver(
        from_dual,
        P=on_seen @ on_seen.T,
        c=-(M @ y),
        A=on_gaps.T,
        b=np.zeros(n - count),
        x_l=lower,
        x_u=upper,
    )
    # The residual Mᵀz as a variable avoids MMᵀ, which squares the condition number and fills in on a graph.
    dual_with_residual = _solver(
        lambda result: -result.y,
        P=sp.diags_array(np.repeat([0.0, 1.0], [m + k, count])),
        c=np.r_[np.zeros(m + k), -y[seen]],
        A=sp.hstack([M.T, -sp.eye_array(n, format="csc")[:, seen]]),
        b=np.zeros(n),
        x_l=np.r_[lower, np.full(count, -np.inf)],
        x_u=np.r_[upper, np.full(count, np.inf)],
    )
    # The variables are x and the positive and negative parts of Kx.
    primal = _solver(
        lambda result: result.x[:n],
        P=sp.diags_array(np.r_[seen, np.zeros(2 * m)]),
        c=np.r_[-y, np.full(2 * m, lam)],
        A=sp.hstack([K, -sp.eye_array(m), sp.eye_array(m)]),
        b=np.zeros(m),
        G=sp.hstack([C, sp.csr_array((k, 2 * m))]),
        h_l=np.zeros(k),
        h_u=np.full(k, np.inf),
        x_l=np.repeat([-np.inf, 0], [n, 2 * m]),
    )
    return [dual, dual_with_residual, primal]


def quantile_lasso(X: sp.csc_array, y: np.ndarray, q: float, lam: float) -> list[Solver]:
    """Minimise the pinball loss of y − Xw − b plus lam ‖w‖₁. An answer is w followed by b.

    The dual maximises yᵀa over q − 1 ≤ a ≤ q with |Xᵀa| ≤ lam and Σa = 0. Its multipliers are w and b.
    """
    if is_missing("piqp"):
        return []
    n, p = X.shape
    ones = sp.csc_array(np.ones((n, 1)))
    dual = _solver(
        lambda result: np.r_[result.z_u - result.z_l, result.y],
        P=sp.csc_array((n, n)),
        c=-y,
        A=ones.T,
        b=np.zeros(1),
        G=X.T,
        h_l=np.full(p, -lam),
        h_u=np.full(p, lam),
        x_l=np.full(n, q - 1),
        x_u=np.full(n, q),
    )
    # The variables are w, b, and the positive and negative parts of the residual and of w. Splitting w in
    # rows of its own keeps a second copy of X out of the factorisation.
    rows, columns = sp.eye_array(n), sp.eye_array(p)
    costs = np.repeat([0, q, 1 - q, lam], [p + 1, n, n, 2 * p])
    primal = _solver(
        lambda result: result.x[: p + 1],
        P=sp.csc_array((costs.size, costs.size)),
        c=costs,
        A=sp.block_array(
            [[X, ones, rows, -rows, None, None], [columns, None, None, None, -columns, columns]]
        ),
        b=np.r_[y, np.zeros(p)],
        x_l=np.repeat([-np.inf, 0], [p + 1, 2 * (n + p)]),
    )
    return [dual, primal]
