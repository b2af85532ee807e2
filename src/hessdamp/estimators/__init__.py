"""Sparse linear models behind scikit-learn's interface, each fitted to a certified gap."""

from ._logistic import SparseLogisticRegression, SparseLogisticRegressionCV
from ._regression import ElasticNet, FusedLasso, GroupLasso, Lasso, MultiTaskLasso
from ._regression_cv import ElasticNetCV, GroupLassoCV, LassoCV

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "FusedLasso",
    "GroupLasso",
    "GroupLassoCV",
    "Lasso",
    "LassoCV",
    "MultiTaskLasso",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
]
