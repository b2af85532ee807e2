"""One level of a periodic orthogonal wavelet transform along one axis, compiled."""

import math

import numpy as np

from .._core.arrays import Array
from .._core.threads import Team
from .._core.vectors import real_view
from .._native.filters import filter_bank

_LINES_TOGETHER = 16


def filter_in_place(band: Array, axis: int, low: Array, inverse: bool, team: Team) -> None:
    """Turn the pairs of a contiguous array into smooth values at its start and details at its end, or back.

    The last sample of an odd axis, and the place between the two kinds, are left for the caller.
    """
    lines = real_view(band).reshape(math.prod(band.shape[:axis]), band.shape[axis], -1)
    outer, length, inner = lines.shape
    pairs, half, width = length // 2, low.size // 2, min(inner, _LINES_TOGETHER)
    # PyWavelets' alignment: pair k reads the samples from 2k + 1 − half on.
    bank = np.array([low, low[::-1] * (-1) ** np.arange(low.size)]).reshape(2, half, 2).transpose(0, 2, 1)
    spread, own = np.arange(pairs + half - 1), np.arange(pairs)
    if inverse:
        bank, turned = bank.transpose(1, 0, 2)[:, :, ::-1], (spread + 1 - half) % pairs
        reads = np.array([turned, turned + length - pairs])
        writes = (2 * own + np.array([[1], [2]]) - half) % (2 * pairs)
    else:
        reads = (2 * spread + np.array([[1], [2]]) - half) % (2 * pairs)
        writes = np.array([own, own + length - pairs])
    plan = np.ascontiguousarray(bank, lines.dtype), reads.astype(np.intp), writes.astype(np.intp)

    def work(first: int, last: int) -> None:
        filter_bank(lines, *plan, np.zeros((3, spread.size, width), lines.dtype), first, last)

    team.over(outer * -(-inner // width), work)
