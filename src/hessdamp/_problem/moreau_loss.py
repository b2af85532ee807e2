"""The squared loss with an unknown minimised out: the Moreau envelope of that unknown's penalty g.

    ℓ(z) = min over v of ½‖z + v − y‖²_w + g(v),    at v = prox of g/w at y − z

It is as smooth as the squared loss, with the gradient w(z + v − y). Its conjugate is the squared loss's plus
g*(−u) (Bauschke and Combettes 2017, propositions 12.30 and 13.24). For g = lam‖v‖₁ it is Huber's loss.
"""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array, Product, double, inner, is_complex, norm, random_like
from .._core.gap import fenchel_slack
from .._core.piecewise import Piecewise
from .._losses.base import Family, Loss, LossSettings
from .._losses.squared import bounded_square
from .._penalties.base import term_for
from .._penalties.term import Near

_NUDGE = 1e-7  # Of a difference quotient, beside its argument: about the root of the rounding unit.
_FLATTEST = 1e-3  # As for Huber's loss, a curvature of exactly zero would leave Newton's method no scale.
_LEAST_WEIGHT = 1e-150  # It stands for zero, where v minimises g alone.


class MoreauLoss(Loss):
    """g must have an exact prox, act on each entry alone, and be level along no unbounded direction."""

    name = "envelope"
    of_residual = takes_complex = True
    by_rows = False

    def __init__(self, y: Array, weights: Array | None, penalty: Any) -> None:
        super().__init__(y, weights)
        self._term = term_for(penalty, double(y))
        self._steps = 1.0 if weights is None else 1 / np.maximum(double(weights), _LEAST_WEIGHT)
        if not self._term.separable:
            self._steps = float(np.max(self._steps))
        self._latest: tuple[Array, Array] | None = None

    def minimiser(self, prediction: Array) -> Array:
        """The best v. The value, the gradient and the slack mostly ask for the same one."""
        if self._latest is None or not np.array_equal(prediction, self._latest[0]):
            self._latest = prediction.copy(), self._term.prox(double(self.y - prediction), self._steps)
        return self._latest[1]

    def _residual(self, prediction: Array) -> Array:
        return prediction - self.y + self.minimiser(prediction)

    def value(self, prediction: Array) -> float:
        residual = self._residual(prediction)
        penalty = self._term.value(self.minimiser(prediction), inside=True)
        return inner(residual, self._weighted(residual)) / 2 + penalty

    def gradient(self, prediction: Array) -> Array:
        return self._weighted(self._residual(prediction)).astype(prediction.dtype, copy=False)

    def curvature(self, prediction: Array) -> Array:
        move = np.sign(random_like(prediction.real))
        slopes = np.abs(self._unweighted(self._difference(prediction, move)))
        return self._weighted(slopes.clip(_FLATTEST, 1.0))

    def _difference(self, prediction: Array, move: Array) -> Array:
        """The Hessian's product with the move, by a difference of gradients."""
        length = _NUDGE * (norm(self.y - prediction) or 1.0) / (norm(move) or 1.0)
        before = double(self.gradient(double(prediction)))
        return (self.gradient(double(prediction) + length * move) - before) / length

    def piecewise(self) -> Piecewise | None:
        """For a weighted l1 norm it is Huber's loss, with a threshold for each entry."""
        each = self._term.entrywise
        if not each or each.bounded or is_complex(self.y):
            return None
        square = bounded_square(self.y, self.weights, math.inf)
        slopes = np.minimum(square.upper, each.strength)
        return square._replace(lower=-slopes, upper=slopes)

    def feasible_scale(self, dual: Array) -> float:
        return max(self._conjugates(-double(dual), Near(dual)))[0]

    def _conjugates(self, v: Array, near: Near) -> list[tuple[float, float]]:
        return list(self._term.conjugates(v, near))

    def slack(self, prediction: Array, dual: Array) -> float:
        """That of the squared loss at z + v, and that of g at v."""
        v, pull = self.minimiser(prediction), -double(dual)
        miss = self._residual(prediction) - self._unweighted(dual)
        # A dual that `feasible_scale` has shrunk may lie outside again by a rounding error.
        conjugates = [c for scale, c in self._conjugates(pull, Near(v)) if scale >= 1 - 1e-14]
        of_g = fenchel_slack(
            self._term.value(v, inside=True), min(conjugates, default=math.inf), inner(pull, v)
        )
        return inner(miss, self._weighted(miss)) / 2 + max(of_g, 0.0)


class CoupledMoreauLoss(MoreauLoss):
    """The same for a g that ties entries together, as a nuclear or group norm does. Weights must be equal."""

    couples = True

    def curvature(self, prediction: Array) -> Array:
        return self._weighted(np.ones(prediction.shape))

    def hessian(self, prediction: Array) -> Product:
        return lambda move: self._difference(prediction, move)


class Moreau(LossSettings):
    """Names the envelope of a penalty, where a loss is asked for."""

    def __init__(self, penalty: Any, is_separable: bool) -> None:
        self._penalty, self._is_separable = penalty, is_separable

    def _family(self) -> Family:
        return Family(MoreauLoss if self._is_separable else CoupledMoreauLoss, (self._penalty,))
