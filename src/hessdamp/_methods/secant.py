"""Limited-memory BFGS (Liu and Nocedal, "On the limited memory BFGS method for large scale optimization",
1989). It keeps several differences of the gradient, where Hessian damping keeps one.

    x_{k+1} = x_k − t_k H_k ∇f(x_k)

H_k is the inverse Hessian that the latest moves s and changes of the gradient y imply. The two-loop recursion
applies it, from the first guess ⟨s, y⟩/⟨y, y⟩ times the identity. t_k comes from a line search for Wolfe's
curvature condition. We store s and y with norm 1, and the search works without the function's value.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._core.arrays import Array, epsilon, inner, norm, size
from .._penalties.function import Function
from .iterate import Iterate, Scheme

# The memory holds as many pairs as fit in 128 MB, between two limits that were chosen by trial.
_MOST_ENTRIES = 2**23
_FEWEST_PAIRS = 5
_MOST_PAIRS = 30
_TRIALS = 100  # A safeguard on the line search.
# The slope must fall to this fraction of its first size: the usual value for quasi-Newton steps.
_WOLFE = 0.9


class _Pair(NamedTuple):
    """A move and the gradient's change over it, both of norm 1, so that no scale can overflow."""

    move: Array
    change: Array
    cosine: float
    flatness: float  # The move's length over the change's.


def _iterate(f: Function, x0: Array) -> Iterator[Iterate]:
    assert f.grad is not None
    pairs: deque[_Pair] = deque(maxlen=min(max(_MOST_ENTRIES // size(x0), _FEWEST_PAIRS), _MOST_PAIRS))
    x, gradient, length = x0, f.grad(x0), norm(x0) or 1.0
    longest = max(length, 1.0) / epsilon(x0) ** 2  # A function with no minimum must not make x overflow.
    while True:
        if 0 < (slope := norm(gradient)) < math.inf:
            direction = gradient / -slope
            if pairs:
                direction, length = _direction(direction, pairs)
                length *= slope
            elif f.lipschitz and x is x0:
                length = slope / f.lipschitz
            reached, following = _search(f, x, gradient, direction, min(length, longest), longest)
            move, change = reached - x, following - gradient
            distance, rise = norm(move), norm(change)
            if distance and rise and (cosine := inner(move / distance, change / rise)) > epsilon(x):
                pairs.append(_Pair(move / distance, change / rise, cosine, distance / rise))
            else:
                pairs.clear()
            x, gradient, length = reached, following, distance or 4 * epsilon(x) * norm(x) or length
        yield Iterate(x, x, gradient)


def _direction(downhill: Array, pairs: Sequence[_Pair]) -> tuple[Array, float]:
    """The inverse of the Hessian that the pairs imply, applied to a unit vector; as one, and a length."""
    v, shares, unit = downhill, [], pairs[-1].flatness
    for pair in reversed(pairs):
        shares.append(inner(pair.move, v) / pair.cosine)
        v = v - shares[-1] * pair.change
    v = v * pairs[-1].cosine
    for pair, share in zip(pairs, reversed(shares), strict=True):
        v = v + (share * pair.flatness / unit - inner(pair.change, v) / pair.cosine) * pair.move
    length = norm(v)
    if 0 < length < math.inf and inner(v, downhill) > 0:
        return v / length, length * unit
    return downhill, unit


def _search(
    f: Function, x: Array, gradient: Array, direction: Array, length: float, longest: float
) -> tuple[Array, Array]:
    """A point on the line where the slope has flattened, and its gradient.

    Slopes survive rounding where values do not, and up to the minimum they prove descent. A value only
    vouches for a point beyond it.
    """
    assert f.grad is not None
    first = inner(gradient, direction)
    before = f.value(x) if f.value else 0.0
    low, high, at_low, at_high, found = 0.0, math.inf, first, math.inf, (x, gradient)
    for trial in range(_TRIALS):
        point = x + length * direction
        value = f.value(point) if f.value else 0.0
        there = f.grad(point) if math.isfinite(value) else gradient * math.nan
        slope = inner(there, direction) if norm(there) < math.inf else math.nan
        if slope <= 0:
            low, at_low, found = length, slope, (point, there)
            if slope >= _WOLFE * first or length >= longest:
                break
        elif slope <= (-_WOLFE if f.value else -0.5) * first and value <= before + 4 * epsilon(x) * abs(
            before
        ):
            return point, there
        else:
            high, at_high = length, slope
        if high == math.inf:
            length = min(length * min(max(first / (first - slope or first * 1e-2), 2.0), 100.0), longest)
        elif high - low <= max(1e-3 * high, epsilon(x) * norm(x)):
            break
        elif trial == 0 and f.value and at_high < math.inf:
            length *= _cubic(length * first, length * slope, value - before)
        elif trial % 2 == 0 and at_high < math.inf:
            length = low + (high - low) * min(max(at_low / (at_low - at_high), 0.01), 0.9)
        else:
            length = math.sqrt(low * high) if low else high / 4 ** (1 + trial // 4)
    return found


def _cubic(first: float, last: float, rise: float) -> float:
    """Where the cubic on [0, 1] with these slopes at its ends, and this rise, is least."""
    unit = last - first
    first, last, middle = first / unit, last / unit, 3 * min(max(rise, first), last) / unit
    bend = first + last - middle
    root = math.sqrt(bend * bend - first * last)
    return min(max(1 - (last + root - bend) / (1 + 2 * root), 0.01), 0.9)


SECANT = Scheme("L-BFGS", False, _iterate, lambda f: None, lambda f: None, lambda f: f)
