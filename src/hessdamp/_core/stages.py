"""One run made of several, each of which goes on from the best point of those before it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from .run import Assessment, Exhausted, Run, Snapshot

# A provisional stage ends at this share of the tolerance, which leaves room for the step after it.
_PROVISIONAL_SHARE = 0.3


class Handover(NamedTuple):
    """Where a stage begins."""

    x: Any
    duals: Any = None  # As the run that found x keeps them.


class Stage(NamedTuple):
    """Attributes:
    start: Given None, it starts afresh. If the stage before had the same function, its run goes on.
    budget: The stage ends when its run's `work` reaches this, unless the run ends or stalls first.
    label: Makes the name of the whole run from that of this stage's run.
    is_provisional: Its answers count, but the next stage gets a step to give them exact zeros.
    is_fallible: If its answer is not finite, the next stage takes over, and the run has not diverged.
    """

    start: Callable[[Handover | None], Run]
    budget: float = math.inf
    label: Callable[[str], str] = str
    is_provisional: bool = False
    is_fallible: bool = False


@dataclass
class Ledger:
    """What the stages so far have done, for whatever plans the next."""

    work: float = 0.0  # Of the latest run.
    is_stuck: bool = False  # That run has stalled, or has used half of its steps.
    has_stalled: bool = False
    relative_gap: float = math.inf


class Staged(Run):
    """`plan` gives the stages one by one, as they are needed. Nothing is started before the first step.

    `review` may amend each assessment, and `intercept` gives that of an answer if the runs do not know it.
    """

    default_max_iter = 1

    def __init__(
        self,
        plan: Callable[[Ledger], Iterator[Stage]],
        tol: float,
        review: Callable[[Assessment, Callable[[], Any]], Assessment] = lambda seen, answer: seen,
        intercept: Callable[[Any], Any] | None = None,
    ) -> None:
        self._ledger, self._tol, self._review, self._intercept = Ledger(), tol, review, intercept
        self._stages = plan(self._ledger)
        self._stage: Stage | None = None
        self._run: Run
        self._best: tuple[tuple[float, float], Handover] | None = None
        self._seen: Assessment | None = None  # Of the latest step.
        self._is_over = True
        self._next: Stage | None = None  # Chosen at a stall, and entered at the next step.
        self._steps = 0

    def step(self) -> None:
        while True:
            if self._next or ((self._is_over or self._has_spent()) and self._plan()):
                self._advance()
            try:
                self._run.step()
                break
            except Exhausted:
                if not self._plan():
                    raise
        self._steps, self._seen = self._steps + 1, None
        self._take_traits(self._run)
        self.solver = self._stage.label(self._run.solver) if self._stage else ""
        self._count_products()

    def _has_spent(self) -> bool:
        assert self._stage
        self._ledger.is_stuck = self._steps == self._run.default_max_iter // 2 > 0
        return self._stage.budget < math.inf and (
            self._run.work >= self._stage.budget or self._ledger.is_stuck
        )

    def _plan(self) -> bool:
        """Choose the next stage, if there is one."""
        self._ledger.work = self._run.work if self._stage else 0.0
        self._next = next(self._stages, None)
        self._ledger.is_stuck = self._ledger.has_stalled = False
        return self._next is not None

    def _advance(self) -> None:
        stage, self._next = self._next, None
        assert stage
        if self._stage is None or stage.start is not self._stage.start:
            self._remember()
            self._run = stage.start(self._best and self._best[1])
            self._steps = 0
        self._stage, self._is_over = stage, False

    def _remember(self) -> None:
        """Keep the latest answer, unless an earlier stage had a better one."""
        if not self._steps:
            return
        seen = self._seen or self._run.assess()
        objective = math.inf if seen.objective is None or math.isnan(seen.objective) else seen.objective
        merit = max(seen.relative_violation - 10 * self._tol, 0.0), objective
        if objective < math.inf and (self._best is None or merit <= self._best[0]):
            self._best = merit, Handover(self._run.answer(), self._run.duals())

    def _take_traits(self, run: Run) -> None:
        """After every step, since that run may have stages of its own."""
        self.assess_every_step, self.defers_gap = run.assess_every_step, run.defers_gap
        self.patience, self.caution, self.confirmations = run.patience, run.caution, run.confirmations
        self.default_max_iter = max(self.default_max_iter, run.default_max_iter)
        self.recession = self.recession or run.recession

    def _count_products(self) -> None:
        """The stages' runs share one map, and so its count."""
        self.products = max(self._run.products, self.products)

    def assess(self) -> Assessment:
        assert self._stage
        seen = self._review(self._run.assess(), self._run.answer)
        if math.isnan(seen.objective or 0.0) and self._stage.is_fallible and (self._next or self._plan()):
            # A stage has broken down, and the next takes over.
            seen = Assessment(math.inf, math.inf, relative_violation=math.inf)
        self._seen = seen
        scale = seen.scale or abs(seen.objective or 0.0)
        if seen.gap is not None and scale and not seen.relative_violation > self._tol:
            self._ledger.relative_gap = min(self._ledger.relative_gap, seen.gap / scale)
        if not self._stage.is_provisional:
            return seen
        self._is_over = seen.is_zero or self._ledger.relative_gap <= _PROVISIONAL_SHARE * self._tol
        return seen._replace(is_provisional=True)

    def certify(self, target: float) -> float:
        gap = self._run.certify(target)
        self._count_products()
        return gap

    def sharpen(self) -> bool:
        if self._run.sharpen():
            return True
        self._ledger.is_stuck = self._ledger.has_stalled = True
        if not (self._next or self._plan()):
            return False
        self.default_max_iter += 1  # The next stage gets a step, in which it states its own limit.
        return True

    def answer(self) -> Any:
        return self._run.answer()

    def intercept(self) -> Any:
        return self._intercept(self.answer()) if self._intercept else self._run.intercept()

    def snapshot(self) -> Snapshot:
        return super().snapshot() if self._intercept else self._run.snapshot()

    def duals(self) -> Any:
        return self._run.duals()

    def challenge(self) -> float:
        return self._run.challenge()
