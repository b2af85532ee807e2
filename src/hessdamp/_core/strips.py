"""Share the sweeps of a primal-dual stencil between threads, with the same result as one, bit for bit.

A sweep moves x on a slab from the field there and on the slab before, and then the field from x there and on
the slab after. Each thread takes several sweeps over its strip, which narrows by a slab each time. Then the
wedges left between the strips catch up.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .arrays import Array
from .threads import Team, even_cuts, thread_budget

_ENTRIES_PER_THREAD = 30_000


class Strips:
    def __init__(self, slabs: int, entries: int) -> None:
        self.team = Team(max(1, min(thread_budget(), entries // _ENTRIES_PER_THREAD, slabs // 8)))
        self.cuts = even_cuts(slabs, self.team.size)
        self._ranges: dict[int, tuple[list[Array], list[Array]]] = {}

    def sweep(self, kernel: Callable[[Array, Array], None], steps: Array, deepest: int) -> None:
        """One sweep for each of `steps`, by kernel(some steps, ranges), with at most `deepest` at a time.

        Sweep t of a call is to move x on the slabs ranges[t, 0:2], and the field on ranges[t, 2:4].
        """
        if self.team.size > 1:  # The wedges, which grow with the depth, leave threads idle.
            deepest = min(deepest, max(3, self.cuts[0][1] // 8))
        for block in np.array_split(steps, math.ceil(len(steps) / deepest)):
            for shares in self._shares(len(block)):
                self.team.map(partial(kernel, block), shares)

    def _shares(self, depth: int) -> tuple[list[Array], list[Array]]:
        if depth not in self._ranges:
            t, end, strips = np.arange(depth), self.cuts[-1][1], []
            for first, last in self.cuts:
                low, high = first + t * (first > 0), last - t * (last < end)
                strips.append(np.column_stack([low, high, low, high - (last < end)]))
            wedges = [np.column_stack([cut - t, cut + t, cut - t - 1, cut + t]) for cut, _ in self.cuts[1:]]
            self._ranges[depth] = strips, wedges
        return self._ranges[depth]
