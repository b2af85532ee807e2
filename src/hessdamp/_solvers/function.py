"""The row for `minimize` of one `Function`, which the user describes by its gradient or its prox.

The methods themselves are in `_methods`. The function's conjugate is unknown, so there is a gap only if
the user gives a modulus of strong convexity.
"""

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
    scheme = _default_for(f) if request.method is None else scheme_of(request.method)
    return FunctionRun(f, request.x0, scheme)


def _default_for(f: Function) -> Scheme:
    """Return the quasi-Newton method if f has a gradient, and else a proximal method of the paper."""
    if f.grad is not None:
        return SECANT
    if f.strong_convexity:
        return scheme_of(IPAHD_NS_SC())
    # The paper's rate improves with the growth of b(k), and its theorem then needs a larger alpha.
    return scheme_of(IPAHD_NS(alpha=8.0, b=lambda k: k * k, step=1.0))


SOLVER = Solver(
    "function",
    lambda problem: problem.data.family.kind.is_opaque,
    _start,
    takes_method=True,
    needs_precision_wrapper=False,
)
