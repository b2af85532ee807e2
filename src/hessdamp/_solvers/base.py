"""What a solver is."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._core.driver import Stopping
from .._core.run import Run
from .._methods.base import PaperMethod
from .._methods.damped import Damped
from .._problem.problem import Problem
from .sweep import Answers, Sweep

MethodLike = PaperMethod | Damped


class Request(NamedTuple):
    """How a problem is to be solved."""

    tol: float
    delegate: "Callable[[Problem, Request], Run]"  # The chooser, for a solver that reduces it to another.
    x0: Any = None  # The solver's own copy.
    method: MethodLike | None = None
    lipschitz: float | None = None
    duals: Any = None  # Those of x0, as the run that found it kept them.


class Solver(NamedTuple):
    """A row of the chooser's table.

    Attributes:
        applies: Judged by the traits of the operator, the loss and the term.
        takes_method: Whether it can honour `method=`.
        rounds: False if it sees to an answer in single precision itself.
        single_from: The size from which it is worth starting in single precision, on data that is.
        is_finite: Its run may end short of the tolerance, and the next row that applies goes on from there.
        has_rivals: Bad conditioning can slow it, so a direct method may take over.
        cost: For a direct method, the estimated cost of all its steps.
        grace: Where this row applies, a direct method of up to this cost starts at once.
        lead: The work that it may do before the direct methods are so much as estimated.
        sweep: The first answers of a sweep, faster than one by one, given its first problem, a start and
            the lead for each.
    """

    name: str
    applies: Callable[[Problem], bool]
    start: Callable[[Problem, Request], Run]
    takes_method: bool = False
    rounds: bool = True
    single_from: float = 0
    is_finite: bool = False
    has_rivals: bool = False
    cost: Callable[[Problem], float] = lambda problem: math.inf
    grace: Callable[[Problem], float] = lambda problem: 0.0
    lead: Callable[[Problem], float] = lambda problem: 0.0
    sweep: Callable[[Problem, Sweep, Any, Stopping, float], Answers | None] | None = None
