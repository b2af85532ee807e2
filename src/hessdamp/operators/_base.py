"""The operator protocol."""

from abc import ABC, abstractmethod

from .._arrays import Array, Shape


class Operator(ABC):
    """A linear map between arrays that keeps their shapes and their precision.

    Attributes:
        input_shape, output_shape: The shapes of x and of A(x).
        norm: An upper bound on ‖A‖ that is tight or nearly so, or None if none is known.
    """

    input_shape: Shape
    output_shape: Shape
    norm: float | None = None
    _is_complex: bool = False  # Whether a real x can give a complex A(x).

    @abstractmethod
    def _forward(self, x: Array) -> Array:
        """A(x) for a checked, C-contiguous floating-point x, in new C-contiguous memory."""

    @abstractmethod
    def _adjoint(self, y: Array) -> Array:
        """A*(y), on the same terms."""
