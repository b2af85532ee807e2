"""A function that the user describes by its gradient or its prox, under one of the paper's methods."""

from .._core.function import Function
from .._core.run import Run
from .._methods.base import PaperMethod, scheme_of
from .._methods.function_run import FunctionRun
from .._methods.igahd import IGAHD
from .._methods.igahd_sc import IGAHD_SC
from .._methods.ipahd_ns import IPAHD_NS
from .._methods.ipahd_ns_sc import IPAHD_NS_SC
from .._problem.problem import Problem
from .base import Request, Solver


def _start(problem: Problem, request: Request) -> Run:
    (f,) = problem.data.family.settings
    return FunctionRun(f, request.x0, scheme_of(_method_for(f) if request.method is None else request.method))


def _method_for(f: Function) -> PaperMethod:
    if f.grad is not None:
        return IGAHD_SC() if f.lipschitz and f.strong_convexity else IGAHD(restart=True)
    return IPAHD_NS_SC() if f.strong_convexity else IPAHD_NS(alpha=8.0, b=lambda k: k * k, step=1.0)


SOLVER = Solver(
    "function", lambda problem: problem.data.family.kind.is_opaque, _start, takes_method=True, rounds=False
)
