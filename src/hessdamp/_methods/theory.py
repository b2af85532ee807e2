"""What a theorem promises, and the quantities of its proof along a run."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array

ROUNDING = 1 + 1e-12  # Lets a parameter computed to sit on a bound meet it.


@dataclass(frozen=True)
class Guarantee:
    """Whether parameters meet their theorem, and what follows. It is true exactly if `holds` is.

    Attributes:
        holds: True or False; None if the function says too little of itself to tell.
        reason: The conditions that are met, or those that are not.
        rate: The proved rate of f − min f.
        start: The step k, or the time t, from which the energy cannot rise.
        factor: From `start` on, the energy shrinks at least by this factor per step, or per unit of time.
    """

    holds: bool | None
    reason: str
    rate: str | None = None
    start: float | None = None
    factor: float | None = None

    def __bool__(self) -> bool:
        return bool(self.holds)


def broken(conditions: dict[str, bool]) -> Guarantee | None:
    """The refusal that names every condition not met, if there is one."""
    failed = [condition for condition, met in conditions.items() if not met]
    return Guarantee(False, "the theorem needs " + " and ".join(failed)) if failed else None


def linear_rate(conditions: dict[str, bool], root: float) -> Guarantee:
    """The guarantee that the strongly convex methods share; `root` is √(μs)."""
    q = 1 / (1 + root / 2)
    met = Guarantee(True, ", ".join(conditions), f"O(q^k) with q = {q:.9g}", 1, q)
    return met if (refusal := broken(conditions)) is None else refusal


def power_rate(power: float, variable: str) -> str:
    return f"O(1/{variable}²)" if round(power, 2) == 2 else f"O(1/{variable}^{round(power, 2):g})"


@dataclass(frozen=True, eq=False)
class Energies:
    """A theorem's quantities along a run. For a non-smooth method, f is the Moreau envelope.

    Attributes:
        at: The steps k = 1, 2, ..., or the times.
        energy: The Lyapunov energy, `weight` · `error` plus a squared norm.
        weight: The factor on the error: t_k², δ_k, δ(t) or 1.
        error: f(x) − min f.
        bound: The theorem's bound on `error`; NaN where the theorem does not apply.
        gradient_norm: ‖∇f(x)‖.
    """

    at: Array
    energy: Array
    weight: Array
    error: Array
    bound: Array
    gradient_norm: Array


def tabulate(at: Array, rows: list[tuple[float, float, float, float]], guarantee: Guarantee) -> Energies:
    """Assemble rows of (weight, error, squared-norm term, gradient norm), and add the proved bound."""
    weight, error, kinetic, gradient_norm = np.array(rows).T
    energy = weight * error + kinetic
    bound = np.full(len(at), np.nan)
    if guarantee.start is not None and guarantee.factor is not None and at[-1] >= guarantee.start:
        first = int(np.argmax(at >= guarantee.start))
        with np.errstate(divide="ignore", invalid="ignore"):
            bound[first:] = energy[first] * guarantee.factor ** (at[first:] - at[first]) / weight[first:]
    return Energies(at, energy, weight, error, bound, gradient_norm)
