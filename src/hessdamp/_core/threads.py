"""Run compiled kernels, which release the GIL, side by side."""

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def thread_budget() -> int:
    """The cores this process may use, within OMP_NUM_THREADS, which joblib sets for its workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores


class Team:
    """The calling thread and `size` − 1 more. Each run has its own team, so none outlives a fork."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size - 1, "hessdamp") if size > 1 else None

    def shares(self, before: Any, least: int) -> list[slice]:
        """Ranges of items with equal work, about `least` or more. `before[i]` is the work before item i."""
        total = int(before[-1])
        count = max(1, min(self.size, total // least))
        cuts = [int(before.searchsorted(before.dtype.type(total * k // count))) for k in range(1, count)]
        return [slice(*ends) for ends in itertools.pairwise([0, *cuts, before.size - 1])]

    def map(self, work: Callable[[Any], Any], shares: Sequence[Any]) -> list[Any]:
        if self._pool is None or len(shares) < 2:
            return [work(share) for share in shares]
        pending = [self._pool.submit(work, share) for share in shares[1:]]
        return [work(shares[0]), *(future.result() for future in pending)]
