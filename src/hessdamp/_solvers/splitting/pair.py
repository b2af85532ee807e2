"""Douglas–Rachford splitting of a loss on entries and one penalty, both of x itself, such as robust PCA.

    z = prox_loss(s),    x = prox_penalty(2z − s),    s += α(x − z)

With no linear system, all but the penalty's prox is one pass over memory.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..._core.arrays import Array, Values
from ..._core.piecewise import Piecewise, prox_move
from ..._jit import kernel
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.smoothing import loss_on_entries
from .admm import BLOCK
from .guess import Guess, no_polish
from .iteration import RELAXATION

_FEWEST_ENTRIES, _MOST_BLOCKS = 2048, 60
_BALANCE = 4.0  # ρ is this multiple of the dual's distance over x's.


def is_pair(form: LiftedProblem) -> bool:
    is_two = len(form.parts) == 2 and form.parts[1].is_identity and not form.parts[1].separable
    return is_two and form.size >= _FEWEST_ENTRIES and loss_on_entries(form) is not None


def pair_guesses(form: LiftedProblem, weights: list[Values], w: Array) -> Iterator[Guess]:
    loss, prox = cast(Piecewise, loss_on_entries(form))[:4], form.parts[1].prox
    rho, metric = _BALANCE * float(np.mean(weights[0])), Loose(form, transforms=False)
    s, x, relaxation, before = w.copy(), w.copy(), 0.0, rho
    for _ in range(_MOST_BLOCKS):
        for _ in range(BLOCK):
            _reflect(s, x, relaxation, 1 / before, 1 / rho, *loss)
            x, relaxation, before = prox(x, 1 / rho), RELAXATION, rho
        dual = np.empty_like(s)
        size, distance = np.sqrt(_measure(s, x, w, 1 / rho, *loss, dual))
        yield Guess(x, Duals([dual, -dual], [rho, rho], metric), 0.0, polish=no_polish)
        rho = min(max(_BALANCE * size / (distance or math.inf), rho / 3), 3 * rho)


@kernel
def _reflect(
    s: Array,
    x: Array,
    relaxation: float,
    before: float,
    step: float,
    centre: Values,
    lower: Values,
    upper: Values,
    softness: Values,
) -> None:
    """Advances s, carries it from the step length `before` to the new one, and leaves 2z − s in x."""
    for i in range(s.size):
        s[i] += relaxation * (x[i] - s[i] + prox_move(i, s, before, centre, lower, upper, softness))
        move = prox_move(i, s, before, centre, lower, upper, softness)
        z = s[i] - move
        s[i], x[i] = z + move * (step / before), z - move * (step / before)


@kernel
def _measure(
    s: Array,
    x: Array,
    start: Array,
    step: float,
    centre: Values,
    lower: Values,
    upper: Values,
    softness: Values,
    dual: Array,
) -> tuple[float, float]:
    """Writes the loss's dual. Gives its square, and that of x's distance from the start."""
    size = distance = 0.0
    for i in range(s.size):
        dual[i] = prox_move(i, s, step, centre, lower, upper, softness) / step
        size += dual[i] ** 2
        distance += (x[i] - start[i]) ** 2
    return size, distance
