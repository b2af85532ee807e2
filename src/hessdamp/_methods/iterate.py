"""What a method yields."""

from typing import NamedTuple

from .._core.arrays import Array


class Iterate(NamedTuple):
    """The state after one step. Its arrays are never written to again."""

    x: Array  # x_{k+1}
    probe: Array  # Where the gradient was last taken. On the envelope, the answer is T(probe).
    gradient: Array  # The gradient at `probe`; from a prox, a subgradient.
