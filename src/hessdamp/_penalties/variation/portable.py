"""The primal-dual iteration in plain array operations: any library, number type, dimension and `rest`."""

from ..._core.arrays import Array, Factors, copy, double, epsilon, inner, namespace, norm, size
from ..._core.gap import Slacks, duality_gap, fenchel_slack
from ..._core.rounding import allowance
from ..term import Term
from .denoiser import EXTRAPOLATION, Denoiser, Measure
from .differences import divergence, gradient, lengths, within_ball


class PortableDenoiser(Denoiser):
    cost = 1.0

    def __init__(self, like: Array, lam: float, isotropic: bool, factors: Factors, rest: Term) -> None:
        super().__init__(lam, isotropic, factors)
        self._rest = rest
        self.field = [namespace(like).zeros_like(like) for _ in factors]

    def dual_field(self) -> list[Array]:
        return self.field

    def _load(self, v: Array, step: float) -> None:
        self._v, self._step = v, step
        self._x = self._rest.prox(self._shifted(self.field), step)

    def _shifted(self, field: list[Array]) -> Array:
        return self._v + self.lam * self._step * divergence(field, self.factors)

    def _iterate(self, taus: Array, sigmas: Array) -> None:
        for tau, sigma in zip(taus.tolist(), sigmas.tolist(), strict=True):
            blend, old = tau / (1 + tau), self._x
            self._x = self._rest.prox(old + blend * (self._shifted(self.field) - old), blend * self._step)
            push = (self._x + EXTRAPOLATION * (self._x - old)) * (sigma / (self.lam * self._step))
            pushed = [p + d for p, d in zip(self.field, gradient(push, self.factors), strict=True)]
            self.field = within_ball(pushed, self.isotropic)

    def measure(self) -> Measure:
        xp, weight = namespace(self._x), self.lam * self._step
        x, field = double(self._x), within_ball([double(part) for part in self.field], self.isotropic)
        jumps = gradient(x, self.factors)
        total = sum(float(xp.sum(length)) for length in lengths(jumps, self.isotropic))
        shifted = self._shifted(field)
        implied = self._rest.prox(copy(shifted), self._step)
        penalty, miss = self._step * self._rest.value(x, inside=True), x - implied
        pairing = weight * sum(inner(p, jump) for p, jump in zip(field, jumps, strict=True))
        pairing += inner(miss, shifted - implied) + self._step * self._rest.value(implied, inside=True)
        penalty += weight * total
        objective, eps = norm(x - self._v) ** 2 / 2 + penalty, epsilon(self._x)
        rounding = allowance(objective, eps, eps * norm(x), weight * size(x) ** 0.5)
        slacks = Slacks(inner(miss, miss) / 2, fenchel_slack(penalty, 0.0, pairing))
        return Measure(
            copy(self._x),
            objective,
            duality_gap(objective, [slacks], allowance(objective)),
            rounding,
            penalty,
        )
