"""A method as the `method=` of `scipy.optimize.minimize`."""

import inspect
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from .._core.arrays import Array
from .._core.driver import State, Stopping, drive
from .._core.warn import warn_user
from .._penalties.function import Function
from .checked import point
from .function_run import FunctionRun
from .iterate import Scheme


def run_for_scipy(
    method: Scheme,
    fun: Callable[..., float],
    x0: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Array] | bool | None = None,
    hess: object = None,
    hessp: object = None,
    bounds: object = None,
    constraints: object = (),
    callback: Callable[..., object] | None = None,
    tol: float | None = None,
    maxiter: float | None = None,
    disp: bool = False,
    lipschitz: float | None = None,
    strong_convexity: float | None = None,
    prox: Callable[[Array, float], Array] | None = None,
    **unknown: object,
) -> OptimizeResult:
    if bounds is not None or constraints:
        raise ValueError(f"{method.name} takes no bounds or constraints; use hessdamp.solve with Box")
    if unknown:
        warn_user(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning)
    calls: Counter[str] = Counter()

    def value(x: Array) -> float:
        calls["value"] += 1
        return fun(x, *args)

    def grad(x: Array) -> Array:
        calls["grad"] += 1
        return np.atleast_1d(jac(x, *args)) if callable(jac) else _central_differences(value, x)

    f = Function(value, grad if callable(jac) or prox is None else None, prox, lipschitz, strong_convexity)
    steps = None if maxiter is None else int(min(maxiter, sys.maxsize))
    stopping = Stopping(
        1e-6 if tol is None else tol, steps, callback=_adapted(callback) if callback else None
    )
    result = drive(FunctionRun(f, point("x0", x0), method), stopping, warn=False)
    if disp:
        print(result.message)
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        jac=f.grad and f.grad(result.x.copy()),
        gap=result.gap,
        success=result.converged,
        status={"converged": 0, "max_iter": 1, "callback": 99}.get(result.status, 2),
        message=result.message,
        nit=result.n_iter,
        nfev=calls["value"],
        njev=calls["grad"],
    )


def _central_differences(value: Callable[[Array], float], x: Array) -> Array:
    gradient = np.empty_like(x)
    for i in range(x.size):
        above, below = x.copy(), x.copy()
        width = np.finfo(x.dtype).eps ** (1 / 3) * max(abs(x[i]), 1)
        above[i], below[i] = x[i] + width, x[i] - width
        gradient[i] = np.squeeze(value(above) - value(below)) / (above[i] - below[i])
    return gradient


def _adapted(callback: Callable[..., Any]) -> Callable[[State], bool]:
    """SciPy's callbacks take x, or a result if their parameter says so, and stop a run by StopIteration."""
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # Some built-in methods have no signature.
        wants_result = False

    def watch(state: State) -> bool:
        try:
            if wants_result:
                callback(intermediate_result=OptimizeResult(x=state.x, fun=state.objective))
            else:
                callback(state.x)
        except StopIteration:
            return True
        return False

    return watch
