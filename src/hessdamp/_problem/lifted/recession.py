"""Whether a lifted problem's loss falls for ever along a direction in which every other part stays level."""

import numpy as np

from ..._core.arrays import Array
from ..recession import can_grow
from .direct import Direct
from .form import LiftedProblem

_MOST_UNKNOWNS, _MOST_ENTRIES = 1000, 2**23


class LiftedRecession:
    worth_asking_after = 8

    def __init__(self, form: LiftedProblem) -> None:
        self._form = form

    @classmethod
    def of(cls, form: LiftedProblem) -> "LiftedRecession | None":
        is_small = form.size <= _MOST_UNKNOWNS and form.size * form.rows <= _MOST_ENTRIES
        is_held = any(part.is_identity and not np.any(part.rises | part.falls) for part in form.parts[1:])
        if form.loss.loss.no_minimum and form.problem.is_own and is_small and not is_held:
            return cls(form)
        return None

    def __call__(self, converged: Array | None) -> str:
        form = self._form
        first, *blocks = (
            block if isinstance(block, np.ndarray) else block.toarray() for block in Direct(form).blocks
        )
        units = np.linalg.norm(first, axis=0)
        units[units == 0] = units.max() or 1.0
        margins, may_grow = form.loss.loss.margins()
        rows = margins @ (first / units)
        level, limits = [rows[~may_grow]], [np.empty((0, form.size))]
        for part, block in zip(form.parts[1:], blocks, strict=True):
            rises, falls = (np.broadcast_to(side, part.size) for side in (part.rises, part.falls))
            block = block / units
            block /= np.linalg.norm(block, axis=1, keepdims=True) + 1e-300
            level.append(block[~(rises | falls)])
            limits += [block[rises & ~falls], -block[falls & ~rises]]
        if can_grow(rows[may_grow], np.vstack(level), np.vstack(limits)):
            return form.loss.loss.no_minimum
        return ""
