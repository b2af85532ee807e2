"""Stand-ins for K*·weights·K that cost no factorisation: diagonal, as they are or after a fast transform."""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array, Product, Values
from ..._linalg.sparse import weighted_squares
from .form import Lifted
from .links import Link
from .metric import Metric, Solution
from .parts import Part
from .spectrum import Spectrum

_BORDER_SHARE = 1e-3  # Of a blur's peak: a first guess of what its borders add.
Span = tuple[int, int]  # The first column, and the one after the last.


class Loose(Metric):
    """Each unknown behind differences or a blur gets a transform. With `transforms` off, it is diagonal."""

    def __init__(self, form: Lifted, transforms: bool = True) -> None:
        self._form = form
        self._generalised = generalised_parts(form) if transforms else None
        groups: dict[Span, list[Link]] = {}
        for link in form.links:
            if transforms and link.is_structured:
                groups.setdefault(_span(link), []).append(link)
        self._spectra = {
            span: Spectrum(links, self._generalised is not None) for span, links in groups.items()
        }

    def is_exact_for(self, part: Part) -> bool:
        spectrum = self._spectra.get(_span(part.links[0]))
        return part.is_identity or bool(
            len(part.links) == 1 and spectrum and spectrum.is_exact(part.links[0])
        )

    def solution(self, weights: Sequence[Values], caution: float = 1.0) -> Solution:
        form = self._form
        known: dict[Span, Values] = {}
        doubts: dict[Span, Values] = {}
        symbols: dict[Span, Values] = dict.fromkeys(self._spectra, 0.0)
        for i, (part, weight) in enumerate(zip(form.parts, weights, strict=True)):
            for link in () if i in (self._generalised or ()) else part.links:
                span, spectrum = _span(link), self._spectra.get(_span(link))
                sure: Values = 0.0
                doubt: Values = 0.0
                if spectrum and link in spectrum.symbols:
                    heaviest = float(np.max(weight))
                    symbols[span] = symbols[span] + len(part.links) * heaviest * spectrum.symbols[link]
                    doubt = _BORDER_SHARE * heaviest * spectrum.shortfall(link)
                elif link.diagonal is not None:
                    sure = len(part.links) * weight * link.diagonal
                elif np.ndim(weight) and link.matrix is not None:
                    doubt = weighted_squares(link.matrix, weight)
                else:
                    doubt = np.mean(weight) * link.squares
                known[span], doubts[span] = known.get(span, 0.0) + sure, doubts.get(span, 0.0) + doubt
        sure, doubt = _joined(known, form.size), _joined(doubts, form.size)
        for span in self._spectra:  # A transform keeps only a constant diagonal.
            for values, summary in ((sure, np.max), (doubt, np.mean)):
                if np.ndim(values):
                    values[slice(*span)] = summary(values[slice(*span)])
        diagonal = sure + caution * doubt
        if not self._spectra:
            diagonal = np.where(diagonal > 0, diagonal, np.max(diagonal) or 1.0)[()]
            return Solution(lambda r: r / diagonal, diagonal, doubt if np.any(doubt) else None)
        diagonal = np.broadcast_to(diagonal, form.size)
        symbols = {span: symbol + diagonal[span[0]] for span, symbol in symbols.items()}
        return Solution(self._solver(symbols, diagonal, weights), None, doubt if np.any(doubt) else None)

    def _solver(self, symbols: dict[Span, Values], diagonal: Array, weights: Sequence[Values]) -> Product:
        if self._generalised:
            link = self._form.parts[self._generalised[0]].links[0]
            first, second = (float(np.max(weights[i])) for i in self._generalised)
            return self._spectra[_span(link)].with_field(symbols[_span(link)], link, first, second)
        solvers = {span: self._spectra[span].solver(symbol) for span, symbol in symbols.items()}
        if whole := solvers.get((0, diagonal.size)):
            return whole
        divisors = np.where(diagonal > 0, diagonal, np.inf)

        def solve(r: Array) -> Array:
            w = r / divisors
            for span, solver in solvers.items():
                w[slice(*span)] = solver(r[slice(*span)])
            return w

        return solve


def _span(link: Link) -> Span:
    return link.columns.start, link.columns.stop


def _joined(pieces: dict[Span, Values], size: int) -> Values:
    """Their sum, in new memory; one number, if that serves for all columns."""
    if list(pieces) == [(0, size)] or not any(map(np.any, pieces.values())):
        return pieces.get((0, size), 0.0)
    whole = np.zeros(size)
    for span, values in pieces.items():
        whole[slice(*span)] += values
    return whole


def generalised_parts(form: Lifted) -> tuple[int, int] | None:
    """The two parts of a TGV of x itself, if its field is the only other unknown."""
    others = [i for i, part in enumerate(form.parts) if part.links[-1].columns.start]
    if len(others) != 2 or len(links := form.parts[others[0]].links) != 2:
        return None
    is_plain = links[0].structure.differences and links[1].structure.mask is not None
    return (others[0], others[1]) if is_plain and links[0].width + links[1].width == form.size else None
