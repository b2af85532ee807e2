"""Harrell's concordance, in n log n steps."""

import math

import numpy as np

from .._core.arrays import Array
from .._native.counting import concordant_pairs


def concordance(risks: Array, table: Array, weights: Array | None) -> float:
    """The share of comparable pairs in which the row that fails first has the higher risk; a tie is half.

    An event is compared with every later row, and with those censored at its time. A pair has the product of
    its weights. NaN if there is no pair.
    """
    order = np.lexsort((table[:, 1], -table[:, 0]))
    ranks = np.unique(risks[order], return_inverse=True)[1].astype(np.intp) + 1
    times, events = np.array(table[order].T, float, order="C")
    weights = np.ones(len(order)) if weights is None else np.array(weights[order], float)
    agreeing, pairs = concordant_pairs(ranks, times, events, weights)
    return agreeing / pairs if pairs else math.nan
