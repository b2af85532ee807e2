"""A function that the user describes by its gradient or its prox."""

from .._core.run import Run
from .._methods.base import scheme_of
from .._methods.function_run import FunctionRun
from .._methods.ipahd_ns import IPAHD_NS
from .._methods.ipahd_ns_sc import IPAHD_NS_SC
from .._methods.iterate import Scheme
from .._methods.secant import SECANT
from .._penalties.function import Function
from .._problem.problem import Problem
from .base import Request, Solver


def _start(problem: Problem, request: Request) -> Run:
    (f,) = problem.data.family.settings
    return FunctionRun(
        f, request.x0, _default_for(f) if request.method is None else scheme_of(request.method)
    )


def _default_for(f: Function) -> Scheme:
    if f.grad is not None:
        return SECANT
    return scheme_of(
        IPAHD_NS_SC() if f.strong_convexity else IPAHD_NS(alpha=8.0, b=lambda k: k * k, step=1.0)
    )


SOLVER = Solver(
    "function", lambda problem: problem.data.family.kind.is_opaque, _start, takes_method=True, rounds=False
)
