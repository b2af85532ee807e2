"""A loss as compiled loops see it, and the functions that those share.

The loops' arrays are flat, one class after the other. Each loss has

- `evaluate(data, z, gradient, state)`, which gives the value and the size of the terms that cancel in it,
  and leaves a bound on the Hessian's diagonal in `state[0]`;
- `slack(data, gradient, state, dual, scale)`, a bound on `Loss.slack` at the z last evaluated.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._jit import inlined

SQUARED, LOGISTIC, POISSON, GAMMA, MULTINOMIAL, COX = range(6)
BRESLOW, EFRON, EFRON_BY_COUNTS = range(3)
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / k for k in range(1, 33, 2))


class Packed(NamedTuple):
    kind: int
    y: Array
    weights: Array  # One for each row.
    logs: Array = np.zeros(0)  # Of y.
    order: Array = np.zeros(0, np.uint64)  # The rows that count, by time,
    cuts: Array = np.zeros(0, np.uint64)  # and where each time's events, then its censored rows, begin.
    ties: int = BRESLOW
    state_rows: int = 1


def flat(values: Array) -> Array:
    """A copy in double precision, one class after the other."""
    return np.array(values.T, float, order="C").reshape(-1)


@inlined
def _cubic(c: tuple[float, ...], t: float) -> float:
    return (c[0] + c[1] * t) + t * t * (c[2] + c[3] * t)


@inlined
def exponential(t: float) -> float:
    """exp(t) for |t| up to 700, and its value there beyond. Unlike the C library's, it vectorises."""
    t = min(max(t, -700.0), 700.0)
    power = np.rint(t * 1.4426950408889634)
    rest = (t - power * 0.6931471803691238) - power * 1.9082149292705877e-10
    square = rest * rest
    total = _cubic(_EXP[8:12], rest) + square * square * (_EXP[12] + _EXP[13] * rest)
    total = _cubic(_EXP[:4], rest) + square * square * (_cubic(_EXP[4:8], rest) + square * square * total)
    return total * np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)


@inlined
def log_one_plus(t: float) -> float:
    """log(1 + t) for t from 0 to 1."""
    ratio = t / (2 + t)
    t = ratio * ratio
    low, high = _cubic(_ATANH[:4], t), _cubic(_ATANH[4:8], t)
    higher, highest = _cubic(_ATANH[8:12], t), _cubic(_ATANH[12:], t)
    return ratio * _cubic((low, high, higher, highest), (t * t) * (t * t))


@inlined
def divergence_bound(change: float, mass: float) -> float:
    """At least q log(q/mass) − q + mass for q = mass + change, and tight for a small change."""
    return change * change / (2 * mass + min(change, 0.0) + 1e-300)
