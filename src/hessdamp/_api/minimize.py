"""Minimise a convex function of the user's own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.driver import State, Stopping, drive, usual_tol
from .._core.function import Function, require_function
from .._core.result import Result
from .._methods.base import PaperMethod
from .._methods.checked import point
from .._methods.function_run import FunctionRun
from .._methods.igahd import IGAHD
from .._methods.igahd_sc import IGAHD_SC
from .._methods.ipahd_ns import IPAHD_NS
from .._methods.ipahd_ns_sc import IPAHD_NS_SC


def minimize(
    f: Function,
    x0: Any,
    *,
    method: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    callback: Callable[[State], object] | None = None,
    max_time: float | None = None,
    history: bool = False,
    progress: bool | None = None,
) -> Result:
    """Minimise the convex function f, starting from x0.

    Args:
        f: A `Function` with a `grad`, a `prox` or both.
        x0: An array of any shape; the answer has its shape, its precision and its array library.
        method: One of the paper's methods. By default: with a gradient, `IGAHD_SC()` if f has `lipschitz` and
            `strong_convexity`, else `IGAHD(restart=True)`; with a prox alone, `IPAHD_NS_SC()` if f has
            `strong_convexity`, else `IPAHD_NS` with the time scale b_k = k².
        tol: The relative error of the objective to aim at; 1e-6 by default, 1e-4 for float32. Without
            `value` it applies to the gradient and to x. With 0, exactly `max_iter` steps are taken.
        max_iter, callback, max_time, history, progress: As for `solve`.

    Returns:
        A result whose `gap` is a true bound if f has `value` and `strong_convexity`, and otherwise None.
    """
    require_function(f)
    if f.grad is None and f.prox is None:
        raise ValueError("f needs a grad or a prox; a value alone is not enough")
    if method is None:
        method = _method_for(f)
    if not isinstance(method, PaperMethod):
        raise TypeError(f"method must be None or a method such as IGAHD() or FISTA(), not {method!r}")
    start = point("x0", x0)
    tol = usual_tol(start) if tol is None else tol
    stopping = Stopping(tol, max_iter, max_time, callback, history, progress)
    with np.errstate(over="ignore", invalid="ignore"):  # Trial steps may overshoot, and bad settings diverge.
        return drive(FunctionRun(f, start, method), stopping)


def _method_for(f: Function) -> PaperMethod:
    if f.grad is not None:
        return IGAHD_SC() if f.lipschitz and f.strong_convexity else IGAHD(restart=True)
    return IPAHD_NS_SC() if f.strong_convexity else IPAHD_NS(alpha=8.0, b=lambda k: k * k, step=1.0)
