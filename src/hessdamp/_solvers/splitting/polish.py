"""Move a dual guess towards feasibility, by splitting between K*u = 0 and the domains of the conjugates.

Their balls are widened, and their cones narrowed, by as much as the target allows. That leaves room, so the
rounds reach it in finitely many steps.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, Values
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.form import LiftedProblem, Point
from ..._problem.lifted.parts import LinearPart, Part, QuadraticPart
from .iteration import Iteration, Prox

_WIDENING, _NARROWING = 0.5, 0.25  # Shares of the target.
_FAR = 2.0**-30  # From this far away, a function looks like its asymptotes, whose conjugate is that domain.


def polished(
    form: LiftedProblem,
    guess: Duals,
    home: int | None,
    caution: float,
    point: Point,
    target: float,
    first: int = 4,
) -> Iterator[Duals]:
    """After the `first` rounds, and whenever their number has doubled."""
    radius = 1 + _WIDENING * target / (abs(sum(point.values)) + target or 1.0)
    if form.is_rigid:  # Then nothing can be shrunk later, so the balls are narrowed instead.
        radius = 1 - _WIDENING * target / (sum(map(abs, point.values)) + target or 1.0)
    proxes = [_projection(part, z, radius, target) for part, z in zip(form.parts, point.inside, strict=True)]
    zeros = np.zeros(form.size), [np.zeros(part.size) for part in form.parts]
    rounds = Iteration(form, zeros, guess, proxes, home, caution)
    for count in itertools.chain([first], (first * 2**k for k in itertools.count())):
        for k in range(count):
            rounds.step(keeps_duals=k == count - 1)
        yield guess._replace(values=list(rounds.duals))


def _projection(part: Part, z: Array, radius: float, target: float) -> Prox:
    """As the prox whose complement it is."""
    if part.curvature or part.is_curved or isinstance(part, QuadraticPart):
        return lambda v, step: 0 * v
    radius = 1.0 if isinstance(part, LinearPart) or part.is_rigid else radius
    signs = np.asarray(part.rises, float) - part.falls
    push = signs * (_NARROWING * target / (float(np.abs(z).sum()) or math.inf)) if signs.any() else None

    def prox(v: Array, step: Values) -> Array:
        if push is not None:
            v += push * step
        v /= _FAR
        v = part.prox(v, step * (radius / _FAR))
        v *= _FAR
        return v

    return prox
