"""The interior-point methods as rows of the table. All costs are for a whole run."""

import math
from functools import partial

import numpy as np

from ..._core.arrays import is_complex
from ..._linalg.banded import Banded
from ..._linalg.cholesky import cholesky_cost, gram_cost
from ..._problem.lifted.direct import sparse_entries, writing_cost
from ..._problem.lifted.form import LiftedProblem
from ..._problem.lifted.programme import Programme, has_programme, programme_of
from ..._problem.problem import Problem
from ..base import Solver
from ..splitting.run import SumRun
from . import mehrotra, outside

_MODELS = 6  # Of a curved loss, in a usual run.
_MOST_CONIC = 5e7  # Entries that the cones add.
_COUNTING = 1.0  # The fill, for each entry of a sparse matrix; measured on the word counts of the benchmarks.
_OVERHEAD = 3000  # Of writing the standard form, and certifying the answer.


def _dense_cost(problem: Problem) -> float:
    """Of Mehrotra's Gram matrices and factors, for a dense A. Tall least squares keeps its Gram matrix."""
    rows, columns = problem.A.matrix.shape
    short, long = sorted((rows, columns))
    grams = 1 if problem.loss.quadratic and rows >= columns else mehrotra.USUAL_STEPS
    return grams * gram_cost(long, short) + mehrotra.USUAL_STEPS * cholesky_cost(short)


def lead(problem: Problem) -> float:
    """For a method on a matrix that seldom needs them: work beside which estimating them is a tenth."""
    A = problem.A
    return 10 * _OVERHEAD + (_dense_cost(problem) if A.is_dense else 10 * _COUNTING * A.matrix.nnz)


def least_cost(problem: Problem) -> float:
    """About what the quickest of them costs, from sizes alone. Estimating each in turn costs less."""
    A = problem.A
    if not problem.is_own or problem.loss.couples:
        return math.inf
    rows, count = math.prod(A.zero_image.shape), math.prod(A.zero.shape) * (2 if is_complex(A.zero) else 1)
    if A.matrix is None and not (problem.needs_splitting or A.is_identity) and rows * count > 2**24:
        return math.inf  # It could not be written out.
    dense = _dense_cost(problem) if A.is_dense and not problem.needs_splitting else 0.0
    form = problem.derived(LiftedProblem)
    conic = sum(part.conic_size for part in form.parts if not part.is_curved and not part.piecewise)
    if conic > _MOST_CONIC:
        return math.inf
    return writing_cost(form) + dense + 0.5 * sparse_entries(form) + conic


def _programme(problem: Problem) -> Programme | None:
    form = problem.derived(LiftedProblem)
    return form.derived(programme_of) if has_programme(form) else None


def _suits_mehrotra(problem: Problem) -> bool:
    return (programme := _programme(problem)) is not None and not programme.cones


def _mehrotra_cost(problem: Problem) -> float:
    """Where PIQP is the sturdier it is handicapped: with sparse rows, and on a programme with no loss."""
    programme = problem.derived(LiftedProblem).derived(programme_of)
    if (factor := programme.equations.factorisation) is None:
        return math.inf
    step = (
        150
        + 0.04 * programme.pieces.places.size
        + 0.003 * programme.equations.entry_count
        + factor.repeat_cost
    )
    if programme.is_quadratic:
        return factor.cost
    cost = factor.cost + mehrotra.USUAL_STEPS * step
    form = problem.derived(LiftedProblem)
    if problem.loss.is_absent:
        is_strictly_convex = sum(part.size for part in form.parts if part.curvature) >= form.size
        return (1.5 if is_strictly_convex else 4) * (cost + _OVERHEAD)
    return cost * (1 if isinstance(factor, Banded) or programme.equations.has_dense else 2)


def _suits_piqp(problem: Problem) -> bool:
    programme = _programme(problem)
    return programme is not None and not (programme.cones or np.any(programme.pieces.mass))


def _outside_cost(engine: outside.Engine, problem: Problem) -> float:
    programme = problem.derived(LiftedProblem).derived(programme_of)
    once = (
        _OVERHEAD + 0.3 * programme.equations.entry_count + outside.USUAL_STEPS * engine.step_cost(programme)
    )
    return once * (_MODELS if programme.curved else 1)


SOLVERS = (
    Solver("interior point", _suits_mehrotra, partial(SumRun, mehrotra.guesses), cost=_mehrotra_cost),
    Solver(
        "piqp",
        _suits_piqp,
        partial(SumRun, partial(outside.guesses, outside.PIQP)),
        cost=partial(_outside_cost, outside.PIQP),
    ),
    Solver(
        "clarabel",
        lambda problem: _programme(problem) is not None,
        partial(SumRun, partial(outside.guesses, outside.CLARABEL)),
        cost=partial(_outside_cost, outside.CLARABEL),
    ),
)
