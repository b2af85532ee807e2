"""From one weight to the next: guess who enters, step until the members' gap passes, then check the rest."""

from ..._core.arrays import Array
from ..._jit import inlined, kernel
from ..._losses.packed import SQUARED, Packed
from .bound import GAP, OBJECTIVE, STEPS
from .members import admit, dismiss
from .newton import Hessian, newton_step
from .point import balance, gap_of, highest_score, measure, objective_of, score_of
from .products import add_column, correlate, locate, predict
from .space import (
    CAUTION,
    CORRELATION,
    CORRELATION_BEFORE,
    DECREMENT,
    FACTORED,
    LAM,
    LOSS,
    MEMBERS,
    PREDICTION,
    RIDGE,
    ROUND,
    SCORE,
    WASTE,
    WEIGHT,
    WORK,
    Index,
    Space,
    X,
)
from .sweeps import Sweeps, sweep_on

_NEAR = 0.97  # What is expected to score above this share of the next weight is brought in.


@kernel
def advance(
    data: Packed,
    space: Space,
    index: Index,
    hessian: Hessian | None,
    model: Sweeps | None,
    weights: Array,
    tol: float,
    most_rounds: int,
    most_work: int,
    answers: Array,
    figures: Array,
) -> bool:
    """Fill in the rows of `answers` and `figures`, and say whether it only paused after `most_work`.

    Each row of `weights` is a factor on the costs, and a ridge. A dense matrix comes with a `hessian`, and a
    sparse one with an `index` and a `model`. The work is in rough nanoseconds.
    """
    entries, counts, values = space.entries, space.counts, space.values
    counts[WORK] = 0
    fewest = 10 if index is None else 200
    if not values[LAM]:
        predict(space, index)
        measure(data, space)
        balance(data, space)
        correlate(space, index, space.ids)
    while counts[WORK] < most_work:
        w, trend = counts[WEIGHT], 0.0
        if w == len(weights) or counts[ROUND] == most_rounds:
            return False
        if not counts[ROUND]:
            if w > 1:
                trend = (weights[w, 0] - weights[w - 1, 0]) / (weights[w - 1, 0] - weights[w - 2, 0])
                trend = trend if 0 < trend < 2 else 0.0
            counts[FACTORED] *= values[RIDGE] == weights[w, 1]
            values[LAM], values[RIDGE] = weights[w, 0], weights[w, 1]
            if index is not None:
                dismiss(space, _NEAR * values[LAM])
            for id_ in range(entries.shape[1]):
                expected = (1 + trend) * entries[CORRELATION, id_] - trend * entries[CORRELATION_BEFORE, id_]
                entries[SCORE, id_] = score_of(entries, id_, expected)
            admit(space, _NEAR * values[LAM], fewest)
        if hessian is not None:  # noqa: SIM102  (Numba prunes only a plain test)
            if not newton_step(data, space, hessian, trend):
                return False
        if model is not None:
            sweep_on(data, space, index, model, trend, tol)
        balance(data, space)
        if _should_recentre(data, space, tol):
            for k in range(space.intercepts):
                entries[X, space.ids[k]] -= space.system[k, space.classes]
                add_column(
                    space, index, space.ids[k], -space.system[k, space.classes], space.rows[PREDICTION]
                )
            measure(data, space)
            balance(data, space)
        correlate(space, index, space.ids[: counts[MEMBERS]])
        objective, score = objective_of(space), highest_score(space, False)
        gap, before = gap_of(data, space, score), figures[w, GAP]
        counts[ROUND] += 1
        figures[w, OBJECTIVE], figures[w, GAP], figures[w, STEPS] = objective, gap, counts[ROUND]
        if not gap <= tol * objective:
            if index is None and data.kind != SQUARED:
                values[WASTE] += min(10 * gap / before, 3.0) if counts[ROUND] > 1 else 0.5
            values[CAUTION] = min(2 * values[CAUTION], 1e3)
            continue
        values[CAUTION] *= 0.85
        correlate(space, index, space.ids[counts[MEMBERS] :])
        counts[WORK] += space.matrix.size * space.classes // 2
        highest = highest_score(space, True)
        if highest > max(score, 1.0):
            gap = gap_of(data, space, highest)
        if gap <= tol * objective:
            for id_ in space.ids[: counts[MEMBERS]]:
                k, j = locate(space, id_)
                answers[w, j, k] = entries[X, id_]
            figures[w, GAP], counts[WEIGHT], counts[ROUND] = gap, w + 1, 0
        else:
            figures[w, GAP] = gap
            admit(space, _NEAR * values[LAM], fewest)
    return True


@inlined
def _should_recentre(data: Packed, space: Space, tol: float) -> bool:
    """Whether the intercepts' own step is worth taking, and short enough to be safe."""
    share = space.values[DECREMENT] / space.values[LOSS]
    return share > 1e-20 if data.kind == SQUARED else 0.01 * tol < share < 1e-4
