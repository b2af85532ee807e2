"""Whether constraints contradict each other, by Farkas's lemma.

The problem of meeting them has an optimum of zero or infinity, so any lower bound above zero proves it. The
duals of an infeasible problem run off along a direction that gives such a bound.
"""

import math

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, Values, norm
from .bound import Duals, bounds
from .direct import Direct
from .form import Lifted, LiftedProblem
from .loose import Loose
from .metric import Metric
from .scaling import first_scaling

_IDLE = 1e-7
_MARGIN = 1e-9  # Of the terms of the bound: ten million times their rounding.


class Contradiction:
    def __init__(self, form: LiftedProblem) -> None:
        self._form, self._due, self._violation = form, 1, math.inf
        self._chosen = [i for i, part in enumerate(form.parts) if part.domain]
        self._before: list[Array] | None = None

    def shown_by_growth(self, k: int, violation: float, w: Array, duals: Duals) -> bool:
        """For the k-th guess of a run. It looks only now and then, if the violation has stopped falling."""
        if k < self._due or not self._chosen:
            return False
        before, self._before = self._before, [duals.values[i] for i in self._chosen]
        is_stuck, self._violation, self._due = violation > 0.5 * self._violation, violation, k + 1 + k // 3
        if not (is_stuck and before):
            return False
        weights = [self._form.derived(first_scaling).weights[i] for i in self._chosen]
        growth = [new - old for new, old in zip(self._before, before, strict=True)]
        return any(self._is_proof(w, ray, weights, duals.metric, 12 + k) for ray in (growth, self._before))

    def shown_by_ray(self, w: Array, duals: Duals) -> bool:
        ray, weights = ([values[i] for i in self._chosen] for values in duals[:2])
        return bool(ray) and self._is_proof(w, ray, weights, duals.metric, 30)

    def _is_proof(self, w: Array, ray: list[Array], weights: list[Values], like: Metric, effort: int) -> bool:
        form = self._form.constraints
        point = form.at(w)
        # A part that has no share in the contradiction must have a dual of exactly zero.
        shares = [
            sum(norm(link.adjoint(u)) for link in part.links) for part, u in zip(form.parts, ray, strict=True)
        ]
        counts = [float(not 0 < share <= _IDLE * max(shares)) for share in shares]
        ray, weights = (
            [count * each for count, each in zip(counts, side, strict=True)] for side in (ray, weights)
        )
        sizes = zip(ray, point.images, point.inside, strict=True)
        noise = _MARGIN * sum(float(np.abs(u) @ (np.abs(image) + np.abs(z))) for u, image, z in sizes)
        if not math.isfinite(noise + norm(w)):
            return False
        found = bounds(form, point, Duals(ray, weights, _metric(form, like.is_direct)), effort)
        return any(1.001 * sum(bound.slacks) + bound.pairing < -noise - bound.rounding for bound in found)


def _metric(form: Lifted, is_direct: bool) -> Metric:
    return form.derived(Direct) if is_direct and clock.allows(form.derived(Direct).cost) else Loose(form)
