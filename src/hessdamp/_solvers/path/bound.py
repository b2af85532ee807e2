"""The library's one gap, compiled."""

from typing import NamedTuple

from ..._core.arrays import Array
from ..._core.gap import duality_gap, shrunk_slack
from ..._core.rounding import EPS, allowance, displacement
from ..._jit import exact_subroutine, subroutine

_duality_gap, _shrunk_slack = exact_subroutine(duality_gap), exact_subroutine(shrunk_slack)
_allowance, _displacement = exact_subroutine(allowance), exact_subroutine(displacement)
OBJECTIVE, GAP, STEPS = range(3)  # What is kept of each answer, beside x.


@subroutine
def shrunk_gap(
    loss: float, loss_slack: float, norm: float, ridge: float, pairing: float, scale: float, rounding: float
) -> float:
    """For a dual point times `scale`. The penalty is `norm` + `ridge`."""
    penalty_slack = _shrunk_slack(norm, ridge, pairing, scale)
    return _duality_gap(loss + norm + ridge, ((loss_slack, penalty_slack),), rounding, 0.0)


@subroutine
def rounding_of(terms: float, size: float, slope: float, curvature: float) -> float:
    """Of a sum of `terms`, whose argument would have this `size` if nothing in it cancelled."""
    return _allowance(terms, EPS, _displacement(size, EPS), slope, curvature)


class Found(NamedTuple):
    """Certified answers, with a row for each weight."""

    x: Array
    intercepts: Array  # For the loss's y and the map's columns, which may both have been shifted.
    figures: Array
