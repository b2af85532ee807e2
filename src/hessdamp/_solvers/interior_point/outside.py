"""Candidates from an outside backend, PIQP or Clarabel. Neither its answer nor its verdict is believed.

The backend gets up to three attempts. Each is made only if the certificate has refused the one before:

1. The scaled programme, from the origin.
2. The same about the first answer, and scaled anew. The unknown is then the error of that answer, so this is
   a step of iterative refinement.
3. The programme in the user's own units, since a scaling can also do harm.

The backends take no smooth loss but a quadratic one. For any other, an attempt is a proximal Newton method.
It replaces the loss by its quadratic model at w, solves that programme for a move d, and sets w ← w + td.
The length t ≤ 1 is that over which the model holds. The attempt ends when the squared Newton decrement, which
is the curvature of the model along d, is well below the tolerance.

A verdict of "infeasible" or "unbounded" comes with a ray, which goes to the certificate to be checked.
"""

import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from ..._core import clock
from ..._core.arrays import Array, norm
from ..._linalg.fill import dense_fill
from ..._linalg.sparse import factor_cost
from ..._problem.lifted.bound import Duals
from ..._problem.lifted.direct import Direct
from ..._problem.lifted.programme import Programme, programme_of
from ..._problem.lifted.scaling import first_scaling
from ..splitting.candidate import Candidate, Task, from_interior
from . import backends
from .standard_form import StandardForm

USUAL_STEPS = 20  # A backend's iterations in a usual solve, for estimates of its cost. Chosen by trial.
_MAX_STEPS = 250  # PIQP's default.
_MAX_NEWTON_STEPS = 30  # A safeguard for a curved loss: five times as many as are usual.
# The longest that a backend may run in this process, where it does not hear Ctrl-C.
_MAX_UNINTERRUPTED = 1.2 * clock.SECOND
# Attempt 3 is made only if the unknowns' scales are on average within so many decades of one.
_MAX_UNSCALED_DECADES = 5  # Chosen by trial.

# Until a candidate has shown the size of the optimum, that is taken to be this fraction of the objective's
# unit. Chosen by trial.
_SMALL_OPTIMUM = 0.01
_TOL_IN_PLACE_OF_ZERO = 1e-9  # A backend needs a positive tolerance. This is PIQP's default for the gap.
# Safeguards: rounding keeps a backend from reaching smaller gaps than these.
_MIN_ABSOLUTE_GAP = 1e-16
_MIN_RELATIVE_GAP = 1e-14
_FEASIBILITY_TOLERANCES = (1e-9, 1e-9, 1e-9)  # For a search for a feasible point; as tight as attempt 1.

# Costs of one iteration, in microseconds, beside the factorisation.
_PIQP_CALL_COST = 20
_PIQP_ENTRY_COST = 0.02  # For each entry of K.
_PIQP_PIECE_COST = 0.06
_CLARABEL_CALL_COST = 40
_CLARABEL_ENTRY_COST = 0.08  # For each entry of K.
_CLARABEL_ROW_COST = 0.3  # For each row of K.
_CLARABEL_SOLVE_COST = 0.03  # For each entry of the factor, in the solves and their refinement.
# Where the fill is heavy Clarabel's factor has supernodes, which are this much quicker after a fixed cost.
_SUPERNODAL_SPEEDUP = 4
_SUPERNODAL_CALL_COST = 30_000
# Clarabel's residuals are relative to the size of its whole iterate, so it gets a smaller tolerance.
_CLARABEL_RESIDUAL_FACTOR = 0.01  # Chosen by trial.


class _Attempt(NamedTuple):
    """The settings of one attempt."""

    is_scaled: bool
    is_refinement: bool  # It starts from the answer of the attempt before.
    residual_tol: float  # The backend's tolerance for its residuals.
    gap_fraction: float  # The backend's tolerance for its gap, as a fraction of the user's.
    expected_steps: int  # It runs in this process if so many iterations fit in `_MAX_UNINTERRUPTED`.


# The settings were chosen by trial. Residuals as small as the first attempt's often need no projection, which
# would cost more than the backend's last few iterations.
_FIRST = _Attempt(
    is_scaled=True, is_refinement=False, residual_tol=1e-9, gap_fraction=1e-3, expected_steps=25
)
_REFINED = _Attempt(
    is_scaled=True, is_refinement=True, residual_tol=1e-10, gap_fraction=1e-4, expected_steps=100
)
_UNSCALED = _REFINED._replace(is_scaled=False, is_refinement=False)
# Without constraints or a linear term, every x is feasible and every dual point can be scaled to be so.
_FIRST_IF_UNCONSTRAINED = _FIRST._replace(residual_tol=1e-6, gap_fraction=0.1)


class Backend(NamedTuple):
    """An outside solver."""

    solve: Callable[[backends.Problem, backends.Tolerances, int], backends.Answer]
    step_cost: Callable[[Programme], float]  # The estimated cost of one iteration.
    residual_factor: float = 1.0  # It multiplies an attempt's tolerance for the residuals.


def _piqp_step_cost(programme: Programme) -> float:
    equations = programme.equations
    return (
        _PIQP_CALL_COST
        + _PIQP_ENTRY_COST * equations.entry_count
        + _PIQP_PIECE_COST * programme.pieces.places.size
        + factor_cost(equations.fill)
    )


def _clarabel_step_cost(programme: Programme) -> float:
    equations = programme.equations
    fill = equations.fill
    for _, cones in programme.cones:
        if cones.kind == "semidefinite":
            # The Hessian of such a cone's barrier is full, and it joins as many unknowns as it has rows.
            for length in cones.lengths:
                fill += dense_fill(2.0 * length)
    simplicial = factor_cost(fill)
    supernodal = _SUPERNODAL_CALL_COST + simplicial / _SUPERNODAL_SPEEDUP
    linear_algebra = min(simplicial, supernodal) + _CLARABEL_SOLVE_COST * fill.entries
    return (
        _CLARABEL_CALL_COST
        + _CLARABEL_ENTRY_COST * equations.entry_count
        + _CLARABEL_ROW_COST * equations.rows
        + linear_algebra
    )


PIQP = Backend(backends.piqp, _piqp_step_cost)
CLARABEL = Backend(backends.clarabel, _clarabel_step_cost, _CLARABEL_RESIDUAL_FACTOR)


def candidates(backend: Backend, task: Task) -> Iterator[Candidate]:
    """Yield a candidate for each attempt; with a curved loss, for each full Newton step."""
    attempts = _Attempts(backend, task)
    needs_accuracy = task.form.constraints.parts or task.form.forbids_scaling or attempts.programme.curved
    first = _FIRST if needs_accuracy else _FIRST_IF_UNCONSTRAINED
    for attempt in (first, _REFINED, _UNSCALED):
        if not attempt.is_scaled and not attempts.has_moderate_units:
            return
        may_go_on = yield from attempts.make(attempt)
        if not may_go_on:
            return


class _Attempts:
    """The attempts of one backend at one task.

    Attributes:
        has_moderate_units: Whether the scalings so far have found the user's units within reason.
    """

    def __init__(self, backend: Backend, task: Task) -> None:
        self._backend = backend
        self._task = task
        self.programme = task.form.derived(programme_of)
        self._w = self.programme.start(task.w)  # The latest answer, and the origin of the next solve.
        self.has_moderate_units = True

    def make(self, attempt: _Attempt) -> Generator[Candidate, None, bool]:
        """Yield the candidates of one attempt, and return whether a further attempt is worth making."""
        programme = self.programme
        task = self._task
        if not (attempt.is_refinement or programme.curved):
            self._w = 0 * self._w
        for _ in range(_MAX_NEWTON_STEPS):
            z = programme.equations.forward(self._w) if programme.curved else np.zeros(0)
            programme.model_at(z)
            standard = self._standard_form(attempt)
            tolerances = self._tolerances(attempt, standard)
            answer = _solve_in_time(
                self._backend, programme, standard.problem, tolerances, attempt.expected_steps
            )
            if answer is None:
                return False
            verdict, x, y = answer
            if not math.isfinite(norm(x) + norm(y)):
                return True
            if verdict == "unbounded":
                yield from self._with_feasible_point(standard, ray=x)
                return True
            if verdict == "infeasible":
                point = 0 * x if self._backend is CLARABEL else x  # Clarabel's x then means nothing.
                yield _candidate(task, standard, point, y, is_ray=True)
                # PIQP's rays are rough. Clarabel, which comes next, is far likelier to give a proof.
                return self._backend is not PIQP
            if not programme.curved:
                yield _candidate(task, standard, x, y)
                self._w = self._w + standard.move(x)
                return True
            decrement = yield from self._newton_step(standard, z, x, y)
            # The scale is infinite until a first candidate has been evaluated.
            if decrement <= attempt.gap_fraction * task.tol * task.scale < math.inf:
                break
        return True

    def _standard_form(self, attempt: _Attempt) -> StandardForm:
        """Return the programme about the latest answer, and note how far its scaling is from one."""
        standard = StandardForm(self.programme, self._w, attempt.is_scaled)
        if not attempt.is_refinement:  # The units of a refinement are those of an error.
            decades = abs(np.log10(standard.units.columns).mean())
            self.has_moderate_units &= decades < _MAX_UNSCALED_DECADES
        return standard

    def _tolerances(self, attempt: _Attempt, standard: StandardForm) -> backends.Tolerances:
        """Return the backend's tolerances, in the units of the standard form."""
        relative_gap = attempt.gap_fraction * (self._task.tol or _TOL_IN_PLACE_OF_ZERO)
        optimum_size = min(self._task.scale / standard.units.objective, _SMALL_OPTIMUM)
        return (
            attempt.residual_tol * self._backend.residual_factor,
            max(relative_gap * optimum_size, _MIN_ABSOLUTE_GAP),
            max(relative_gap, _MIN_RELATIVE_GAP),
        )

    def _newton_step(
        self, standard: StandardForm, z: Array, x: Array, y: Array
    ) -> Generator[Candidate, None, float]:
        """Move from w, where Kw = z, towards the minimiser x of the model. Return the squared decrement.

        Only a full step gives a candidate, since the duals y belong to its end.
        """
        dw = standard.move(x)
        dz = self.programme.equations.forward(dw)
        length = self.programme.trusted_length(z, dz)
        decrement = self.programme.model_change(dz)
        if length == 1:
            yield _candidate(self._task, standard, x, y)._replace(error=decrement)
        self._w = self._w + length * dw
        return decrement

    def _with_feasible_point(self, standard: StandardForm, ray: Array) -> Iterator[Candidate]:
        """Yield a ray of descent with a feasible point, without which the ray proves nothing.

        The point comes from a solve without the linear term. That solve may find the problem infeasible.
        """
        problem = standard.problem.copy()
        problem["q"] = 0 * problem["q"]
        answer = _solve_in_time(self._backend, self.programme, problem, _FEASIBILITY_TOLERANCES, USUAL_STEPS)
        if answer is None:
            return
        verdict, x, y = answer
        if math.isfinite(norm(x) + norm(y)):
            guess = _candidate(self._task, standard, x, y, is_ray=verdict == "infeasible")
            assert guess.interior is not None
            yield guess._replace(w=guess.interior, descent=standard.move(ray)[: self._task.form.size])


def _solve_in_time(
    backend: Backend,
    programme: Programme,
    problem: backends.Problem,
    tolerances: backends.Tolerances,
    expected_steps: int,
) -> backends.Answer | None:
    """Return the backend's answer, or None if there is no time for it.

    A short solve runs in this process, with a limit on its iterations in place of one on its time. A long
    one runs in a child process.
    """
    step_cost = backend.step_cost(programme)
    seconds = clock.seconds_left()
    if not clock.allows(USUAL_STEPS * step_cost):
        return None
    uninterrupted_steps = _MAX_UNINTERRUPTED / step_cost
    if uninterrupted_steps >= expected_steps:
        steps_in_time = max(seconds * clock.SECOND / step_cost, USUAL_STEPS)
        return backend.solve(problem, tolerances, int(min(uninterrupted_steps, _MAX_STEPS, steps_in_time)))
    timeout = None if seconds == math.inf else seconds
    return backends.in_child(backend.solve, (problem, tolerances, _MAX_STEPS), timeout)


def _candidate(task: Task, standard: StandardForm, x: Array, y: Array, is_ray: bool = False) -> Candidate:
    """Return the backend's x and multipliers y in terms of the sum."""
    form = task.form
    programme = form.derived(programme_of)
    default_weights = form.derived(first_scaling).weights
    w = (standard.origin + standard.move(x))[: form.size]
    row_duals, row_weights = standard.duals(x, y, is_ray)
    weights = programme.weights(row_weights, default_weights)
    duals = Duals(programme.duals(row_duals, w), weights, form.derived(Direct))
    if is_ray:
        return Candidate(w, duals, 0.0, interior=w, is_ray=True)
    # A prox of each primal block then makes zeros and bounds exact. Its weights should suit the units in
    # which the backend has balanced the primal and the dual errors.
    prox_weights = list(default_weights)
    for block in form.primal_blocks:
        if form.parts[block].piecewise:
            unit_weights = programme.equations.split_blocks(standard.unit_weights())[block]
            prox_weights[block] = np.where(unit_weights > 0, unit_weights, default_weights[block])
    return from_interior(form, w, duals, prox_weights, 0.0)
