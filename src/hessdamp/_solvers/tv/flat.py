"""Weights so high that the answer is constant, which sweeps would take long to find."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._penalties.term import Near, Variation
from ..._penalties.variation.differences import gradient, potential, steepest
from ..._problem.problem import Problem
from .on_demand import OnDemandRun


def mean_if_flat(v: Array, form: Variation, weight: float) -> Array | None:
    """Each channel's mean, if a field within the weight has the rest of v as its divergence."""
    # The sum over one side of a cut must flow through the cut: a cheap test that nearly always fails.
    first, others = form.axes[0], form.axes[1:]
    profile = v.mean(axis=others, keepdims=True, dtype=np.result_type(v, np.float64))
    mean = profile.mean(axis=first, keepdims=True)
    if np.abs(np.cumsum(profile - mean, axis=first)).max() > weight * form.factors[first]:
        return None
    if float(np.abs(v - mean.astype(v.dtype)).max()) > 2 * len(form.axes) * weight:
        return None
    return (
        None if steepest(potential(v - mean, form.factors), form.factors, form.isotropic) > weight else mean
    )


class FlatRun(OnDemandRun):
    """Only certifies a constant x behind a blur."""

    patience = 0

    def step(self) -> None:
        self._seen = self._settle(self._z, 0.0)._replace(first_order=0.0, at_rounding=True)

    def _dual_field(self) -> list[Array]:
        w = potential(self._A.adjoint(self._residual(self._z)) / self._form.lam, self._form.factors)
        return gradient(w, self._form.factors)

    def _guesses(self, near: Near) -> Iterator[tuple[Array, Near]]:
        yield self._residual(self._z), near


def flat_run(problem: Problem) -> FlatRun | None:
    """For a blur that keeps constants constant, and bounds that do too."""
    A, form = problem.A, problem.term.variation
    assert A.blur and form
    if (mean := mean_if_flat(A.adjoint(A.y), form, form.lam)) is None:
        return None
    x = np.array(np.broadcast_to(mean / A.blur.kernel.sum() ** 2, A.y.shape), A.y.dtype, order="C")
    return FlatRun(problem, form.rest.clip(x), A.blur.norm**2)
