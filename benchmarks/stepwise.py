"""Peers with a step length to tune. Each gets its best one, and stops at its first accurate iterate."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

from .harness import Solver

MOST_STEPS = 6000
# Runs so many steps of this length, and gives x. A callback, if there is one, sees each iterate.
Peer = Callable[[float, int, Callable[[Any], None] | None], Any]
Error = Callable[[Any], float]


class Arrived(Exception):
    pass


def steps_needed(peer: Peer, step: float, error: Error, accuracy: float, most: int) -> int | None:
    """To within 3%."""
    counter = itertools.count(1)

    def watch(x: Any) -> None:
        if (k := next(counter)) % (1 + k // 30) == 0 and error(x) <= accuracy:
            raise Arrived

    with contextlib.suppress(Arrived):
        peer(step, most, watch)
        return None
    return next(counter) - 1


def tuned(name: str, peer: Peer, step: float, error: Error, accuracy: float) -> Solver:
    """From the likely best `step`, which is doubled or halved for as long as that helps."""
    count = steps_needed(peer, step, error, accuracy, MOST_STEPS) or MOST_STEPS
    for factor in (2, 0.5):
        first = step
        while needed := steps_needed(peer, factor * step, error, accuracy, count - 1):
            count, step = needed, factor * step
        if step != first:
            break
    print(f"     {name}: {count} steps of {step:.3g}", flush=True)
    # A compiled loop rounds otherwise than single steps do, and may need a few more.
    counts = [count + more for more in (0, 1 + count // 30)]
    return Solver(
        name,
        lambda n: peer(step, n, None),
        counts,
        warm_up=lambda: peer(step, 1, None),
        forks=False,
        stride=1,
        patience=100,
    )
