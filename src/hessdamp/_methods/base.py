"""What every method of the paper is: frozen settings that yield iterates without end."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from .._arrays import Array
from .._function import Function


class Iterate(NamedTuple):
    """The state after one step. Its arrays are never written to again."""

    x: Array  # x_{k+1}
    probe: Array  # Where the gradient was last taken. On the envelope, the answer is T(probe).
    gradient: Array  # The gradient at `probe`.


class Method(ABC):
    @abstractmethod
    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        """Start from x_0 = x_1 = x0 at k = 1, and yield after every step."""

    def _review(self, f: Function) -> None:  # noqa: B027
        """Before a run: refuse a function that lacks what the method needs, and warn of unproved settings."""
