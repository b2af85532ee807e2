"""Deblur images whose blur a fast transform makes diagonal, by over-relaxed ADMM on z = Dx.

A gradient step must stay short for the sake of the frequencies that the blur keeps. Here x is solved for
exactly, at all frequencies, so tens of iterations do. That solve also gives a field p with
A*(Ax − y) + D*p = 0, and the amount by which p fails to be a subgradient of TV estimates the error.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.fft

from ..._core.arrays import Array, double, epsilon
from ..._core.rounding import EPS
from ..._core.threads import threads_for
from ..._penalties.term import Entrywise, Near
from ..._problem.dual_search import DualSearch
from ..._problem.problem import Problem
from ..base import Request, Solver
from . import spectral_kernels as kernels
from .on_demand import OnDemandRun

_BLOCK, _LONGEST_STEP = 4, 6
# The weight ρ on ‖Dx − z‖² sweeps upward, from coarse structure to fine, and falls back when it has overshot.
_FIRST, _GROWTH, _SLOW, _FALL = 0.15, 1.35, 0.9, 15.0
_GAP_PER_ERROR = 10.0  # The usual ratio of the gap to this run's own estimate.
_SWEEPS_END = 2000  # From this iteration ρ stays fixed, for which ADMM is proved to converge.


def _applies(problem: Problem) -> bool:
    """Real images within constant bounds, and periodic borders or a symmetric blur."""
    blur, form = problem.A.blur, problem.term.variation
    if not (blur and blur.is_diagonal and form and list(form.factors.values()) == [1, 1]):
        return False
    if not ((each := form.rest.entrywise) and each.uniform and not each.strength):
        return False
    taps = math.prod(blur.kernel.shape[axis] for axis in form.axes)
    keeps_the_mean = taps == blur.kernel.size and abs(blur.kernel.sum()) > 1e-3 * blur.norm
    return keeps_the_mean and problem.data.is_plain and problem.A.y.dtype.kind == "f"


class SpectralRun(OnDemandRun):
    """Works on planes, centred and scaled, in float32 until rounding shows."""

    default_max_iter, patience = 2000, 10

    def __init__(self, problem: Problem, request: Request) -> None:
        assert problem.A.blur
        super().__init__(problem, request.x0, problem.A.blur.norm**2)
        blur, term, x0, y = problem.A.blur, self._form, self._z, problem.A.y
        self._unclipped: Array | None = None
        self._tries = 0  # At a certificate.
        self._y, self._tol = y, request.tol
        self._kernel, self._periodic, self._gain = blur.kernel, blur.boundary == "periodic", blur.norm
        self._workers = threads_for(y.size, 50_000)
        self._offset = float(y.mean(dtype=np.float64))
        self._scale = max(float(y.max()) - self._offset, self._offset - float(y.min())) or 1.0
        self._lam = term.lam / (self._scale * self._gain)
        each = cast(Entrywise, term.rest.entrywise)
        # On the distance of x from its copy within the bounds, over ρ. Measured: more where they bind more.
        binding = np.count_nonzero((x0 < each.lower) | (x0 > each.upper)) / x0.size if each.bounded else 0.0
        self._weight = min(0.7 + 100 * binding, 6.0)
        self._prepare(np.float32 if self._tol >= 3e-4 and 1e-8 < self._lam < 1e8 else np.float64)
        x = self._planes(x0, self._offset / self._kernel.sum(), self._scale / self._gain)
        self._field = np.zeros((2, *x.shape), x.dtype)
        roughness = kernels.judge(x, self._field, 1.0, self._periodic, term.isotropic)[0] / x.size
        self._rho = self._first = _FIRST * self._lam / max(roughness, 1e-3)
        self._divergence = np.empty_like(x)
        # Of x, within the bounds, plus its multiplier.
        self._copy = x.reshape(-1).copy() if self._box.size else None
        self._split(x, 1.0, 1.0)
        self._sweep: list[float] = []
        self._best = math.inf, self._rho  # The least error seen, and its ρ.

    def _planes(self, values: Array, offset: float, scale: float) -> Array:
        moved = np.moveaxis(values, self._form.axes, (-2, -1))
        planes = np.subtract(moved, offset, out=np.empty(moved.shape, self._dtype), casting="same_kind")
        planes /= scale
        return planes.reshape(-1, *moved.shape[-2:])

    def _transform(self, planes: Array) -> Array:
        forward = scipy.fft.rfftn if self._periodic else scipy.fft.dctn
        return forward(planes, axes=(1, 2), overwrite_x=True, workers=self._workers)

    def _prepare(self, dtype: type) -> None:
        self._dtype, each = dtype, cast(Entrywise, self._form.rest.entrywise)
        sides = (np.array([each.lower, each.upper]) - self._offset / self._kernel.sum()) * (
            self._gain / self._scale
        )
        self._box: Array = np.array([*sides.clip(-1e30, 1e30), self._weight] if each.bounded else [], dtype)
        self._target = self._transform(self._planes(self._y, self._offset, self._scale))
        self._sizes: list[int] = [self._y.shape[axis] for axis in self._form.axes]
        psf = self._kernel.reshape([self._kernel.shape[axis] for axis in self._form.axes]) / self._gain
        waves, self._laplacians = [], []
        for axis, size in enumerate(self._sizes):
            count, taps = self._target.shape[1 + axis], psf.shape[axis]
            angles = np.arange(count) * (np.pi / size) * (2 if self._periodic else 1)
            phases = np.outer(angles, np.arange(taps) - taps // 2)
            waves.append(np.exp(1j * phases) if self._periodic else np.cos(phases))
            self._laplacians.append((4 * np.sin(angles / 2) ** 2).astype(dtype))
        self._laplacians[0] += self._weight * each.bounded
        conjugate = (waves[0] @ psf).astype(self._target.dtype) @ waves[1].T.astype(self._target.dtype)
        self._target *= conjugate
        self._power = np.abs(conjugate) ** 2

    def _split(self, x: Array, relaxation: float, growth: float) -> None:
        numbers: Array = np.array([self._lam / self._rho, relaxation, 1 / growth, 1.0], self._dtype)
        kernels.split(x, self._field, self._divergence, numbers, self._periodic, self._form.isotropic)
        if self._copy is not None:
            kernels.split_bounds(x.reshape(-1), self._copy, self._divergence.reshape(-1), numbers, self._box)

    def _solve_for_x(self) -> Array:
        spectrum = self._transform(self._divergence)
        rho = self._power.dtype.type(self._rho)
        kernels.combine(spectrum, self._target, self._power, *self._laplacians, rho)
        backward = scipy.fft.irfftn if self._periodic else scipy.fft.idctn
        x = backward(spectrum, s=self._sizes, axes=(1, 2), overwrite_x=True, workers=self._workers)
        self._divergence = np.empty_like(x)
        return x

    def step(self) -> None:
        flags, unit = (self._periodic, self._form.isotropic), self._scale**2 * self._lam
        for block in range(_LONGEST_STEP * _BLOCK):
            x, growth = self._solve_for_x(), 1.0
            self._k += 1
            if self._k % _BLOCK == 0:
                variation, excess, slack = kernels.judge(x, self._field, self._lam / self._rho, *flags)
                error = unit * (excess + slack)
                growth = self._growth(excess, slack)
            self._split(x, 1.8, growth)
            self._rho *= growth
            target = self._tol * (self._seen.objective or 0.0)
            if block % _BLOCK == _BLOCK - 1 and _GAP_PER_ERROR * error <= target:
                break
        self._assess(x, unit * variation, error)

    def _growth(self, excess: float, slack: float) -> float:
        """A large `slack` calls for a higher ρ, and a large `excess` for a lower one."""
        self._sweep.append(excess + slack)
        self._best = min(self._best, (excess + slack, self._rho))
        if self._k >= _SWEEPS_END:
            return self._best[1] / self._rho if self._k == _SWEEPS_END else 1.0
        # ρ/lam magnifies the rounding of x in the dual field.
        highest = min(1e6 * self._first, max(self._tol, 1e-10) * self._lam / float(np.finfo(self._dtype).eps))
        slowed = len(self._sweep) > 3 and self._sweep[-1] > _SLOW * self._sweep[-2]
        if slack < 0.2 * excess or (slowed and (slack < 2 * excess or self._rho >= highest)):
            self._sweep.clear()
            return max(1 / _FALL, 1e-4 * self._first / self._rho)
        return min(_GROWTH, highest / self._rho)

    def _assess(self, planes: Array, penalty: float, error: float) -> None:
        y, axes = self._y, self._form.axes
        x = np.empty_like(y)
        moved = np.moveaxis(x, axes, (-2, -1))
        np.multiply(planes.reshape(moved.shape), np.float64(self._scale / self._gain), out=moved)
        x += self._offset / self._kernel.sum()
        if self._box.size:
            self._unclipped = x.copy()  # Its residual is the one that goes with the dual field.
            x.clip(*cast(Entrywise, self._form.rest.entrywise).inner_bounds, out=x)
        # That, and rounding to y's type, has changed the variation.
        exact = np.ascontiguousarray(moved).reshape(planes.shape)
        rounded = self._form.lam * kernels.judge(exact, self._field, 1.0, False, self._form.isotropic)[0]
        penalty, error = rounded, error + max(rounded - penalty, 0.0)
        del exact
        seen = self._settle(x, penalty)
        objective = seen.objective or 0.0
        error += epsilon(y) * objective
        self.products = self._k * 2
        # Each difference carries a few roundings of x.
        noise = 4 * x.size * self._scale**2 * self._lam
        # Planes in single precision widen by themselves, so only y's type sets a limit.
        grain = max(10 * EPS, epsilon(y) / 8) * (1 + abs(self._offset) / self._scale)
        near_rounding = error < noise * grain
        if noise * epsilon(planes) > self._tol * objective / _GAP_PER_ERROR or self._k > _SWEEPS_END / 4:
            self.sharpen()
        self._seen = seen._replace(first_order=_GAP_PER_ERROR * error, at_rounding=near_rounding)

    def _guesses(self, near: Near) -> Iterator[tuple[Array, Near]]:
        """The run's own guess needs little memory and mostly passes. After two failures, a search follows."""

        def residual() -> Array:
            return self._residual(self._z if self._unclipped is None else self._unclipped)

        search = DualSearch.of(self._problem.data, self._problem.term) if self._tries > 1 else None
        self._tries += 1
        if search:
            yield from search.guesses(residual, near, self._seen.penalty)
        else:
            yield residual(), near  # Not from a list, which would keep the array alive.

    def _dual_field(self) -> list[Array]:
        axes, moved = self._form.axes, np.moveaxis(self._y, self._form.axes, (-2, -1))
        field = [part * part.dtype.type(self._rho / self._lam) for part in self._field]
        field[0][:, -1] = field[1][:, :, -1] = 0
        return [
            np.ascontiguousarray(np.moveaxis(part.reshape(moved.shape), (-2, -1), axes)) for part in field
        ]

    def sharpen(self) -> bool:
        if self._dtype is np.float64:
            return False
        self._prepare(np.float64)
        self._field, self._divergence = double(self._field), double(self._divergence)
        self._copy = None if self._copy is None else double(self._copy)
        return True


SOLVER = Solver("tv spectral", _applies, SpectralRun, needs_finish=True)
