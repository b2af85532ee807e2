"""The duality gap, as a sum of two Fenchel-Young slacks that are each non-negative."""

import math

import numpy as np

from .._core.arrays import Array, double, inner
from .._penalties.squared_l2 import split_ridge
from .._penalties.term import Term
from .null_space import NullSpace
from .problem import Evaluation, Problem

_MAX_NULL_RANK_BESIDE_RIDGE = 64


class Certificate:
    """Bounds objective − optimum at any point. It is false where the problem has no such bound.

    A ridge gives a bound by itself, and the rest of the penalty another that is better for a small ridge.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._routes: list[tuple[Term, NullSpace | None]] = []
        if not problem.loss.has_conjugate:
            return
        rest, ridge = split_ridge(problem.term)
        if ridge and problem.term.certifiable:
            self._routes.append((problem.term, None))
        if not rest.certifiable:
            return
        basis = rest.null_basis()
        if basis is None:
            self._routes.append((rest, None))
        elif isinstance(problem.A.y, np.ndarray) and not (
            ridge and basis.shape[1] > _MAX_NULL_RANK_BESIDE_RIDGE
        ):
            null_space = NullSpace(problem, basis)
            if null_space.affordable:
                self._routes.append((rest, null_space))

    def __bool__(self) -> bool:
        return bool(self._routes)

    def gap(self, x: Array, at: Evaluation, penalty: float) -> float:
        """The gap at x, whose penalty is given, apart from the rounding of the products."""
        loss, best = self._problem.loss, math.inf
        x, image = double(x), double(at.image)
        for term, null_space in self._routes:
            dual, gradient = null_space.repair(at) if null_space else (double(at.dual), double(at.gradient))
            shrink = loss.feasible_scale(dual)
            pull = -shrink * gradient
            paired = inner(pull, x)
            for scale, conjugate in term.conjugates(pull):
                slack = max(penalty + conjugate - scale * paired, 0.0) + 4e-16 * (penalty + abs(conjugate))
                best = min(best, slack + max(loss.slack(image, scale * shrink * dual), 0.0))
        return best
