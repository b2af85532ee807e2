"""½‖x − y‖² + TV(x) + rest(x) in several dimensions. One step is a block of primal-dual iterations."""

import math

import numpy as np

from ..._core.arrays import Array, double, epsilon, inner, norm, size
from ..._core.run import Assessment, Run
from ..._penalties.variation.denoiser import Denoiser, Measure
from ..._penalties.variation.differences import potential, steepest
from ..._penalties.variation.iterative import IterativeTV
from ..._problem.judge import Stall

_WORK_PER_STEP = 3e8  # Entries times iterations, so that time limits and Ctrl-C are answered soon.


class DenoiseRun(Run):
    assess_every_step = True
    default_max_iter = 2000

    def __init__(
        self, y: Array, term: IterativeTV, ridge: float, tol: float, loaded: Denoiser | None = None
    ) -> None:
        """A `loaded` denoiser, such as an inpainter, takes the place of the term's own."""
        self._term, self._tol = term, tol
        # ½‖x − y‖² + ridge/2 ‖x‖² is (1 + ridge)/2 ‖x − y/(1 + ridge)‖² and a constant.
        self._factor, self._squares = 1 + ridge, inner(y, y)
        self._constant = ridge / self._factor * norm(double(y)) ** 2 / 2 if ridge else 0.0
        self._v = y / self._factor if ridge else y
        self._found = None if loaded else self._flat_answer()
        self._settled = self._found is not None
        self._stall, self._exhausted = Stall(patience=300), self._settled
        if loaded:
            self._denoiser = loaded
        elif not self._settled:
            self._denoiser = term.denoiser(y)
            self._denoiser.load(self._v, 1 / self._factor, tau=1.0)

    def _flat_answer(self) -> Measure | None:
        """The mean, if a field within the weight has the rest of the data as its divergence."""
        term, v, weight = self._term, self._v, self._term.lam / self._factor
        if not term.alone or not isinstance(v, np.ndarray):
            return None
        # The sum over one side of a cut must flow through the cut: a cheap test that nearly always fails.
        first, others = term.axes[0], term.axes[1:]
        profile = v.mean(axis=others, keepdims=True, dtype=np.result_type(v, np.float64))
        mean = profile.mean(axis=first, keepdims=True)
        if np.abs(np.cumsum(profile - mean, axis=first)).max() > weight:
            return None
        if float(np.abs(v - mean.astype(v.dtype)).max()) > 2 * len(term.axes) * weight:
            return None
        if steepest(potential(v - mean, term.axes), term.axes, term.isotropic) > weight:
            return None
        x = np.array(np.broadcast_to(mean, v.shape), v.dtype, order="C")
        objective = norm(double(x) - v) ** 2 / 2
        return Measure(x, objective, norm(x - mean) ** 2 / 2 + 1e-15 * objective, 0.0)

    def step(self) -> None:
        if self._settled:
            return
        denoiser, found = self._denoiser, self._found
        most = int(min(max(_WORK_PER_STEP / size(self._v), 24), 2000))
        if found is None:
            denoiser.advance(16)
        else:
            target = self._tol * (found.objective + self._constant / self._factor)
            denoiser.advance(denoiser.iterations_to(found.gap, target, most))
        self._found = found = None  # Frees the last answer, unless the driver keeps it.
        self._found = found = denoiser.measure()
        near_rounding = found.gap <= 8 * found.rounding
        stalled = self._stall(denoiser.count, found.gap, near_rounding)
        needs_more = found.gap > self._tol * found.objective
        if needs_more and (stalled or found.gap <= found.rounding or denoiser.is_too_narrow()):
            if denoiser.widen():
                self._stall = Stall(patience=300)
            else:
                self._exhausted = stalled

    def answer(self) -> Array:
        assert self._found is not None
        return self._found.x

    def assess(self) -> Assessment:
        assert self._found is not None
        objective = self._factor * self._found.objective + self._constant
        negligible = objective <= epsilon(self._v) ** 1.5 * self._squares / 2 < math.inf
        return Assessment(objective, self._factor * self._found.gap, 0.0, negligible, self._exhausted)
