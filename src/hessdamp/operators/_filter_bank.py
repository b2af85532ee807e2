"""One level of a periodic orthogonal wavelet transform along one axis, compiled."""

import math

import numpy as np

from .._core.arrays import Array
from .._core.threads import Team
from .._core.vectors import real_view
from .._jit import kernel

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
    plan = np.ascontiguousarray(bank, lines.dtype), reads.astype(np.uint64), writes.astype(np.uint64)

    def work(first: int, last: int) -> None:
        _filter(lines, *plan, np.zeros((4, spread.size * width), lines.dtype), first, last)

    team.over(outer * -(-inner // width), work)


@kernel
def _filter(
    lines: Array, bank: Array, reads: Array, writes: Array, room: Array, first: int, last: int
) -> None:
    """Each job is a few neighbouring lines, copied so that the filters run along contiguous memory."""
    inner, width = lines.shape[2], np.uint64(room.shape[1] // reads.shape[1])
    jobs, size = -(-inner // np.int64(width)), np.uint64(writes.shape[1]) * width
    for job in range(first, last):
        block, start = lines[job // jobs], np.uint64(job % jobs) * width
        count = min(width, np.uint64(inner) - start)
        for side in range(2):
            if width == 1:
                for k in range(reads.shape[1]):
                    room[side, k] = block[reads[side, k], 0]
            for k in range(np.uint64(reads.shape[1] if width > 1 else 0)):
                for j in range(count):
                    room[side, k * width + j] = block[reads[side, k], start + j]
        for side in range(2):
            out = room[2 + side]
            for m in range(size):
                out[m] = 0
            for tap in range(np.uint64(bank.shape[2])):
                a, b, shift = bank[side, 0, tap], bank[side, 1, tap], tap * width
                for m in range(size):
                    out[m] += a * room[0, m + shift] + b * room[1, m + shift]
            if width == 1:
                for k in range(size):
                    block[writes[side, k], 0] = out[k]
            for k in range(np.uint64(writes.shape[1] if width > 1 else 0)):
                for j in range(count):
                    block[writes[side, k], start + j] = out[k * width + j]
