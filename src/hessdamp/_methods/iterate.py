"""What a method yields, and the method as the solvers see it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._core.arrays import Array
from .._penalties.function import Function


class Iterate(NamedTuple):
    """The state after one step. Its arrays are never written to again."""

    x: Array  # x_{k+1}
    probe: Array  # Where the gradient was last taken. On the envelope, the answer is T(probe).
    gradient: Array  # The gradient at `probe`; from a prox, a subgradient.


class Scheme(NamedTuple):
    """The hooks of a `PaperMethod`, which has their descriptions."""

    name: str
    needs_modulus: bool
    iterate: Callable[[Function, Array], Iterator[Iterate]]
    review: Callable[[Function], None]
    smoothing: Callable[[Function], float | None]
    smooth: Callable[[Function], Function]
