"""Minimise loss(Ax, y) + penalty(x)."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._core import checks
from .._core.arrays import Array
from .._core.driver import State, Stopping, drive, usual_tol
from .._core.result import Result
from .._core.run import Run
from .._penalties.combine import parts_of
from .._penalties.tv import TV
from .._solvers.choose import choose_run, pose
from .._solvers.distributed import dask_model
from .inputs import linear_map, starting_point


def solve(
    A: Any,
    y: Any,
    penalty: Any = None,
    *,
    loss: Any = "squared",
    shape: Any = None,
    x0: Any = None,
    method: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    lipschitz: float | None = None,
    callback: Callable[[State], object] | None = None,
    sample_weight: Any = None,
    intercept: bool = False,
    real: bool = False,
    max_time: float | None = None,
    history: bool = False,
    progress: bool | None = None,
) -> Result:
    """Minimise ½‖y − Ax‖² + penalty(x), or the same with another loss.

    Args:
        A: An array, a SciPy sparse matrix, a SciPy or PyLops LinearOperator, one of `hessdamp.operators`, a
            Dask array split by rows, or None for the identity.
        y: The data; with a last axis of length k for k right-hand sides.
        penalty: `L1`, `GroupL1`, `TV`, `Nuclear`, `SquaredL2`, `Box`, `WaveletL1`, a sum of them, or any
            object with `g(x)` and `g.prox(v, step)`.
        loss: "squared", "logistic", "huber", `Huber(delta)`, or an object with `value(prediction, y)` and
            `gradient(prediction, y)`. It is a sum over the observations, not a mean.
        shape: The shape of x, in C order, if it is not the natural one.
        x0: Where to start; zero by default.
        method: None for the tuned default, or a method of the paper such as `IGAHD()` or `FISTA()`.
        tol: Stop at `gap <= tol * objective`. The default is 1e-6, or 1e-4 for float32 and for TV along
            several axes. With 0, exactly `max_iter` steps are taken.
        max_iter, max_time: Limits in steps and in seconds.
        lipschitz: ‖A‖², if known. It is never needed, and a wrong value costs only time.
        callback: Called with the state after every step; returning True stops the run.
        sample_weight: A factor on the loss of each row of y, or of each entry.
        intercept: Fit an unpenalised constant beside Ax, reported as `result.intercept`.
        real: Ask for a real x although A or y is complex.
        history: Record objective, gap, time and products at every step, in `result.history`.
        progress: Show a progress bar; by default only for long runs at a terminal.

    Returns:
        The answer `x` with its `objective`, and a `gap` that bounds its distance from the optimal value.
        A run that ends short of `tol` warns, and returns its best point with `converged=False`.

    Raises:
        Interrupted: On Ctrl-C. It is a KeyboardInterrupt whose `result` holds the best point.
    """
    if lipschitz is not None:
        lipschitz = checks.number("lipschitz", lipschitz, strict=True)
    make_run: Callable[..., Run]
    if model := dask_model(A, y, loss, shape, sample_weight, intercept, real):
        zero, make_run = model.zero, model.run
    else:
        problem = pose(linear_map(A, y, shape, real), penalty, loss, sample_weight, intercept)
        zero, make_run = problem.A.zero, partial(choose_run, problem)
    tol = default_tol(penalty, zero) if tol is None else tol
    stopping = Stopping(tol, max_iter, max_time, callback, history, progress)
    start = None if x0 is None else starting_point(x0, zero)
    return drive(make_run(penalty, start, method, lipschitz, tol), stopping)


def default_tol(penalty: Any, like: Array) -> float:
    has_image_tv = any(
        type(part) is TV and len(part._axes(tuple(like.shape))) > 1 for part in parts_of(penalty)
    )
    return 1e-4 if has_image_tv else usual_tol(like)
