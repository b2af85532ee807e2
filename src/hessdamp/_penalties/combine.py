"""Turn a penalty, or a sum of penalties, into one Term with a correct prox, or refuse it by name."""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array, is_complex
from .base import Sum, is_penalty
from .box import Box
from .custom import Custom
from .group import Grouped, GroupL1
from .l1 import L1
from .nuclear import Nuclear, SingularValues
from .separable import Separable
from .squared_l2 import SquaredL2, WithRidge
from .term import Term, per_coefficient, times_weights
from .tv import TV, total_variation
from .wavelet import WaveletDetails, WaveletL1


def parts_of(penalty: Any) -> tuple[Any, ...]:
    if penalty is None:
        return ()
    if not is_penalty(penalty):
        raise TypeError(
            "penalty must be None, a penalty such as L1(0.1), or an object with g(x) and g.prox(v, step), "
            f"not {penalty!r}"
        )
    return penalty._parts if isinstance(penalty, Sum) else (penalty,)


def term_for(penalty: Any, like: Array) -> Term:
    """The Term of `penalty` for arrays of the shape, type and library of `like`."""
    parts = parts_of(penalty)
    ridge = sum(part.lam for part in parts if type(part) is SquaredL2)
    each = _separable([part for part in parts if type(part) in (L1, Box)], like)
    others = [part for part in parts if type(part) not in (SquaredL2, L1, Box) and not _vanishes(part, like)]
    variations = [part for part in others if type(part) is TV]
    if variations:
        others.remove(variations[0])
    term = _with_separable(others, each, like) if len(variations) < 2 else None
    if term is None or (variations and not term.trusted):
        raise ValueError(
            f"penalty {' + '.join(type(part).__name__ for part in parts)} is not supported: that sum has no "
            "known prox. Any penalty adds to SquaredL2; L1 to Box; GroupL1 to L1 and to bounds of zero; "
            "TV to any built-in penalty or sum but TV."
        )
    if variations:
        term = total_variation(variations[0], term, like)
    return WithRidge(term, ridge) if ridge else term


def _vanishes(part: Any, like: Array) -> bool:
    if type(part) is TV:
        return not part._axes(tuple(like.shape)) or part.lam == 0
    return type(part) in (Nuclear, WaveletL1) and part.lam == 0


def _with_separable(others: list[Any], each: Separable, like: Array) -> Term | None:
    if not others:
        return each
    if len(others) > 1:
        return None
    (part,) = others
    if type(part) is GroupL1:
        return Grouped(like, *part._fit(tuple(like.shape)), each) if each.is_cone else None
    if not each.is_zero:
        return None
    if type(part) is Nuclear:
        return SingularValues(like, part.lam)
    if type(part) is WaveletL1:
        return WaveletDetails(like, part)
    return Custom(part)


def _separable(parts: list[Any], like: Array) -> Separable:
    shape = tuple(like.shape)
    strength: Any = 0.0
    lower: Any = -math.inf
    upper: Any = math.inf
    for part in parts:
        if type(part) is Box:
            lower = np.maximum(lower, per_coefficient("lower", np.asarray(part.lower), shape))
            upper = np.minimum(upper, per_coefficient("upper", np.asarray(part.upper), shape))
        elif part.weights is None:
            strength = strength + part.lam
        else:
            weights = np.broadcast_to(per_coefficient("weights", part.weights, shape), shape)
            strength = strength + times_weights(part.lam, weights)
    each = Separable(
        like, *(side if getattr(side, "ndim", 0) else float(side) for side in (strength, lower, upper))
    )
    if each.bounded and is_complex(like):
        raise TypeError("Box needs a real unknown; pass real=True to ask for one from complex data")
    if each.bounded and np.any((lower > upper) | (np.isinf(strength) & ((lower > 0) | (upper < 0)))):
        raise ValueError("penalty allows no x: its bounds, or its bounds and infinite weights, contradict")
    return each
