"""The loops of the Cox loss, each linear in the rows.

Every event hands its weight to the rows at risk, in proportion to exp(z). So weight flows down a chain of
event times. At each it divides between the events there and the others; the others' part divides among the
rows censored before the next time, and that next time. What a row receives, less its own event, is the
gradient. A dual point is another such flow, and its slack the divergence between the two at every fork.
"""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.rounding import EPS
from .._jit import inlined, kernel
from .packed import EFRON, EFRON_BY_COUNTS, Packed, divergence_bound

# The rows of the state. The first is by row, the second by place in `order`, and the rest by event time.
_RECEIVED, _SHARE, _EVENTS, _OTHERS, _ONWARD, _TO_EVENTS, _TO_OTHERS, _VARIANCE, _WORK, _MORE_WORK = range(10)
STATE_ROWS = 10
_MOST_TERMS = 100  # For each event, however many rows it stands for.
_HEADROOM = 200.0  # A later z may exceed the level that is subtracted by this much.


@inlined
def _terms(data: Packed, k: int) -> tuple[int, float]:
    """How many terms event time k has in the likelihood, and their total weight."""
    first, last = data.cuts[2 * k], data.cuts[2 * k + 1]
    weight = 0.0
    for place in range(first, last):
        weight += data.weights[data.order[place]]
    events: Any = np.int64(last - first)
    if data.ties == EFRON_BY_COUNTS:
        return np.int64(min(weight, _MOST_TERMS * events)), weight  # type: ignore[return-value]
    return (events if data.ties == EFRON else 1), weight


@inlined
def _fork(state: Array, k: int, term: int, terms: int) -> tuple[float, float]:
    """The shares of the events and of the others. In Efron's later terms the events count for less."""
    events, others = state[_EVENTS, k], state[_OTHERS, k]
    if term == 0:
        return events, others
    events *= 1 - term / terms
    return events / (events + others), others / (events + others)


@inlined
def _divergence(q: float, p: float) -> float:
    if q <= 0:
        return p
    return divergence_bound(q - p, p) if 0.5 * p < q < 2 * p else q * math.log(q / (p + 1e-300)) - q + p


@kernel
def evaluate_cox(data: Packed, z: Array, gradient: Array, state: Array) -> tuple[float, float]:
    order, cuts, weights, share = data.order, data.cuts, data.weights, state[_SHARE]
    times, level, later, value, size = cuts.size // 2, -math.inf, 0.0, 0.0, 0.0
    for k in range(times - 1, -1, -1):
        first, middle, last = cuts[2 * k], cuts[2 * k + 1], cuts[2 * k + 2]
        for place in range(first, last):
            if z[order[place]] > level + _HEADROOM or level == -math.inf:
                later, level = later * math.exp(level - z[order[place]]), z[order[place]]
        events, others = 0.0, later
        for place in range(first, last):
            share[place] = weights[order[place]] * math.exp(z[order[place]] - level)
            events += share[place] if place < middle else 0.0
            others += 0.0 if place < middle else share[place]
        for place in range(first, last):
            share[place] /= events if place < middle else others + 1e-300
        state[_ONWARD, k] = later / (others + 1e-300)
        later = events + others
        state[_EVENTS, k], state[_OTHERS, k] = events / later, others / later
    inherited = 0.0
    for k in range(times):
        first, middle, last = cuts[2 * k], cuts[2 * k + 1], cuts[2 * k + 2]
        terms, weight = _terms(data, k)
        to_events, to_others = inherited * state[_EVENTS, k], inherited * state[_OTHERS, k]
        variance = to_events * state[_OTHERS, k]
        for term in range(terms):
            events, others = _fork(state, k, term, terms)
            to_events += weight / terms * events
            to_others += weight / terms * others
            variance += weight / terms * events * others
            value -= weight / terms * (math.log(events) if events < 0.5 else math.log1p(-others))
        state[_TO_EVENTS, k], state[_TO_OTHERS, k], state[_VARIANCE, k] = to_events, to_others, variance
        inherited, size = to_others * state[_ONWARD, k], size + weight
        for place in range(first, last):
            i = order[place]
            state[_RECEIVED, i] = share[place] * (to_events if place < middle else to_others)
            gradient[i] = state[_RECEIVED, i] - weights[i] * data.y[i]
            if place < middle and middle - first > 1:
                value += _divergence_exactly(weights[i], weight * share[place])
    return value, size * math.sqrt(times)


@inlined
def _divergence_exactly(q: float, p: float) -> float:
    return q * math.log(q / p) - q + p


@kernel
def hessian_cox(data: Packed, state: Array, v: Array, out: Array) -> None:
    """The change of the flow along v. Rows in no risk set are not written."""
    order, cuts, share, later = data.order, data.cuts, state[_SHARE], 0.0
    for k in range(cuts.size // 2 - 1, -1, -1):
        events, others = 0.0, state[_ONWARD, k] * later
        for place in range(cuts[2 * k], cuts[2 * k + 1]):
            events += share[place] * v[order[place]]
        for place in range(cuts[2 * k + 1], cuts[2 * k + 2]):
            others += share[place] * v[order[place]]
        state[_WORK, k], state[_MORE_WORK, k] = events, others
        later = state[_EVENTS, k] * events + state[_OTHERS, k] * others
    inherited = 0.0  # Less the part that the mean of v over the risk set accounts for.
    for k in range(cuts.size // 2):
        events, others = state[_WORK, k], state[_MORE_WORK, k]
        mean = state[_EVENTS, k] * events + state[_OTHERS, k] * others
        inherited += state[_TO_OTHERS, k - 1] * state[_ONWARD, k - 1] * mean if k else 0.0
        moved = state[_VARIANCE, k] * (events - others)
        to_events = inherited * state[_EVENTS, k] + moved - state[_TO_EVENTS, k] * events
        to_others = inherited * state[_OTHERS, k] - moved - state[_TO_OTHERS, k] * others
        for place in range(cuts[2 * k], cuts[2 * k + 1]):
            out[order[place]] = share[place] * (to_events + state[_TO_EVENTS, k] * v[order[place]])
        for place in range(cuts[2 * k + 1], cuts[2 * k + 2]):
            out[order[place]] = share[place] * (to_others + state[_TO_OTHERS, k] * v[order[place]])
        inherited = state[_ONWARD, k] * to_others


@kernel
def slack_cox(data: Packed, state: Array, dual: Array, scale: float, eps: float) -> float:
    """Infinite unless the dual is a flow, to within a rounding unit `eps`.

    The dual says how much each time's events receive, but not from which term. Any choice gives a bound.
    """
    order, cuts, share = data.order, data.cuts, state[_SHARE]
    noise = unused = total = onward = 0.0
    for i in range(dual.size):
        noise += abs(dual[i])
        total += 8 * EPS * data.weights[i] * data.y[i]  # A gradient is a difference from these weights.
    for place in range(order.size):
        unused += abs(dual[order[place]])
    unused, noise = noise - unused, 64 * eps * scale * noise + total + 1e-300
    for k in range(cuts.size // 2 - 1, -1, -1):
        first, middle, last = cuts[2 * k], cuts[2 * k + 1], cuts[2 * k + 2]
        terms, weight = _terms(data, k)
        to_events, to_others, inherited = weight, max(onward, 0.0), onward
        for place in range(first, last):
            change = scale * dual[order[place]]
            to_events += change if place < middle else 0.0
            to_others += 0.0 if place < middle else change
            inherited += change
        total += _divergence(onward, to_others * state[_ONWARD, k])
        for place in range(first, last):
            i = order[place]
            received = scale * dual[i] + data.weights[i] * data.y[i]
            if received < -noise / order.size:
                return math.inf
            total += _divergence(received, share[place] * (to_events if place < middle else to_others))
        if not inherited >= -noise:
            return math.inf
        onward, inherited = inherited, max(inherited, 0.0)
        usual_events, usual_others = inherited * state[_EVENTS, k], inherited * state[_OTHERS, k]
        for term in range(terms):
            events, others = _fork(state, k, term, terms)
            usual_events += weight / terms * events
            usual_others += weight / terms * others
        # Whichever side gets less than usual gives up the same share in every term.
        from_events = max(1 - to_events / (usual_events + 1e-300), 0.0)
        from_others = 0.0 if to_events < usual_events else max(1 - to_others / (usual_others + 1e-300), 0.0)
        for term in range(terms):
            events, others = _fork(state, k, term, terms)
            moved = from_others * others - from_events * events
            mass = weight / terms + (0.0 if term else inherited)
            total += mass * (_divergence(events + moved, events) + _divergence(others - moved, others))
    return total if abs(onward) <= noise and scale * unused <= noise else math.inf
