"""Sparse linear models and matrix completion behind scikit-learn's interface."""

import lazy_loader

# The export list is __init__.pyi. `Lasso` need not load what cross-validation does.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
