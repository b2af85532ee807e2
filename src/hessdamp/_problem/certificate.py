"""Feasible dual points, made from any guess."""

from collections.abc import Iterator

import numpy as np

from .._core.arrays import Array, double, inner
from .._core.gap import Slacks, fenchel_slack
from .._penalties.term import Term
from .data_term import DataTerm, Evaluation
from .null_space import NullSpace

_MAX_NULL_RANK_BESIDE_RIDGE = 64


class Certificate:
    """Bounds objective − optimum at any point. It is false where the problem has no such bound.

    A ridge gives a bound by itself, and the rest of the penalty another that is better for a small ridge.
    """

    def __init__(self, data: DataTerm, term: Term) -> None:
        self._loss = data.loss
        self._routes: list[tuple[Term, NullSpace | None]] = []
        if not data.loss.has_conjugate:
            return
        rest, ridge = term.unridged, term.ridge
        if ridge and term.certifiable:
            self._routes.append((term, None))
        if not rest.certifiable:
            return
        basis = rest.null_basis()
        if basis is None:
            self._routes.append((rest, None))
        elif isinstance(data.A.y, np.ndarray) and not (
            ridge and basis.shape[1] > _MAX_NULL_RANK_BESIDE_RIDGE
        ):
            null_space = NullSpace(data, basis)
            if null_space.affordable:
                self._routes.append((rest, null_space))

    def __bool__(self) -> bool:
        return bool(self._routes)

    def slacks(self, x: Array, at: Evaluation, penalty: float) -> Iterator[Slacks]:
        """For x, whose penalty is given."""
        x, image = double(x), double(at.image)
        for term, null_space in self._routes:
            dual, gradient = null_space.repair(at) if null_space else (double(at.dual), double(at.gradient))
            shrink = self._loss.feasible_scale(dual)
            correlation = -shrink * gradient
            pairing = inner(correlation, x)
            for scale, conjugate in term.conjugates(correlation):
                slack = self._loss.slack(image, scale * shrink * dual)
                yield Slacks(slack, fenchel_slack(penalty, conjugate, scale * pairing))
