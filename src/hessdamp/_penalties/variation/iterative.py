"""Total variation whose prox takes inner steps: several axes, complex values or an uneven `rest`."""

import math

import numpy as np

from ..._core.arrays import Array, Values, copy, double, inner, norm, size
from ..term import Variation
from .base import TotalVariation
from .compiled import CompiledDenoiser
from .complex_lines import ComplexLineDenoiser
from .denoiser import Denoiser, Measure
from .differences import divergence, gradient, lengths, potential, variation
from .portable import PortableDenoiser
from .rounds import anchor_step

MOST_INNER_STEPS = 1000
_COLD_STEPS = 2000
_PROX_TOL = 1e-9  # Of a prox asked for by itself.


def warm_tau(iterations: int) -> float:
    """The first primal step of a warm-started prox that will take about so many iterations."""
    return min(1.0, 10 / max(iterations, 1))


def is_compiled(like: Array, form: Variation) -> bool:
    each = form.rest.entrywise
    if not isinstance(like, np.ndarray) or len(form.axes) not in (2, 3):
        return False
    return form.rest.is_zero if like.dtype.kind == "c" else each is not None and each.uniform


def denoiser_for(like: Array, form: Variation) -> Denoiser:
    if len(form.axes) == 1 and isinstance(like, np.ndarray) and like.dtype.kind == "c" and form.rest.is_zero:
        return ComplexLineDenoiser(like, *form)
    return (CompiledDenoiser if is_compiled(like, form) else PortableDenoiser)(like, *form)


class IterativeTV(TotalVariation):
    """The dual field is kept, so that each prox starts where the last one ended."""

    iterative = True
    _denoiser: Denoiser | None = None

    def value(self, x: Array, inside: bool = False) -> float:
        return self.lam * variation(x, self.factors, self.isotropic) + self.rest.value(x, inside)

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        denoiser = self._denoiser = self._denoiser or denoiser_for(v, self._form)
        before = denoiser.count
        denoiser.load(v, step, warm_tau(before))
        if start is None:
            return self._converge(denoiser, _PROX_TOL, size(v)).x
        iterations = max(6, before * 3 // 4)
        while True:
            denoiser.advance(iterations)
            found = denoiser.measure()
            # Tying the accuracy to the outer step keeps early proxes cheap and late ones from stalling.
            target = denoiser.gap_beside(norm(double(found.x - start)))
            if found.gap <= max(target, step * self.prox_tolerance):
                break
            at_rounding = found.gap <= 2 * found.rounding or denoiser.count >= MOST_INNER_STEPS
            if (at_rounding and not denoiser.widen()) or denoiser.count >= MOST_INNER_STEPS:
                break
            iterations = max(6, denoiser.count // 2)
        self.prox_error = found.gap / step
        self.inner_work += denoiser.cost * denoiser.count
        denoiser.unload()
        return found.x

    def field_for(self, v: Array, x: Array) -> list[Array]:
        if self._denoiser is None or not self.inner_work:  # No run has taken its prox.
            step, denoiser = anchor_step(x, self.lam), denoiser_for(x, self._form)
            denoiser.load(x + step * v, step, 1.0)
            denoiser.widen()
            denoiser.advance(_COLD_STEPS)
            return denoiser.dual_field()
        return [copy(part) for part in self._denoiser.dual_field()]

    @staticmethod
    def _converge(denoiser: Denoiser, tol: float, entries: int) -> Measure:
        denoiser.widen()
        most = max(20_000, min(10**6, 10**9 // entries))
        while True:
            denoiser.advance(max(16, denoiser.count // 3))
            found = denoiser.measure()
            if found.gap <= max(tol * found.objective, found.rounding) or denoiser.count > most:
                return found

    def gauge(self, v: Array, exact: bool = False) -> float:
        """An upper bound, refined until it is within 0.1% of a lower bound or the refinement slows."""
        if not self.rest.is_zero or self.is_plain_line(v):
            return super().gauge(v)
        lower, upper, rest = 0.0, math.inf, v
        denoiser = PortableDenoiser(v, 1.0, self.isotropic, self.factors, self.rest)
        for stage in range(14):
            # v + lower·div(field) is left over; a Poisson solve makes it a divergence too.
            remainder = v + lower * divergence(denoiser.field, self.factors)
            repair = gradient(potential(remainder, self.factors), self.factors)
            field = [lower * p - q for p, q in zip(denoiser.field, repair, strict=True)]
            upper = min(upper, max(float(length.max()) for length in lengths(field, self.isotropic)))
            roughness = variation(rest, self.factors, self.isotropic)
            lower = max(lower, inner(v, rest) / roughness) if roughness else lower
            if upper <= lower * 1.001:
                break
            denoiser.load(v, lower, tau=1.0 / (1 + stage) ** 2)
            denoiser.advance(int((200 + 4 * max(v.shape)) * 1.25**stage))
            rest = denoiser.measure().x
        return upper / self.lam
