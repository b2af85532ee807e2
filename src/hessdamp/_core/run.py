"""The contract between whatever takes steps and the driver that stops it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

Snapshot = Callable[[], tuple[Any, Any]]  # Builds x and the intercept.


class Assessment(NamedTuple):
    """What a run knows of its current answer."""

    objective: float | None
    gap: float | None = None  # A proved bound on objective − optimum.
    first_order: float = math.inf  # A slope times a guess of the distance left, for the error's estimate.
    prox_error: float = 0.0  # What an inexact prox may have cost the objective.
    at_rounding: bool = False  # The steps have become as small as rounding.
    is_zero: bool = False  # The objective is zero to rounding, and the optimum is not below that.
    penalty: float = 0.0  # That part of the objective,
    rounding: float = 0.0  # and the part of any gap that rounding accounts for.
    scale: float | None = None  # What tol multiplies, if not the objective.
    violation: float = 0.0  # The largest distance from a constraint,
    relative_violation: float = 0.0  # and the figure for those distances that is compared with tol.
    is_infeasible: bool = False  # A dual point shows that no x meets them all.


class Search(Protocol):
    """Says why a problem has no minimiser, if it finds a reason. It gets the answer if that has converged."""

    worth_asking_after: int

    def __call__(self, converged: Any) -> str: ...


class Run(ABC):
    """A method at work on a problem."""

    solver = ""
    products = 0
    recession: Search | None = None  # Set where there may be no minimiser.
    default_max_iter = 100_000
    assess_every_step = False  # Set where assessing costs little beside a step.
    defers_gap = False  # A good gap is costly, and has to be asked for by `certify`.
    patience = 30  # Steps at the size of rounding, without progress, that make a stall.
    confirmations = 3  # Further steps that an estimate must hold for.
    caution = 1.0  # The share of `first_order` that counts even when the objective has settled.

    @abstractmethod
    def step(self) -> None:
        """Take one step."""

    @abstractmethod
    def assess(self) -> Assessment:
        """Judge the current answer."""

    @abstractmethod
    def answer(self) -> Any:
        """The current x, in memory that later steps leave alone."""

    def intercept(self) -> Any:
        """The intercept that goes with the answer last assessed."""
        return 0.0

    def snapshot(self) -> Snapshot:
        """The answer last assessed, for later. A run may put off building it: most are never looked at."""
        point = self.answer(), self.intercept()
        return lambda: point

    def certify(self, target: float) -> float:
        """The gap of the answer last assessed. Work to bring it below `target` would be wasted."""
        return math.inf

    def challenge(self) -> float:
        """Where there is no gap: the lowest objective that a search from the answer finds."""
        return math.inf

    def sharpen(self) -> bool:
        """After a stall: go on with more precision, and say whether that is possible."""
        return False


class Relay(Run):
    """Stands for another run, which a subclass may replace on the way."""

    def __init__(self, run: Run) -> None:
        self._hand_to(run)
        self.default_max_iter, self.products = run.default_max_iter, run.products

    def _hand_to(self, run: Run) -> None:
        self._run, self._earlier = run, self.products
        self.assess_every_step, self.defers_gap = run.assess_every_step, run.defers_gap
        self.patience, self.caution, self.confirmations = run.patience, run.caution, run.confirmations

    def step(self) -> None:
        self._run.step()
        self.products = self._earlier + self._run.products

    def assess(self) -> Assessment:
        return self._run.assess()

    def answer(self) -> Any:
        return self._run.answer()

    def intercept(self) -> Any:
        return self._run.intercept()

    def certify(self, target: float) -> float:
        gap = self._run.certify(target)
        self.products = self._earlier + self._run.products
        return gap

    def challenge(self) -> float:
        return self._run.challenge()

    def sharpen(self) -> bool:
        return self._run.sharpen()
