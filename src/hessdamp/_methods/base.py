"""What every method of the paper is: frozen settings that yield iterates without end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, norm
from .._core.warn import warn_user
from .._penalties.function import Function, require_function
from .checked import checked, point
from .inner_prox import with_prox
from .iterate import Iterate, Scheme
from .moreau import moreau_envelope
from .theory import Energies, Guarantee, tabulate


class Point(NamedTuple):
    offset: Array  # x − x*
    gradient: Array


class PaperMethod(ABC):
    """A method that comes with a theorem, proved by an energy."""

    _needs_modulus = False

    @abstractmethod
    def _iterate(self, f: Function, x0: Array) -> Iterator[Iterate]:
        """Start from x_0 = x_1 = x0 at k = 1, and yield after every step."""

    @abstractmethod
    def _check(self, f: Function) -> None:
        """Refuse a function that lacks what the method needs."""

    @abstractmethod
    def _theorem(self, f: Function) -> Guarantee:
        """Hold the parameters against the theorem's conditions."""

    @abstractmethod
    def _energy(self, f: Function, k: int, before: Point, now: Point) -> tuple[float, float]:
        """The two parts of E_k: the weight on f(x_k) − min f, and the squared norm."""

    def _smoothing(self, f: Function) -> float | None:
        """λ, if the method works on the Moreau envelope of f."""
        return None

    def _review(self, f: Function) -> None:
        """Before a run: refuse a function that lacks what the method needs, and warn of unproved settings."""
        self._check(f)
        theorem = self._theorem(f)
        if theorem.holds is False:
            warn_user(f"{type(self).__name__} runs without a guarantee: {theorem.reason}.")

    def _smooth(self, f: Function) -> Function:
        """The differentiable function that the method works on."""
        smoothing = self._smoothing(f)
        return f if smoothing is None else moreau_envelope(with_prox(f), smoothing)

    def __call__(self, fun: Callable[..., float], x0: ArrayLike, **options: Any) -> Any:
        """Serve as `method=` in `scipy.optimize.minimize`.

        Options: `maxiter`, `tol`, `disp`, and the function's `lipschitz`, `strong_convexity` and `prox`.
        """
        from .for_scipy import run_for_scipy

        with np.errstate(over="ignore", invalid="ignore"):
            return run_for_scipy(scheme_of(self), fun, x0, **options)

    def guarantee(self, f: Function) -> Guarantee:
        """Whether these settings meet the method's theorem on f, from which step, and at what rate."""
        self._check(require_function(f))
        theorem = self._theorem(f)
        if theorem and getattr(self, "restart", False):
            return Guarantee(False, "the theorem does not cover restarts")
        return theorem

    def energies(self, f: Function, x0: ArrayLike, minimizer: ArrayLike, steps: int) -> Energies:
        """Take `steps` steps from x0, and give the theorem's energy and bound for k = 1, ..., steps + 1.

        f needs its value, and `minimizer` must minimise it.
        """
        guarantee = self.guarantee(f)
        self._require(f, "value", hint=" to compute energies")
        if getattr(self, "restart", False):
            raise ValueError("energies are defined without restarts; use restart=False")
        steps = checks.integer("steps", steps)
        x0, minimizer = point("x0", x0), point("minimizer", minimizer)
        if minimizer.shape != x0.shape:
            raise ValueError(f"minimizer must have the shape of x0, {x0.shape}, not {minimizer.shape}")
        f = checked(f)
        smooth = self._smooth(f)
        assert smooth.value is not None and smooth.grad is not None
        lowest = smooth.value(minimizer)
        iterates = islice(self._iterate(f, x0), steps)
        before, rows = Point(x0 - minimizer, smooth.grad(x0)), []
        for k in range(1, steps + 2):
            x = x0 if k == 1 else next(iterates).x
            now = Point(x - minimizer, smooth.grad(x))
            weight, kinetic = self._energy(f, k, before, now)
            rows.append((weight, smooth.value(x) - lowest, kinetic, norm(now.gradient)))
            before = now
        return tabulate(np.arange(1, steps + 2), rows, guarantee)

    def _fixed(self, step: float | None) -> float:
        if step is None:
            raise ValueError("energies need a fixed step: give the function's lipschitz")
        return step

    def _require(self, f: Function, *any_of: str, hint: str = "") -> None:
        if all(getattr(f, name) is None for name in any_of):
            raise ValueError(f"{type(self).__name__} needs the function's {' or '.join(any_of)}{hint}")

    def _require_modulus(self, f: Function) -> None:
        self._require(f, "strong_convexity", hint="; in solve, adding SquaredL2 to the penalty provides it")

    def _check_numbers(self, *, positive: tuple[str, ...] = (), non_negative: tuple[str, ...] = ()) -> None:
        """Check the named settings and make them Python floats. None passes where it is the default."""
        for name in positive + non_negative:
            value = getattr(self, name)
            if value is not None or getattr(type(self), name) is not None:
                object.__setattr__(self, name, checks.number(name, value, strict=name in positive))


def scheme_of(method: object) -> Scheme:
    if not isinstance(method, PaperMethod):
        raise TypeError(f"method must be None or a method such as IGAHD() or FISTA(), not {method!r}")
    hooks = method._iterate, method._review, method._smoothing, method._smooth
    return Scheme(type(method).__name__, method._needs_modulus, *hooks)
