"""Feasible dual points, made from any guess: repair what no scale can mend, then shrink."""

from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array, double, exact_inner, norm
from .._core.gap import Slacks, fenchel_slack
from .._core.rounding import displacement
from .._penalties.term import Near, Term
from .constant_fit import ConstantFit
from .data_term import DataTerm, Evaluation
from .repair import Repair


class Certificate:
    """False where the problem has no gap, for want of a conjugate.

    A ridge gives a bound by itself, and the rest of the penalty another that is better for a small ridge.
    Likewise two-sided bounds give one, and a repaired dual point another that is better if they are wide.

    Attributes:
        has_cheap, has_costly: Whether there are dual points that cost about a step, and ones that cost many.
    """

    def __init__(self, data: DataTerm, term: Term) -> None:
        self._data, self._exists = data, data.loss.has_conjugate and term.has_conjugate
        self._has_ridge = bool(term.ridge)
        self._routes: list[tuple[Term, Repair | None, bool]] = []  # With whether each is costly.
        for part in (term, term.unridged)[: 2 if term.ridge else 1] if self._exists else ():
            directions = part.directions
            if directions is None or directions.are_bounded:
                self._routes.append((part, None, part.is_costly))
            if directions and isinstance(data.A.zero_image, np.ndarray):
                repair = Repair(data, directions)
                spare = bool(self._routes) and directions.basis.shape[1] > 64
                self._routes.append((part, repair, part.is_costly or spare or not repair.is_cheap))
        self.has_cheap = any(not costly for *_, costly in self._routes)
        self.has_costly = self._exists and (not self.has_cheap or any(costly for *_, costly in self._routes))

    def __bool__(self) -> bool:
        return self._exists

    @property
    def constants(self) -> ConstantFit | None:
        """Where the penalty leaves free all that is constant along an axis: the fit of that."""
        return next(
            (repair.constants for _, repair, _ in self._routes if repair and not self._has_ridge), None
        )

    def take_move(self) -> Array | None:
        """The change of x that the latest dual point found. It lowers the loss, and leaves the penalty."""
        for repair in (repair for _, repair, _ in self._routes if repair and not self._has_ridge):
            move, repair.move = repair.move, None
            return move
        return None

    def slacks(self, at: Evaluation, penalty: float, near: Near, costly: bool = False) -> Iterator[Slacks]:
        """For `near.x`, whose penalty is given: of the cheap dual points, or of the costly ones too."""
        loss = self._data.loss
        for term, repair, is_costly in self._routes:
            if is_costly and not costly:
                continue
            for dual, correlation in repair.duals(at, near) if repair else [(at.dual, -at.gradient)]:
                if near.correlation is not None:
                    correlation = self._nudged(correlation, near.correlation, norm(dual), term)
                shrink = loss.feasible_scale(dual)
                correlation = correlation if shrink == 1 else shrink * correlation
                pairing = exact_inner(correlation, near.x)
                for scale, conjugate in term.conjugates(correlation, near):
                    slack = loss.slack(double(at.image), scale * shrink * double(dual))
                    yield Slacks(slack, fenchel_slack(penalty, conjugate, scale * pairing))

    def _nudged(self, correlation: Array, wanted: Array, dual_norm: float, term: Term) -> Array:
        """Moved by no more than its own rounding, which can exceed a tiny weight."""
        noise = 4 * displacement(dual_norm, self._data.eps) * np.sqrt(self._data.entry_squares)
        change = wanted - correlation
        moved = correlation + change * (noise / np.maximum(np.abs(change), noise + 1e-300))
        return term.directions.admitted(moved) if term.directions else moved
