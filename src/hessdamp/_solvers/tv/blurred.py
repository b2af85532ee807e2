"""What the two runs for a blur share: they keep no products of their answer, and certify it on demand."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array, epsilon, exact_inner, norm
from ..._core.gap import Slacks, duality_gap, fenchel_slack
from ..._core.rounding import allowance, displacement
from ..._core.run import Assessment, Run
from ..._penalties.term import Near
from ..._penalties.variation.differences import channel_sums
from ..._problem.problem import Problem
from ..start import first_guess


class BlurredRun(Run):
    assess_every_step = defers_gap = True
    _unclipped: Array | None = None  # A point whose residual is a better dual guess than the answer's.

    def __init__(self, problem: Problem, x0: Array | None) -> None:
        assert problem.A.blur and problem.term.variation
        self._problem, self._A, self._blur, self._form = (
            problem,
            problem.A,
            problem.A.blur,
            problem.term.variation,
        )
        self._z = first_guess(problem) if x0 is None else x0
        self._k, self._seen = 0, Assessment(math.inf)

    @abstractmethod
    def _dual_field(self) -> list[Array]: ...

    def _settle(self, z: Array, penalty: float) -> Assessment:
        """Make z the answer, and say what follows from its objective."""
        problem, residual = self._problem, self._A.forward(z)
        residual -= self._A.y
        loss, self._z = exact_inner(residual, residual) / 2, z
        self._loss = loss
        shift = displacement(2 * self._blur.norm * norm(z), epsilon(z))
        rounding = allowance(loss + penalty, epsilon(z), shift, math.sqrt(2 * loss))
        gap, is_zero = duality_gap(loss + penalty, [], rounding), problem.is_zero(loss, penalty, self.answer)
        return Assessment(loss + penalty, gap, is_zero=is_zero, penalty=penalty, rounding=rounding)

    def answer(self) -> Array:
        return self._z

    def assess(self) -> Assessment:
        return self._seen

    def certify(self, target: float) -> float:
        problem, seen, form = self._problem, self._seen, self._form
        near = Near(self._z, field=self._dual_field, steps=self._k)
        if form.rest.entrywise is None or not self._keeps_channels_apart():
            return problem.certify(problem.data.evaluate(self._z), seen, near, target)
        return problem.least_gap(seen, near, target, self._slacks)

    def _keeps_channels_apart(self) -> bool:
        return math.prod(self._blur.kernel.shape[axis] for axis in self._form.axes) == self._blur.kernel.size

    def _slacks(self, near: Near) -> Iterator[Slacks]:
        """Those of the general certificate, in a third of its memory: the dual point is soon forgotten."""
        A, term, seen, axes = self._A, self._problem.term, self._seen, self._form.axes
        dual = A.forward(self._z if self._unclipped is None else self._unclipped)
        dual -= A.y
        directions, square = term.directions, 2 * self._loss
        if directions:
            held = directions.is_inside(self._z)
            if not held.all():
                held = held | directions.refused(-(directions.basis.T @ A.adjoint(dual).reshape(-1)))
            level = A.forward(
                (directions.basis @ held.astype(dual.dtype))
                .astype(dual.dtype, copy=False)
                .reshape(dual.shape)
            )
            masses = channel_sums(level * level, axes)
            level *= channel_sums(level * dual, axes) / np.where(masses > 0, masses, np.inf)
            dual -= level
            del level
        # What was taken from the residual is orthogonal to what is kept.
        kept, correlation = exact_inner(dual, dual), A.adjoint(dual)
        overlap = kept if self._unclipped is None else exact_inner(dual, A.forward(self._z) - A.y)
        del dual
        correlation *= -1
        if directions:
            correlation = directions.admitted(correlation)
        pairing = exact_inner(correlation, self._z)
        for scale, conjugate in term.conjugates(correlation, near):
            slack = (square - 2 * scale * overlap + scale**2 * kept) / 2
            yield Slacks(slack, fenchel_slack(seen.penalty, conjugate, scale * pairing))
