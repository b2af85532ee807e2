"""Certified convex optimisation by inertial methods with Hessian-driven damping."""

import lazy_loader

__version__ = "0.2.0"

# The export list is __init__.pyi. Names load on first use, so that `hessdamp --help` answers at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
