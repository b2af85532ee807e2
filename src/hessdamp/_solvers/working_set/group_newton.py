"""Newton's method on the groups that are not zero, where the group norm is smooth."""

import numpy as np

from ..._core.arrays import Array
from .shrinkage import Local


def refine_groups(gram: Array, x: Array, gradient: Array, penalty: Local, steps: int = 3) -> None:
    """Update x and its gradient by steps that lower the objective. First-order steps settle the support."""
    labels = np.repeat(np.arange(penalty.strengths.size), np.diff(penalty.starts))
    kinked = penalty.up + penalty.down > 0
    for _ in range(steps):
        used = x.nonzero()[0]
        if not used.size:
            return
        values, groups = x[used], labels[used]
        lengths = np.sqrt(np.bincount(groups, values * values))[groups] + 1e-300
        units, curvatures = values / lengths, penalty.strengths[groups] / lengths
        slope = (
            gradient[used] + curvatures * values + np.where(values > 0, penalty.up[used], -penalty.down[used])
        )
        rows = gram[used, : x.size]
        hessian = rows.take(used, axis=1) - np.outer(curvatures * units, units) * (groups[:, None] == groups)
        diagonal = gram.diagonal()[used] + curvatures + penalty.ridge
        hessian.flat[:: used.size + 1] += curvatures + penalty.ridge + 1e-12 * diagonal + 1e-300
        try:
            direction = np.linalg.solve(hessian, -slope)
        except np.linalg.LinAlgError:
            return
        before = penalty.norms(x)
        for length in 0.5 ** np.arange(12):
            # What would pass through zero stops there.
            moved = values + length * direction
            passed = (np.bincount(groups, moved * values)[groups] <= 0) & (curvatures > 0)
            trial = x.copy()
            trial[used] = np.where(passed | (kinked[used] & (moved * values < 0)), 0.0, moved)
            move = trial - x
            change = move[used] @ rows + penalty.ridge * move
            fall = before - penalty.norms(trial) - move @ (gradient + change / 2)
            if fall >= -4e-16 * before:
                break
        else:
            return
        x[:] = trial
        gradient += change
        if fall <= 1e-9 * before:
            return
