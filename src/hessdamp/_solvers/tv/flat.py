"""Weights so high that the answer is constant, which sweeps would take long to find."""

import numpy as np

from ..._core.arrays import Array
from ..._core.run import Run
from ..._penalties.term import Near, Variation
from ..._penalties.variation.differences import gradient, potential, steepest
from ..._problem.problem import Motion, Problem
from ..exact import finished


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


def flat_run(problem: Problem, tol: float) -> Run | None:
    """Certifies a constant x, behind a blur that keeps constants constant, and within bounds that do too."""
    A, form = problem.A, problem.term.variation
    assert A.blur and form
    if (mean := mean_if_flat(A.adjoint(problem.data.y), form, form.lam)) is None:
        return None
    x = form.rest.clip(
        np.array(
            np.broadcast_to(mean / A.blur.kernel.sum() ** 2, A.zero_image.shape),
            A.zero_image.dtype,
            order="C",
        )
    )
    at = problem.data.evaluate(x)
    seen = problem.assess(x, at, Motion(lambda: A.zero, A.blur.norm**2, A.blur.norm**2, at_rounding=True))

    def field() -> list[Array]:
        return gradient(potential(at.gradient / form.lam, form.factors), form.factors)

    gap = problem.certify(at, seen, Near(x, field=field), tol * (seen.objective or 0.0))
    return finished(x, seen._replace(gap=gap))
