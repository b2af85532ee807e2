"""Stand-ins for K*·weights·K that cost no factorisation: diagonal, as they are or after a fast transform."""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Values
from ..._linalg.sparse import weighted_squares
from .form import Lifted
from .metric import Metric, Solution
from .parts import Part
from .spectrum import Spectrum

_BORDER_SHARE = 1e-3  # Of a blur's peak: a first guess of what its borders add.


class Loose(Metric):
    """With `transforms` off, it is diagonal."""

    def __init__(self, form: Lifted, transforms: bool = True) -> None:
        self._form = form
        self._generalised = generalised_parts(form) if transforms else None
        shaped_links = [
            link for link in form.links if transforms and link.is_structured and not link.columns.start
        ]
        self._spectrum = Spectrum(shaped_links, self._generalised is not None) if shaped_links else None

    def is_exact_for(self, part: Part) -> bool:
        return part.is_identity or (
            len(part.links) == 1 and bool(self._spectrum and self._spectrum.is_exact(part.links[0]))
        )

    def solution(self, weights: Sequence[Values], caution: float = 1.0) -> Solution:
        form, spectrum = self._form, self._spectrum
        known: dict[tuple[int, int], Values] = {}
        doubts: dict[tuple[int, int], Values] = {}
        symbol: Values = 0.0
        for i, (part, weight) in enumerate(zip(form.parts, weights, strict=True)):
            for link in () if i in (self._generalised or ()) else part.links:
                key = link.columns.start, link.columns.stop
                sure: Values = 0.0
                doubt: Values = 0.0
                if spectrum and link in spectrum.symbols:
                    symbol = symbol + len(part.links) * float(np.max(weight)) * spectrum.symbols[link]
                    doubt = _BORDER_SHARE * np.max(weight) * spectrum.shortfall(link)
                elif link.diagonal is not None:
                    sure = len(part.links) * weight * link.diagonal
                elif np.ndim(weight) and link.matrix is not None:
                    doubt = weighted_squares(link.matrix, weight)
                else:
                    doubt = np.mean(weight) * link.squares
                if spectrum and not key[0]:
                    sure, doubt = float(np.max(sure)), float(np.mean(doubt))
                known[key], doubts[key] = known.get(key, 0.0) + sure, doubts.get(key, 0.0) + doubt
        doubt = _joined(doubts, form.size)
        diagonal = _joined(known, form.size) + caution * doubt
        if spectrum is None:
            diagonal = np.where(diagonal > 0, diagonal, np.max(diagonal) or 1.0)[()]
            return Solution(lambda r: r / diagonal, diagonal, doubt if np.any(doubt) else None)
        symbol, count = symbol + np.ravel(diagonal)[0], spectrum.width
        if self._generalised:
            first, second = (float(np.max(weights[i])) for i in self._generalised)
            solve = spectrum.with_field(symbol, form.parts[self._generalised[0]].links[0], first, second)
            return Solution(solve, None, doubt if np.any(doubt) else None)
        solve, rest = spectrum.solver(symbol), np.broadcast_to(diagonal, form.size)[count:]
        rest = np.where(rest > 0, rest, np.inf)
        whole = solve if count == form.size else lambda r: np.append(solve(r[:count]), r[count:] / rest)
        return Solution(whole, None, doubt if np.any(doubt) else None)


def _joined(pieces: dict[tuple[int, int], Values], size: int) -> Values:
    """One number, if that serves for all columns."""
    if list(pieces) == [(0, size)] or not any(map(np.any, pieces.values())):
        return pieces.get((0, size), 0.0)
    whole = np.zeros(size)
    for (start, stop), values in pieces.items():
        whole[start:stop] = values
    return whole


def generalised_parts(form: Lifted) -> tuple[int, int] | None:
    """The two parts of a TGV of x itself, if its field is the only other unknown."""
    others = [i for i, part in enumerate(form.parts) if part.links[-1].columns.start]
    if len(others) != 2 or len(links := form.parts[others[0]].links) != 2:
        return None
    is_plain = links[0].structure.differences and links[1].structure.mask is not None
    return (others[0], others[1]) if is_plain and links[0].width + links[1].width == form.size else None
