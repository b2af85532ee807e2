"""Harrell's concordance, in n log n steps."""

import math

import numpy as np

from .._core.arrays import Array
from .._jit import kernel


def concordance(risks: Array, table: Array, weights: Array | None) -> float:
    """The share of comparable pairs in which the row that fails first has the higher risk; a tie is half.

    An event is compared with every later row, and with those censored at its time. A pair has the product of
    its weights. NaN if there is no pair.
    """
    order = np.lexsort((table[:, 1], -table[:, 0]))
    ranks = np.unique(risks[order], return_inverse=True)[1].astype(np.int64) + 1
    times, events = np.array(table[order].T, float, order="C")
    weights = np.ones(len(order)) if weights is None else np.array(weights[order], float)
    agreeing, pairs = _count(ranks, times, events, weights, np.zeros(len(order) + 1))
    return agreeing / pairs if pairs else math.nan


@kernel
def _count(ranks: Array, times: Array, events: Array, weights: Array, tree: Array) -> tuple[float, float]:
    """From the last time back. Fenwick's tree holds the weights of the rows passed, by rank of risk."""
    agreeing = pairs = passed = 0.0
    entered = 0
    for i in range(ranks.size):
        while entered < i and (times[entered] > times[i] or not events[entered]):
            node = ranks[entered]
            while node < tree.size:
                tree[node] += weights[entered]
                node += node & -node
            passed, entered = passed + weights[entered], entered + 1
        pairs += events[i] * weights[i] * passed
        for node in (ranks[i] - 1, ranks[i]):
            while node:
                agreeing += events[i] * weights[i] * tree[node] / 2
                node -= node & -node
    return agreeing, pairs
