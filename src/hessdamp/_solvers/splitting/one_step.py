"""Runs of a sum that take no iterations: they judge one given point."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..._core.arrays import Array
from ..._core.run import Assessment
from ..._problem.lifted.bound import Duals, bounds_as_given
from ..._problem.lifted.loose import Loose
from ..._problem.lifted.scaling import first_scaling
from ..._problem.problem import Problem
from ..base import Request
from .guess import Guess, Task
from .run import SumRun


class StartRun(SumRun):
    """Its one step is to the request's x0. That is certified if it came with duals that are balanced."""

    def __init__(self, problem: Problem, request: Request) -> None:
        super().__init__(_the_start, problem, request)

    def assess(self) -> Assessment:
        seen = super().assess()
        if self._has_gap and self._task.duals and seen.relative_violation <= self._tol:
            seen = seen._replace(gap=self._certified_as_it_is())
        is_proved = seen.gap is not None and seen.gap <= self._tol * self._task.scale
        if seen.violation and not is_proved:  # Its duals cannot be trusted to price the violation.
            seen = seen._replace(relative_violation=max(seen.relative_violation, 1.5 * self._tol))
        return seen._replace(is_zero=False, is_infeasible=False)

    @np.errstate(all="ignore")
    def _certified_as_it_is(self) -> float:
        self._gap = cast(float, self._seen.gap)
        return self._improve(self._guess.duals, 1, self._tol * self._task.scale)

    def _is_near(self, seen: Assessment) -> bool:
        """An x0 that meets the constraints to rounding is mended, which proves it feasible."""
        return not seen.violation


class ExactRun(SumRun):
    """Its one step is to a guess that a direct solve has made feasible and balanced, to rounding.

    That is checked, and nothing is mended. `allowed` is the rounding of each row, by parts.
    """

    def __init__(self, problem: Problem, request: Request, guess: Guess, allowed: list[Array]) -> None:
        super().__init__(lambda task: iter([guess]), problem, request)
        self._allowed = allowed

    @np.errstate(all="ignore")
    def assess(self) -> Assessment:
        seen = self._seen = self._measured(self._w)
        rows = zip(self._point.images, self._point.inside, self._allowed, strict=True)
        if not all(z is image or (np.abs(z - image) <= allowed).all() for image, z, allowed in rows):
            return seen._replace(relative_violation=math.inf)
        self._gap = cast(float, seen.gap)
        self._lower_by(bounds_as_given(self._form, self._point, self._duals), self._task.scale, 0.0)
        return seen._replace(gap=self._gap)

    def _is_zero(self, total: float, values: tuple[float, ...], shifts: list[float]) -> bool:
        return False


def _the_start(task: Task) -> Iterator[Guess]:
    form = task.form
    values = task.duals or [np.zeros(part.size) for part in form.parts]
    duals = Duals(values, form.derived(first_scaling).weights, Loose(form, transforms=False))
    yield Guess(task.w, duals, math.inf, tuning=task.tuning)
