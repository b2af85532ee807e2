"""A penalty without a prox, which splitting takes apart."""

from collections.abc import Callable

from .._core.arrays import Array, Values, double, is_complex, on_host, zero_like
from ..operators._base import Operator, structure_of
from .separable import Separable
from .term import Summand, Term


class Composite(Term):
    has_prox = False

    def __init__(self, parts: list[Summand]) -> None:
        self._parts = parts
        self.is_own = all(part.term.is_own for part in parts)
        self.has_conjugate = all(part.term.has_conjugate for part in parts)
        self.is_nonnegative = all(part.term.is_nonnegative for part in parts)
        self.constant = sum(part.term.constant for part in parts)
        self.has_fields = any(part.L for part in parts)

    def summands(self, like: Array) -> list[Summand]:
        return self._parts

    def value(self, x: Array, inside: bool = False) -> float:
        """Without fields only."""
        x = double(on_host(x))
        total = 0.0
        for part in self._parts:
            unknown = part.segment.of(x) if part.segment else x
            total += part.term.value(unknown if part.K is None else part.K(unknown), inside)
        return total

    def prox(self, v: Array, step: Values, start: Array | None = None) -> Array:
        raise NotImplementedError


def for_splitting(like: Array) -> Array:
    """Splitting works on the host, in double precision."""
    return zero_like(tuple(like.shape), complex if is_complex(like) else float)


def behind(K: Operator, like: Array, bind: Callable[[Array], Term], is_argument: bool = False) -> Term:
    """The term that `bind` makes for K's output, as a function of K's input.

    With `is_argument`, the user's term has its multiplier in the shape of that output.
    """
    out = zero_like(K.output_shape, complex if is_complex(like) or structure_of(K).is_complex else float)

    def composed(part: Summand) -> Summand:
        part = part._replace(owners=(), inner=(part.K, out) if is_argument else part.inner)
        return part if part.L and not part.K else part._replace(K=K if part.K is None else part.K @ K)

    parts = [composed(part) for part in bind(out).summands(out)]
    return Composite(parts) if parts else Separable(like)
