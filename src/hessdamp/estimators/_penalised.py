"""The penalties that several estimators share, each with its constructor arguments."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._penalties.base import Penalty
from .._penalties.box import Box
from .._penalties.group import GroupL1
from .._penalties.l1 import L1
from .._penalties.squared_l2 import SquaredL2
from ._base import LinearModel


@dataclass(eq=False, repr=False, kw_only=True)
class Signed(LinearModel):
    positive: bool = False

    def _signed(self, penalty: Penalty) -> Penalty:
        return penalty + Box(0.0) if checks.flag("positive", self.positive) else penalty


@dataclass(eq=False, repr=False, kw_only=True)
class ElasticPenalty(Signed):
    weights: Any = None

    def _norm(self, lam: float) -> Penalty:
        return L1(lam, feature_weights(self))

    def _penalty(self, lam: float, l1_ratio: float) -> Penalty:
        penalty = self._norm(lam * l1_ratio)
        return self._signed(penalty if l1_ratio == 1 else penalty + SquaredL2(lam * (1 - l1_ratio)))


@dataclass(eq=False, repr=False, kw_only=True)
class GroupPenalty(Signed):
    groups: Any = None
    l1_ratio: Any = 0.0
    weights: Any = None

    def _penalty(self, lam: float, l1_ratio: float) -> Penalty:
        penalty = group_norm(self, lam * (1 - l1_ratio))
        return self._signed(L1(lam * l1_ratio) + penalty if l1_ratio else penalty)


def feature_weights(model: Any) -> Any:
    if model.weights is not None and np.shape(model.weights) != (model.n_features_in_,):
        raise ValueError(
            f"weights has shape {np.shape(model.weights)}, but X has {model.n_features_in_} features"
        )
    return model.weights


def group_norm(model: Any, lam: float) -> Penalty:
    groups = model.groups
    if groups is None:  # Groups of one feature are the l1 norm, which the solver finishes exactly.
        return L1(lam, feature_weights(model))
    if isinstance(groups, numbers.Integral):
        groups = np.arange(model.n_features_in_) // checks.integer("groups", groups)
    return GroupL1(lam, groups, model.weights)
