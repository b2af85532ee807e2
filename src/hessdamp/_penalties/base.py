"""What all public penalties share, and how a penalty becomes a Term."""

import copy as copying
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.arrays import Array, copy, detached, is_foreign
from .custom import Custom, PenaltyLike
from .separable import Separable
from .term import Term


class Penalty(ABC):
    """A convex penalty g: call it for g(x), or take `g.prox(v, step)`. Penalties can be added."""

    _is_norm = True  # A large enough `lam` makes the answer trivial.

    @abstractmethod
    def _bind(self, like: Array) -> Term:
        """The Term for arrays of the shape, type and library of `like`."""

    def __call__(self, x: ArrayLike) -> float:
        point = _checked("x", x)
        return float(self._bind(point).value(point))

    def prox(self, v: ArrayLike, step: float = 1.0) -> Array:
        """The minimiser of step·g(x) + ½‖x − v‖²."""
        point = _checked("v", v)
        return self._bind(point).prox(copy(point), checks.number("step", step, strict=True))

    def __add__(self, other: PenaltyLike) -> "Penalty":
        return Sum(self, other) if _is_penalty(other) else NotImplemented

    def __radd__(self, other: PenaltyLike | int) -> "Penalty":
        if isinstance(other, int):  # Zero is the start value of the built-in sum.
            return self if other == 0 else NotImplemented
        return Sum(other, self) if _is_penalty(other) else NotImplemented


class Sum(Penalty):
    """g1 + g2."""

    def __init__(self, *sides: PenaltyLike) -> None:
        self._parts = tuple(part for side in sides for part in parts_of(side))

    def __call__(self, x: ArrayLike) -> float:
        point = _checked("x", x)
        return float(sum(term_for(part, point).value(point) for part in self._parts))

    def _bind(self, like: Array) -> Term:
        terms = [term for part in self._parts if not (term := term_for(part, like)).is_zero]
        total, *others = sorted(terms, key=lambda term: term.rank) or [Separable(like)]
        for term in others:
            if (larger := term.plus(total)) is None:
                names = " + ".join(type(part).__name__ for part in self._parts)
                raise ValueError(
                    f"penalty {names} is not supported: that sum has no known prox. Any penalty adds to "
                    "SquaredL2; L1 to Box; GroupL1, L2 or SortedL1 to L1 and to bounds of zero; TV to any "
                    "built-in penalty or sum but TV."
                )
            total = larger
        return total

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))


def parts_of(penalty: PenaltyLike | None) -> tuple[Any, ...]:
    if penalty is None:
        return ()
    if not _is_penalty(penalty):
        raise TypeError(
            "penalty must be None, a penalty such as L1(0.1), or an object with g(x) and g.prox(v, step), "
            f"not {penalty!r}"
        )
    return penalty._parts if isinstance(penalty, Sum) else (penalty,)


def term_for(penalty: PenaltyLike | None, like: Array) -> Term:
    """The Term of `penalty` for arrays of the shape, type and library of `like`."""
    parts = parts_of(penalty)
    if len(parts) != 1:
        return Sum(*parts)._bind(like)
    return parts[0]._bind(like) if _is_built_in(parts[0]) else Custom(parts[0])


def with_lam(penalty: PenaltyLike, lam: float) -> Penalty:
    """The penalty with its first norm's weight set to `lam`, and its other norms scaled alike."""
    parts = list(parts_of(penalty))
    norms = [i for i, part in enumerate(parts) if _is_built_in(part) and part._is_norm]
    if not norms or not all(map(_is_built_in, parts)):
        raise ValueError(
            f"penalty must hold a built-in norm, such as L1 or TV: no weight makes {penalty!r} trivial"
        )
    first = parts[norms[0]].lam
    if len(norms) > 1 and first == 0:
        raise ValueError("penalty's first lam must be positive, since the others keep their ratio to it")
    for i in norms:
        parts[i] = copying.copy(parts[i])  # A subclass may have any constructor.
        object.__setattr__(parts[i], "lam", lam if i == norms[0] else lam * parts[i].lam / first)
    return Sum(*parts)


def _is_penalty(candidate: object) -> bool:
    return (
        callable(candidate) and callable(getattr(candidate, "prox", None)) and not isinstance(candidate, type)
    )


def _is_built_in(part: object) -> bool:
    """A subclass with a value or a prox of its own is another function."""
    kind = type(part)
    return issubclass(kind, Penalty) and kind.__call__ is Penalty.__call__ and kind.prox is Penalty.prox


def _checked(name: str, x: Any) -> Array:
    return detached(x) if is_foreign(x) else np.asarray(checks.array(name, x), order="C")
