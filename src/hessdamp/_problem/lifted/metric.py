"""What solves the linear system of a lifted problem."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..._core.arrays import Product, Values
from .parts import Part


class Solution(NamedTuple):
    """Of M = K*·weights·K, or of a stand-in for it.

    Attributes:
        diagonal: M itself, if it is diagonal.
        doubt: The diagonal by which M may still fall short, or None if it is known not to.
    """

    solve: Product
    diagonal: Values | None = None
    doubt: Values | None = None


class Metric(ABC):
    is_direct = False  # It factorises, so any weights are solved exactly, at a cost.
    work = 0.0  # The cost of its factorisations so far.
    has_quadratic = False  # M also holds the Hessians of the quadratic parts that are not diagonal.

    @property
    def cost(self) -> float:
        """That of preparing a solution."""
        return 0.0

    @abstractmethod
    def solution(self, weights: Sequence[Values], caution: float = 1.0) -> Solution:
        """`caution` is the multiple of the doubt that is added."""

    def lasting_solution(self, weights: Sequence[Values], caution: float = 1.0) -> Solution:
        """The same for weights that serve many steps, and perhaps a later call too."""
        return self.solution(weights, caution)

    def is_exact_for(self, part: Part) -> bool:
        return self.is_direct
