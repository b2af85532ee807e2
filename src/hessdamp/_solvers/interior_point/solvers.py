"""The interior-point methods as rows of the chooser's table: where each applies, and what a whole run costs.

The chooser tries them from the cheapest on, and an estimate decides only that order and the moment of the
hand-over. An estimate itself takes time, since it writes K out and counts the fill. So there are three, of
rising accuracy and price: `head_start`, `least_cost`, and the cost of each row.
"""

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

# Limits on memory, in entries.
_MAX_OPERATOR_ENTRIES = 2**24  # For an operator that is written out as a dense matrix, which takes 128 MB.
_MAX_CONIC_ENTRIES = 5e7  # For the rows and the fill that the cones add, at some 20 bytes each.

# Costs, in microseconds.
_SETUP_COST = 3000  # For writing the standard form of a small problem, and certifying the answer.
_SETUP_ENTRY_COST = 0.3  # The same for each entry of K.
_FILL_COUNT_COST = 1.0  # For counting the fill, for each entry of a sparse matrix. Measured on word counts.
_LEAST_ENTRY_COST = 0.5  # The least that a whole run costs for each entry of a sparse matrix.
_MEHROTRA_CALL_COST = 150  # For one iteration, beside its factorisation,
_MEHROTRA_PIECE_COST = 0.04  # for each piece in that iteration,
_MEHROTRA_ENTRY_COST = 0.003  # and for each entry of K.

_USUAL_NEWTON_STEPS = 6  # A backend's solves for a curved loss. Chosen by trial.
# With this, the estimates add at most about a tenth to a run that does not need them.
_HEAD_START_FACTOR = 10

# Factors on the cost of Mehrotra's method where PIQP is the more robust. All three were chosen by trial.
_HANDICAP_SPARSE = 2.0  # K is sparse and not banded, and has more than `_FEW_COLUMNS`.
_HANDICAP_STRICTLY_CONVEX = 1.5  # There is no loss, but the objective is strictly convex.
_HANDICAP_WITHOUT_LOSS = 4.0  # It is a general linear or quadratic programme.
_FEW_COLUMNS = 64  # The normal equations of so few are dense, however K is stored.


def head_start(problem: Problem) -> float:
    """Return the work that an iterative method on a matrix may do before these methods are estimated."""
    A = problem.A
    if A.is_dense:
        return _HEAD_START_FACTOR * _SETUP_COST + _dense_cost(problem)
    return _HEAD_START_FACTOR * _SETUP_COST + _HEAD_START_FACTOR * _FILL_COUNT_COST * A.matrix.nnz


def least_cost(problem: Problem) -> float:
    """Return about what the quickest of these methods costs, from sizes alone; infinity if none can run."""
    if not problem.is_builtin or problem.loss.couples or _is_too_large_to_write(problem):
        return math.inf
    form = problem.derived(LiftedProblem)
    conic_parts = (part for part in form.parts if not part.is_curved and not part.piecewise)
    conic_entries = sum(part.conic_size for part in conic_parts)
    if conic_entries > _MAX_CONIC_ENTRIES:
        return math.inf
    dense_cost = _dense_cost(problem) if problem.A.is_dense and not problem.needs_splitting else 0.0
    conic_cost = conic_entries  # At a microsecond each.
    return writing_cost(form) + dense_cost + _LEAST_ENTRY_COST * sparse_entries(form) + conic_cost


def _is_too_large_to_write(problem: Problem) -> bool:
    """Return whether A is an operator with too many entries. For a sum, `writing_cost` decides that."""
    A = problem.A
    if A.matrix is not None or A.is_identity or problem.needs_splitting:
        return False
    rows = math.prod(A.zero_prediction.shape)
    real_unknowns = math.prod(A.zero.shape) * (2 if is_complex(A.zero) else 1)
    return rows * real_unknowns > _MAX_OPERATOR_ENTRIES


def _dense_cost(problem: Problem) -> float:
    """Return the cost of the Gram matrices and the factors in Mehrotra's method, for a dense A."""
    rows, columns = problem.A.matrix.shape
    short, long = sorted((rows, columns))
    # The weights of a squared loss never change, so a tall A keeps its first Gram matrix.
    gram_count = 1 if problem.loss.quadratic and rows >= columns else mehrotra.USUAL_STEPS
    return gram_count * gram_cost(long, short) + mehrotra.USUAL_STEPS * cholesky_cost(short)


def _programme(problem: Problem) -> Programme:
    return problem.derived(LiftedProblem).derived(programme_of)


def _suits_clarabel(problem: Problem) -> bool:
    return has_programme(problem.derived(LiftedProblem))


def _suits_mehrotra(problem: Problem) -> bool:
    return _suits_clarabel(problem) and not _programme(problem).cones


def _suits_piqp(problem: Problem) -> bool:
    """Return whether there are no cones, and no counts, which the standard form turns into cones."""
    return _suits_mehrotra(problem) and not np.any(_programme(problem).pieces.mass)


def _mehrotra_cost(problem: Problem) -> float:
    """Return the cost of Mehrotra's method, with its handicap."""
    programme = _programme(problem)
    equations = programme.equations
    factorisation = equations.factorisation
    if factorisation is None:
        return math.inf
    if programme.is_quadratic:  # One linear system solves it.
        return factorisation.cost
    step_cost = (
        _MEHROTRA_CALL_COST
        + _MEHROTRA_PIECE_COST * programme.pieces.places.size
        + _MEHROTRA_ENTRY_COST * equations.entry_count
        + factorisation.repeat_cost
    )
    cost = factorisation.cost + mehrotra.USUAL_STEPS * step_cost
    if problem.loss.is_absent:
        form = problem.derived(LiftedProblem)
        is_strictly_convex = sum(part.size for part in form.parts if part.curvature) >= form.size
        handicap = _HANDICAP_STRICTLY_CONVEX if is_strictly_convex else _HANDICAP_WITHOUT_LOSS
        return handicap * (cost + _SETUP_COST)
    if isinstance(factorisation, Banded) or equations.has_dense or equations.size <= _FEW_COLUMNS:
        return cost
    return _HANDICAP_SPARSE * cost


def _backend_cost(backend: outside.Backend, problem: Problem) -> float:
    """Return the cost of a backend's first attempt."""
    programme = _programme(problem)
    setup = _SETUP_COST + _SETUP_ENTRY_COST * programme.equations.entry_count
    one_solve = setup + outside.USUAL_STEPS * backend.step_cost(programme)
    return _USUAL_NEWTON_STEPS * one_solve if programme.curved else one_solve


SOLVERS = (
    Solver("interior point", _suits_mehrotra, partial(SumRun, mehrotra.candidates), cost=_mehrotra_cost),
    Solver(
        "piqp",
        _suits_piqp,
        partial(SumRun, partial(outside.candidates, outside.PIQP)),
        cost=partial(_backend_cost, outside.PIQP),
    ),
    Solver(
        "clarabel",
        _suits_clarabel,
        partial(SumRun, partial(outside.candidates, outside.CLARABEL)),
        cost=partial(_backend_cost, outside.CLARABEL),
    ),
)
