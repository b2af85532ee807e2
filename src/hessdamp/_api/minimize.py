"""Minimise a convex function of the user's own."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.driver import Callback, Stopping, drive
from .._core.function import Function, require_function
from .._core.result import Result
from .._losses.base import Family
from .._losses.custom import FunctionLoss
from .._methods.base import PaperMethod
from .._methods.checked import point
from .._problem.data_term import DataTerm
from .._problem.linear_map import Identity
from .._problem.problem import Problem
from .._solvers.choose import run_for


def minimize(
    f: Function,
    x0: ArrayLike,
    *,
    method: PaperMethod | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: Callback | None = None,
    max_time: float | None = None,
    history: bool = False,
    progress: bool | None = None,
) -> Result:
    """Minimise the convex function f, starting from x0.

    Args:
        f: A `Function` with a `grad`, a `prox` or both.
        x0: An array of any shape; the answer has its shape, its precision and its array library.
        method: One of the paper's methods. By default: with a gradient, limited-memory BFGS; with a prox
            alone, `IPAHD_NS_SC()` if f has `strong_convexity`, else `IPAHD_NS` with the time scale b_k = k².
        tol: The relative error of the objective to aim at; 1e-6 by default, 1e-4 for float32. Without
            `value` it applies to the gradient and to x. With 0, exactly `max_iter` steps are taken.
        max_iter, callback, max_time, history, progress: As for `solve`.

    Returns:
        A result whose `gap` is a true bound if f has `value` and `strong_convexity`, and otherwise None.
    """
    require_function(f)
    if f.grad is None and f.prox is None:
        raise ValueError("f needs a grad or a prox; a value alone is not enough")
    start = point("x0", x0)
    problem = Problem(DataTerm(Identity(start, start), Family(FunctionLoss, (f,))), None)
    tol = problem.default_tol if tol is None else tol
    stopping = Stopping(tol, max_iter, max_time, callback, history, progress)
    with np.errstate(over="ignore", invalid="ignore"):  # Trial steps may overshoot, and bad settings diverge.
        return drive(run_for(problem, tol, start, method), stopping)
