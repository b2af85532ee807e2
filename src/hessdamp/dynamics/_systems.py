"""The named systems, with their theorems, energies and closed forms."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from .._core import checks
from .._core.arrays import Array, inner, norm
from .._methods.checked import checked
from .._methods.theory import ROUNDING, Energies, Guarantee, broken, tabulate
from .._penalties.function import Function, require_function
from ._closed_forms import Mode, by_modes, constant_mode, power_mode
from ._coefficients import Coefficient, Powers, in_time
from ._growth import growth_guarantee, weight
from ._trajectory import Trajectory, initial_state, trajectory


class _System(ABC):
    @abstractmethod
    def _coefficients(self) -> dict[str, Any]: ...

    @abstractmethod
    def _mode(self, t0: float) -> Mode: ...

    @abstractmethod
    def _theorem(self, f: Function, t0: float) -> Guarantee: ...

    @abstractmethod
    def _energy(self, t: float, offset: Array, u: Array) -> tuple[float, Array]:
        """The weight on f − min f, and the vector whose half square is the rest; u = ẋ + β∇f."""

    def trajectory(self, f: Function, x0: Any, times: Any, **options: Any) -> Trajectory:
        """Integrate this system; `v0`, `tol` and `integrator` are those of `dynamics.trajectory`."""
        return trajectory(f, x0, times, **self._coefficients(), **options)

    def closed_form(self, A: Any, x0: Any, times: Any, *, v0: Any = None) -> Array:
        """The exact positions for f = ½⟨Ax, x⟩, one row for each time; A is positive semi-definite."""
        times, x0, v0 = initial_state(times, x0, v0)
        return by_modes(A, x0, v0, times, self._mode(float(times[0])))

    def energies(self, f: Function, path: Trajectory, minimizer: Any) -> Energies:
        """The theorem's energy and bound along a trajectory of this system. f needs its value."""
        value = checked(require_function(f)).value
        if value is None:
            raise ValueError("energies need the function's value")
        minimizer = checks.array("minimizer", minimizer)
        if minimizer.shape != path.x.shape[1:]:
            raise ValueError(
                f"minimizer must have the shape of x0, {path.x.shape[1:]}, not {minimizer.shape}"
            )
        theorem = self._theorem(f, float(path.times[0]))
        beta, lowest, rows = in_time("beta", self._coefficients()["beta"]), value(minimizer), []
        for t, x, v, g in zip(path.times.tolist(), path.x, path.v, path.gradient, strict=True):
            factor, vector = self._energy(t, x - minimizer, v + beta(t) * g)
            rows.append((factor, value(x) - lowest, inner(vector, vector) / 2, norm(g)))
        return tabulate(path.times, rows, theorem)


@dataclass(frozen=True)
class DIN(_System):
    """ẍ + γ ẋ + β ∇²f(x) ẋ + ∇f(x) = 0. For a function with a prox alone it is DIN-NS."""

    gamma: float
    beta: float

    def __post_init__(self) -> None:
        for name in ("gamma", "beta"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name)))

    @staticmethod
    def strongly_convex(mu: float, beta: float | None = None) -> "DIN":
        """γ = 2√μ; by default β = 1/(2√μ), the most that the theorem allows."""
        root = math.sqrt(checks.number("mu", mu, strict=True))
        return DIN(2 * root, 1 / (2 * root) if beta is None else beta)

    def guarantee(self, f: Function) -> Guarantee:
        """Whether the exponential rate is proved for f. Its `start` counts from the first time."""
        return self._theorem(require_function(f), 0.0)

    def _theorem(self, f: Function, t0: float) -> Guarantee:
        mu, half = f.strong_convexity, self.gamma / 2
        if mu is None:
            return Guarantee(None, "the theorem needs the function's strong_convexity")
        most = min(1 / half, mu / (2 * half**3)) if half else math.inf
        conditions = {
            f"0 < gamma ≤ 2√μ = {2 * math.sqrt(mu):.6g}": 0 < half <= math.sqrt(mu) * ROUNDING,
            f"beta ≤ min(2/γ, 4μ/γ³) = {most:.6g}": self.beta <= most * ROUNDING,
        }
        rate = half / 2 if self.beta else half
        met = Guarantee(True, ", ".join(conditions), f"O(exp(−{rate:.6g} t))", t0, math.exp(-rate))
        return met if (refusal := broken(conditions)) is None else refusal

    def _coefficients(self) -> dict[str, Any]:
        return {"gamma": self.gamma, "beta": self.beta}

    def _mode(self, t0: float) -> Mode:
        return constant_mode(self.gamma, self.beta)

    def _energy(self, t: float, offset: Array, u: Array) -> tuple[float, Array]:
        return 1.0, self.gamma / 2 * offset + u


class HBF(DIN):
    """The heavy ball with friction, ẍ + γ ẋ + ∇f(x) = 0."""

    def __init__(self, gamma: float) -> None:
        super().__init__(gamma, 0.0)


@dataclass(frozen=True)
class DIN_AVD(_System):
    """ẍ + (α/t) ẋ + β(t) ∇²f(x) ẋ + b(t) ∇f(x) = 0; `beta` and `b` are numbers or functions of t.

    For a function with a prox alone it is the non-smooth system.
    """

    alpha: float
    beta: Coefficient
    b: Coefficient = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", checks.number("alpha", self.alpha))
        for name in ("beta", "b"):
            in_time(name, getattr(self, name))

    @staticmethod
    def case_1(alpha: float, beta: float) -> "DIN_AVD":
        """Constant β and b = 1. The rate is 1/t² for α > 3."""
        return DIN_AVD(alpha, checks.number("beta", beta))

    @staticmethod
    def case_2(alpha: float, beta: float) -> "DIN_AVD":
        """Constant β and b = 1 + β/t. The rate is 1/t² for α ≥ 3."""
        return DIN_AVD(alpha, beta, Powers([(1.0, 0.0), (checks.number("beta", beta), -1.0)]))

    @staticmethod
    def case_3(alpha: float, r: float) -> "DIN_AVD":
        """β = 0 and b = t^r. The rate is 1/t^(2+r) for α ≥ 3 + r."""
        return DIN_AVD(alpha, 0.0, Powers([(1.0, checks.number("r", r, minimum=-2, strict=True))]))

    @staticmethod
    def case_4(alpha: float, power: float, c: float, b_power: float | None = None) -> "DIN_AVD":
        """β = t^power and b = c t^b_power.

        By default b_power = power − 1; the rate is then 1/t^(power+1) for power < c − 1 and power ≤ α − 2.
        """
        power, c = checks.number("power", power), checks.number("c", c, strict=True)
        b_power = power - 1 if b_power is None else checks.number("b_power", b_power, minimum=-math.inf)
        return DIN_AVD(alpha, Powers([(1.0, power)]), Powers([(c, b_power)]))

    def guarantee(self, f: Function | None = None, t0: float = 1.0) -> Guarantee:
        """Whether the growth conditions hold, from which time after t0, and the rate, for every f."""
        t0 = checks.number("t0", t0, strict=True)
        return growth_guarantee(self.alpha, in_time("beta", self.beta), in_time("b", self.b), t0)

    def _theorem(self, f: Function, t0: float) -> Guarantee:
        return self.guarantee(f, t0)

    def _coefficients(self) -> dict[str, Any]:
        return {"gamma": Powers([(self.alpha, -1.0)]), "beta": self.beta, "b": self.b}

    def _mode(self, t0: float) -> Mode:
        checks.number("times[0]", t0, strict=True)
        return power_mode(self.alpha, in_time("beta", self.beta), in_time("b", self.b))

    def _energy(self, t: float, offset: Array, u: Array) -> tuple[float, Array]:
        w = weight(in_time("beta", self.beta), in_time("b", self.b))
        return t * t * w(t), (self.alpha - 1) * offset + t * u


class AVD(DIN_AVD):
    """Asymptotically vanishing damping, ẍ + (α/t) ẋ + ∇f(x) = 0."""

    def __init__(self, alpha: float) -> None:
        super().__init__(alpha, 0.0)
