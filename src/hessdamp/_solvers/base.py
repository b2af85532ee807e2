"""What a solver is."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._core.driver import Stopping
from .._core.result import Result
from .._core.run import Run
from .._methods.base import PaperMethod
from .._methods.damped import Damped
from .._problem.problem import Problem

MethodLike = PaperMethod | Damped


class Request(NamedTuple):
    """How a problem is to be solved."""

    tol: float
    delegate: "Callable[[Problem, Request], Run]"  # The chooser, for a solver that reduces it to another.
    x0: Any = None  # The solver's own copy.
    method: MethodLike | None = None
    lipschitz: float | None = None


class Solver(NamedTuple):
    """A row of the chooser's table.

    Attributes:
        applies: Judged by the traits of the operator, the loss and the term.
        takes_method: Whether it can honour `method=`.
        follow: Solves problems that differ only in their penalty faster than one by one.
    """

    name: str
    applies: Callable[[Problem], bool]
    start: Callable[[Problem, Request], Run]
    takes_method: bool = False
    follow: Callable[[Iterator[Problem], Request, Stopping], list[Result]] | None = None
