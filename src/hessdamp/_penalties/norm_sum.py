"""The dual norm of a sum of two norms, from the prox of the sum."""

from collections.abc import Callable

from .._core.arrays import Array, copy, inner
from .term import Term


def gauge_of_sum(term: Term, v: Array, absorb: Callable[[Array], float], exact: bool) -> float:
    """An upper bound on the gauge of v, tight to rounding if `exact`.

    By Moreau's decomposition v − prox_{t·g}(v) has gauge t at most, and `absorb` bounds the gauge of the
    rest. Dinkelbach's update moves t towards the true value from below.
    """
    t = 0.0 if exact else 1.0
    bound = absorb(v)
    for _ in range(100 if exact else 2):
        rest = term.prox(copy(v), t) if t else v
        bound = min(bound, t + absorb(rest))
        if bound <= t * (1 + 1e-14):
            break
        weight = term.value(rest, inside=True)
        t_next = inner(v, rest) / weight if 0 < weight < float("inf") else max(t * 2, bound * 1e-3)
        if t_next <= t:
            break
        t = t_next
    return bound
