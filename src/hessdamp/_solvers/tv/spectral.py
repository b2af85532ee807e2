"""Deblur images and volumes whose blur a fast transform makes diagonal, by Douglas–Rachford splitting.

    x = (A*A + ρ)⁻¹(A*y + ρ(2z − s)),    s += α(x − z),    z ≈ prox of TV/ρ at s

The first is exact at all frequencies, and the last is a few compiled sweeps, which go on from the dual field
and the z that they had. A low ρ settles what the blur weakens, and a high one the flat regions, so ρ rises in
cycles. Each cycle takes more and shorter sweeps than the last. These rules are measured, not proved.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array, inner, norm
from ..._core.run import Run
from ..._core.vectors import real_view
from ..._native import spectra
from ..._penalties.term import Near
from ..._penalties.variation.iterative import MOST_INNER_STEPS
from ..._penalties.variation.tied import TiedDenoiser
from ..._problem.diagonal_blur import DiagonalBlur
from ..._problem.problem import Problem
from ..base import Request, Solver
from .blur_search import BlurSearch
from .flat import flat_run
from .on_demand import OnDemandRun

_RELAXATION = 1.8
_CYCLE, _BLOCK = 24, 4  # Iterations.
_SWEEPS, _DEEPENING = 21, 1.5  # At a depth of 1, and the growth of the depth from cycle to cycle.
_HIGHEST_RHO = 2.0  # Beyond it, even what the blur keeps would settle slowly.
_GAP_PER_ERROR = 12.0  # The usual ratio of the gap to this run's own estimate.
_FINEST_IN_SINGLE = 1e-4  # A tighter `tol` goes on in float64 after the first cycle.


class _Stage(NamedTuple):
    """One iteration: the factors on ρ and on the number of sweeps, and how far through its cycle it is."""

    level: float
    depth: float
    phase: float


def _blocks() -> Iterator[tuple[list[_Stage], bool]]:
    """The steps, and whether each is late in its cycle. Earlier, z is worse than at the end of the last.

    The first cycle starts far lower and shallower than the others, and its first half is one step.
    """
    depths, phases = np.arange(4, _CYCLE + 4) / 16, np.linspace(0, 1, _CYCLE)
    for part in np.split(np.c_[depths**1.1, depths, phases], range(_CYCLE // 2, _CYCLE, _BLOCK)):
        yield list(map(_Stage._make, part.tolist())), True
    while True:
        depths = 0.3 ** (1 - phases) * min(depths[-1] * _DEEPENING, MOST_INNER_STEPS / _SWEEPS)
        for part in np.split(np.c_[0.1 * 20**phases, depths, phases], _CYCLE // _BLOCK):
            yield list(map(_Stage._make, part.tolist())), bool(part[0, 2] > 0.5)


def _applies(problem: Problem) -> bool:
    """Real images and volumes within constant bounds, and periodic borders or a symmetric blur."""
    blur, form = problem.A.blur, problem.term.variation
    if not (blur and blur.is_diagonal and form and list(form.factors.values()) in ([1, 1], [1, 1, 1])):
        return False
    if not ((each := form.rest.entrywise) and each.uniform and not each.strength):
        return False
    taps = math.prod(blur.kernel.shape[axis] for axis in form.axes)
    keeps_the_mean = taps == blur.kernel.size and abs(blur.kernel.sum()) > 1e-3 * blur.norm
    return keeps_the_mean and problem.data.is_plain and problem.A.zero_image.dtype.kind == "f"


class SpectralRun(OnDemandRun):
    """It works in float32 until rounding shows. ρ is in units of the blur's squared norm."""

    default_max_iter, patience = 600, 12

    def __init__(self, problem: Problem, request: Request) -> None:
        assert problem.A.blur
        blur, self._tol = problem.A.blur, request.tol
        self._total = float(blur.kernel.sum())
        mean = float(problem.data.y.mean(dtype=np.float64))
        usual = problem.data.y - mean
        usual *= math.copysign(1 / blur.norm, self._total)
        usual += mean / self._total
        super().__init__(problem, usual if request.x0 is None else request.x0, blur.norm**2)
        self._denoiser = TiedDenoiser(usual, self._z, self._form, 1 / self._highest)
        del usual
        self._blocks = _blocks()
        self._tune(0.0, 0.0)
        self._rho = self._usual_rho

    def _tune(self, jump: float, pull: float) -> None:
        """From the curvature at which the penalty and the loss balance, which is lam over the mean jump.

        A low weight lets that jump grow beyond y's. Where bounds hold widely, the usual size of a
        subgradient, `pull`, is far above lam, and the cycles reach up to the ρ that suits it. The constants
        were fitted to a dozen photographs, blurs and weights.
        """
        assert self._A.blur
        lam, roughness = self._form.lam, self._highest * max(jump, self._denoiser.usual_jump)
        self._balance = min(max(lam / roughness if roughness else math.inf, 1e-12), 1e3)
        power = inner(self._A.blur.kernel, self._A.blur.kernel) / self._highest
        self._usual_rho = min(2.25 * (self._balance * power) ** 0.63, _HIGHEST_RHO)
        self._reach = min(max(pull / (2 * lam), 1.0) ** 0.63, _HIGHEST_RHO / self._usual_rho)
        self._usual_tau = 0.063 * self._balance**-0.13

    @cached_property
    def _system(self) -> tuple[DiagonalBlur, Array, Array]:
        """With A*y and A*A by frequency, for the working arrays. A*y has a real row for each channel."""
        blur, axes = self._A.blur, self._form.axes
        assert blur
        y = self._denoiser.to_working(self._problem.data.y / self._total)
        last = tuple(range(y.ndim - len(axes), y.ndim))
        diagonal = DiagonalBlur(
            blur._replace(kernel=np.moveaxis(blur.kernel, axes, last)), y.shape, last, y.dtype
        )
        response, target = diagonal.adjoint_response(), diagonal.transform(y)
        target *= response * (self._total / blur.norm)
        rows = real_view(np.ascontiguousarray(target)).reshape(target.size // response.size, -1)
        return diagonal, rows, np.abs(response).reshape(-1) ** 2

    def _fitted(self, rho: float) -> Array:
        """x, in working units."""
        (blur, target, power), z, s = self._system, self._denoiser.x, self._denoiser.v
        spectrum = np.empty_like(z)
        # s − z stands for a subgradient over ρ, so it shrinks as ρ grows.
        spectra.reflect(spectrum.reshape(-1), z.reshape(-1), s.reshape(-1), self._rho / rho)
        spectrum, self._rho = np.ascontiguousarray(blur.transform(spectrum)), rho
        spectra.solve(real_view(spectrum).reshape(target.shape), target, power, rho)
        return blur.restored(spectrum)

    @property
    def products(self) -> int:  # type: ignore[override]
        return 2 * self._k + self._A.products

    def step(self) -> None:
        (stages, is_late), denoiser = next(self._blocks), self._denoiser
        if self._k >= _CYCLE * (1 if self._tol < _FINEST_IN_SINGLE else 4):
            self.sharpen()
        z, s = denoiser.x.reshape(-1), denoiser.v.reshape(-1)
        for level, depth, phase in stages:
            rho = self._usual_rho * level * self._reach**phase
            apart = spectra.advance(s, self._fitted(rho).ravel(), z, _RELAXATION)
            weight, self._k = rho * self._highest, self._k + 1
            # If τ fell faster than 1/depth for ever, z would lag too far behind s.
            denoiser.sweep(
                1 / weight, self._usual_tau * max(depth**-1.4, 0.5 / depth), round(_SWEEPS * depth)
            )
            self.work += 100 + 0.001 * z.size * (20 + _SWEEPS * depth)
        found = denoiser.measure()
        error = found.gap + 4 * apart * denoiser.scale**2
        pull = weight * denoiser.scale * norm(s - z) / math.sqrt(z.size)
        self._tune(weight * found.penalty / (self._form.lam * z.size), pull)
        at_rounding = error <= 2 * found.rounding and not self.sharpen()
        self._seen = self._settle(found.x, weight * found.penalty)._replace(
            first_order=_GAP_PER_ERROR * weight * error if is_late else math.inf,
            at_rounding=at_rounding and is_late,
        )

    def _guesses(self, near: Near) -> Iterator[tuple[Array, Near]]:
        """Where bounds hold, the residual of x suits the field far better than that of z."""
        dual = self._residual(self._denoiser.from_working(self._fitted(self._rho)))
        del self._system  # The certificate needs the room, and mostly ends the run.
        return BlurSearch(self._A, self._form, dual, near, self._balance).guesses()

    def _dual_field(self) -> list[Array]:
        """The next sweeps mend what the certificate does to it, so memory is saved."""
        return self._denoiser.dual_field()

    def sharpen(self) -> bool:
        if widened := self._denoiser.widen():
            vars(self).pop("_system", None)
        return widened


def _start(problem: Problem, request: Request) -> Run:
    return flat_run(problem, request.tol) or SpectralRun(problem, request)


SOLVER = Solver("tv spectral", _applies, _start, has_rivals=True)
