"""Whether constraints contradict each other.

The problem of meeting them has an optimum of zero or infinity, so any lower bound above zero proves it. The
duals of an infeasible problem run off along a direction that gives such a bound.
"""

import math

from ..._core.arrays import Array, norm
from ..._problem.lifted.bound import Duals, bounds
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.loose import Loose
from .scaling import Scaling


class Contradiction:
    def __init__(self, form: LiftedProblem, scaling: Scaling) -> None:
        self._form, self._scaling, self._due, self._violation = form, scaling, 1, math.inf
        self._chosen = [i for i, part in enumerate(form.parts) if part.domain]
        self._before: list[Array] | None = None

    def __call__(self, k: int, violation: float, w: Array, duals: Duals) -> bool:
        """It looks only now and then, and only if the violation has stopped falling."""
        if k < self._due or not self._chosen:
            return False
        before, self._before = self._before, [duals.values[i] for i in self._chosen]
        is_stuck, self._violation, self._due = violation > 0.5 * self._violation, violation, k + 1 + k // 3
        if not (is_stuck and before):
            return False
        form, weights = self._form.constraints, [self._scaling.weights[i] for i in self._chosen]
        metric = Direct(form) if duals.metric.is_direct else Loose(form)
        if isinstance(metric, Direct) and metric.cost == math.inf:
            metric = Loose(form)
        point = form.at(w)
        growth = [new - old for new, old in zip(self._before, before, strict=True)]
        for guess in (growth, self._before):
            sizes = zip(guess, point.images, point.inside, strict=True)
            noise = 1e-9 * sum(norm(u) * (norm(image) + norm(z)) for u, image, z in sizes)
            for slacks, pairing in bounds(form, point, Duals(guess, weights, metric), 12 + k):
                if 1.001 * sum(slacks) + pairing < -noise:
                    return True
        return False
