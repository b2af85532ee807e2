"""What a completion asks of the method that takes its steps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from ..._core.arrays import Array
from .low_rank import LowRank


class Phase(ABC):
    loss: float  # Half the squared residual of the answer.
    spectrum: Array  # Its singular values,
    noise: float = 0.0  # and how far their sum may be off.
    progress: float = math.inf  # A squared move over its step length; it falls with the objective's error.
    still: bool = False  # Whether the last move was lost in rounding.
    products: int = 0

    @abstractmethod
    def step(self) -> None: ...

    @abstractmethod
    def answer(self) -> Callable[[], LowRank]:
        """What builds the current answer, now or after later steps. Most answers are never looked at."""

    @abstractmethod
    def dual(self) -> Array:
        """An estimate of the values of Y − X at the optimum, in new memory."""

    def has_lost_its_edge(self) -> bool:
        """Whether splitting would be quicker from here."""
        return False

    def sharpen(self) -> None:  # noqa: B027
        """Work harder on whatever is inexact: the gap has stopped falling."""
