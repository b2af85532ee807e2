"""A progress bar for long runs."""

import math
import sys
import time
from typing import Any

_DELAY_SECONDS = 2.0


class Progress:
    """Shows on standard error how many of the digits that `tol` asks for are reached.

    With `wanted=None` the bar appears only at a terminal, and only once a run has lasted two seconds.
    """

    def __init__(self, wanted: bool | None, tol: float) -> None:
        at_terminal = wanted is None and sys.stderr is not None and sys.stderr.isatty()
        delay = 0.0 if wanted else _DELAY_SECONDS if at_terminal else math.inf
        self._appears = time.perf_counter() + delay
        self._digits = max(1.0, -math.log10(tol)) if tol > 0 else 16.0
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, k: int, error: float) -> None:
        if time.perf_counter() < self._appears:
            return
        reached = -math.log10(min(max(error, 1e-300), 1.0)) / self._digits if error >= 0 else 0.0
        percent, text = int(100 * min(reached, 1.0)), f"step {k}, relative error {error:.1e}"
        if self._bar is None:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(
                total=100, initial=percent, postfix=text, bar_format=layout, leave=False, miniters=0
            )
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(max(0, percent - self._bar.n))
