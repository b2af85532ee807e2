"""Ascent on the dual, a row at a time (Hildreth, 1957), for squares of x itself and parts behind sparse rows.

With the loss Σ (x − y)²/(2 s), x is y − s·K*u. Each row's u has a best value in closed form, and goes beyond
it, by more as the sweeps go on: only long strides cross a wide graph.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Sparse
from ..._core.piecewise import Piecewise
from ..._linalg.banded import NARROW, bandwidth
from ..._linalg.sparse import csr_arrays
from ..._native.splitting import sweep_rows
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import writing_cost
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.loss_part import LossPart
from ..._problem.lifted.scaling import first_scaling
from ..._problem.lifted.smoothing import loss_on_entries
from .guess import Guess, Task, at_home, no_polish

_FEWEST_ENTRIES, _FIRST_BLOCK, _MOST_SWEEPS, _WORK_PER_STEP = 256, 24, 800, 1e8
_LAG = 16  # Sweeps, over which the stride goes from 1 a third of the way to 2.


def method_for(form: LiftedProblem) -> Callable[[Task], Iterator[Guess]] | None:
    """If the problem is of that kind, and not banded."""
    loss = loss_on_entries(form) if form.size == form.x.stop >= _FEWEST_ENTRIES else None
    if not loss or not np.all((loss.lower == -np.inf) & np.greater(loss.softness, 0)):
        return None
    if writing_cost(form) or any(isinstance(part, LossPart) for part in form.parts[1:]):
        return None
    matrices: list[Any] = [part.links[0].matrix for part in form.parts[1:]]
    if any(K is None or isinstance(K, np.ndarray) for K in matrices) or all(
        bandwidth(K) <= NARROW for K in matrices
    ):
        return None
    return partial(_guesses, loss, matrices) if all(part.piecewise for part in form.parts[1:]) else None


def _guesses(loss: Piecewise, matrices: list[Sparse], task: Task) -> Iterator[Guess]:
    form = task.form
    weights, pieces = form.derived(first_scaling).weights, [part.piecewise for part in form.parts[1:]]
    x, softness, sweeps = loss.centre.copy(), np.broadcast_to(loss.softness, form.size), []
    for place, (K, each) in enumerate(zip(matrices, pieces, strict=True), 1):
        pointers, columns, values = csr_arrays(K)
        for piece in each or ():
            squares = (K * K) @ softness + piece.softness
            steps = 1 / np.where(squares > 0, squares, np.inf)
            function = piece.centre, piece.lower, piece.upper, piece.softness
            sweep = partial(
                sweep_rows, pointers, columns, values, values * softness[columns], steps, *function
            )
            sweeps.append((place, np.zeros(K.shape[0]), sweep))
    done, metric, work = 0, Loose(form, transforms=False), sum(K.size for K in matrices)
    while done < _MOST_SWEEPS:
        for _ in range(min(max(_FIRST_BLOCK, done // 4), 1 + int(_WORK_PER_STEP / work))):
            done += 1
            for _, u, sweep in sweeps:
                sweep(x, u, 2 * (done + _LAG) / (done + 2 * _LAG))
        duals = [(x - loss.centre) / softness, *(np.zeros(part.size) for part in form.parts[1:])]
        for place, u, _ in sweeps:
            duals[place] += u
        yield Guess(at_home(form, x, duals, weights), Duals(duals, weights, metric), 0.0, polish=no_polish)
