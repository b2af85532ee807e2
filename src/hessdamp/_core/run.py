"""The contract between whatever takes steps and the driver that stops it."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from .arrays import Array


class Assessment(NamedTuple):
    """How good the current answer is."""

    objective: float | None
    gap: float | None = None  # A proved bound on objective minus optimum.
    residual: float = float("inf")  # Scale-free; compared with tol where there is no gap.
    negligible: bool = False  # The objective is zero to within rounding, and cannot be negative.
    exhausted: bool = False  # Rounding prevents further progress.


class Run(ABC):
    """A method at work on a problem."""

    products: int = 0
    default_max_iter: int = 100_000
    assess_every_step: bool = False  # Set where assessing costs little beside a step.

    @abstractmethod
    def step(self) -> None:
        """Take one step."""

    @abstractmethod
    def answer(self) -> Array:
        """The current answer, in memory that later steps leave alone."""

    @abstractmethod
    def assess(self) -> Assessment:
        """Judge the current answer."""

    def intercept(self) -> Any:
        """The intercept that goes with the answer last assessed."""
        return 0.0
