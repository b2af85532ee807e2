"""What the runs for TV behind an operator share: they keep no products, and certify on demand."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, double, exact_inner, norm
from ..._core.gap import Slacks, duality_gap, fenchel_slack
from ..._core.rounding import allowance, displacement
from ..._core.run import Assessment, Run
from ..._penalties.term import Near
from ..._penalties.variation.differences import channel_sums
from ..._problem.problem import Problem
from ..start import first_guess


class OnDemandRun(Run):
    """`highest` is the loss's largest curvature in x."""

    assess_every_step = defers_gap = True

    def __init__(self, problem: Problem, x0: Array | None, highest: float) -> None:
        assert problem.term.variation
        self._problem = problem
        self._A = problem.A
        self._form = problem.term.variation
        self._highest = highest
        self._z = first_guess(problem) if x0 is None else x0
        self._k, self._seen = 0, Assessment(math.inf)

    @property
    def products(self) -> int:  # type: ignore[override]
        return self._A.products

    @abstractmethod
    def _dual_field(self) -> list[Array]: ...

    @abstractmethod
    def _guesses(self, near: Near) -> Iterator[tuple[Array, Near]]:
        """Of the loss's dual, each in new memory."""

    def _residual(self, x: Array) -> Array:
        residual = self._A.forward(x)
        residual -= self._problem.loss.y
        return residual

    def _settle(self, z: Array, penalty: float) -> Assessment:
        """Make z the answer, and say what follows from its objective."""
        problem, weights = self._problem, self._problem.loss.weights
        if problem.loss.quadratic:
            residual = self._residual(z)
            loss = exact_inner(residual, residual if weights is None else weights * residual) / 2
        else:
            loss = problem.loss.value(double(self._A.forward(z)))
        self._z, eps = z, problem.data.eps
        shift = displacement(2 * math.sqrt(self._highest) * norm(z), eps)
        rounding = allowance(loss + penalty, eps, shift, math.sqrt(2 * loss))
        gap, is_zero = duality_gap(loss + penalty, [], rounding), problem.is_zero(loss, penalty, self.answer)
        return Assessment(loss + penalty, gap, is_zero=is_zero, penalty=penalty, rounding=rounding)

    def answer(self) -> Array:
        return self._z

    def assess(self) -> Assessment:
        return self._seen

    def certify(self, target: float) -> float:
        problem, seen = self._problem, self._seen
        near = Near(self._z, field=self._dual_field, steps=self._k)
        if not (problem.data.is_plain and self._keeps_channels_apart()):
            return problem.certify(problem.data.evaluate(self._z), seen, near, target)
        return problem.least_gap(seen, near, target, self._slacks)

    def _keeps_channels_apart(self) -> bool:
        shape = self._A.blur.kernel.shape if self._A.blur else self._z.shape
        return math.prod(shape[axis] for axis in self._form.axes) == math.prod(shape)

    def _slacks(self, first: Near) -> Iterator[Slacks]:
        """Those of the general certificate, in a third of its memory: the dual point is soon forgotten."""
        A, term, seen, axes = self._A, self._problem.term, self._seen, self._form.axes
        directions = term.directions
        for dual, near in self._guesses(first):
            if directions:
                held = directions.is_inside(self._z) & (near.share is None)
                held |= directions.rises & directions.falls
                if not held.all():
                    held = held | directions.refused(-(directions.basis.T @ A.adjoint(dual).reshape(-1)))
                if held.any():
                    level = (directions.basis @ held.astype(dual.dtype)).astype(dual.dtype, copy=False)
                    level = A.forward(level.reshape(self._z.shape))
                    within = axes if A.blur else tuple(range(level.ndim))
                    masses = channel_sums(level.conj() * level, within).real
                    level *= channel_sums(level.conj() * dual, within) / np.where(masses > 0, masses, np.inf)
                    dual -= level
                    del level
            # The slack of the loss is ½‖residual − scale·dual‖².
            change = self._residual(self._z)
            change -= dual
            apart = exact_inner(change, change)
            overlap = exact_inner(change, dual)
            kept = exact_inner(dual, dual)
            del change
            correlation = A.adjoint(dual)
            del dual
            correlation *= -1
            if directions:
                correlation = directions.admitted(correlation)
            pairing = exact_inner(correlation, self._z)
            for scale, conjugate in term.conjugates(correlation, near):
                slack = apart / 2 + (1 - scale) * (overlap + (1 - scale) * kept / 2)
                yield Slacks(slack, fenchel_slack(seen.penalty, conjugate, scale * pairing))
