"""The time that a call has left, for the work that cannot be cut short once it has begun.

Costs throughout the library are estimates in microseconds, for one recent core. They come from counts of
operations, never from a clock, so a run without `max_time` takes the same steps every time.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

T = TypeVar("T")

SECOND = 1e6
LONG = 0.5 * SECOND  # Work beyond this would delay Ctrl-C noticeably.
_UNNOTICED = 0.02 * SECOND  # Work below this is always done, since a run's last gap may need it.
_deadline = ContextVar("deadline", default=math.inf)  # By `time.perf_counter`.


@contextlib.contextmanager
def until(deadline: float) -> Iterator[float]:
    """Set the deadline of all that runs inside, unless an earlier one holds. It gives the one in force."""
    deadline = min(deadline, _deadline.get())
    token = _deadline.set(deadline)
    try:
        yield deadline
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return _deadline.get() - time.perf_counter()


def allows(cost: float) -> bool:
    """Whether work of this cost is expected to end in time."""
    return cost < max(SECOND * seconds_left(), _UNNOTICED)


def interruptible(cost: float, work: Callable[[], T]) -> T:
    """Do `work`, which must release the GIL, so that Ctrl-C is heard meanwhile.

    Long work goes to another thread. After Ctrl-C that thread runs to the end, and its result is dropped.
    """
    if cost < LONG:
        return work()
    pool = ThreadPoolExecutor(1, "hessdamp")
    try:
        future = pool.submit(copy_context().run, work)
    except RuntimeError:  # The main thread has returned, and pools take no more work.
        return work()
    finally:
        pool.shutdown(wait=False)
    while not future.done():
        with contextlib.suppress(TimeoutError):  # On Windows, only a wait that ends lets a signal in.
            future.exception(timeout=0.1)
    return future.result()
