"""Certified convex optimisation by inertial methods with Hessian-driven damping."""

from ._function import Function
from ._methods.fista import FISTA
from ._result import ConvergenceWarning, Interrupted, Result

__version__ = "0.1.0"

__all__ = [
    "FISTA",
    "ConvergenceWarning",
    "Function",
    "Interrupted",
    "Result",
]
